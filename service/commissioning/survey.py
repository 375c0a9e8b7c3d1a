"""How a model behaves under its own controls, which is the best guide to what a site can keep."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from epanet import toolkit as en

from ...models.hydraulics.conditions import Conditions
from ...models.hydraulics.network import Network
from ...models.hydraulics.replay import Recorder, run
from ...models.hydraulics.window import open_window
from ...models.series import Floats, Ints, Series
from ..site.stations import switched_with

DAY = 86_400


@dataclass(frozen=True)
class Survey:
    solved_s: int  # how far EPANET got
    unbalanced_s: int | None  # the first step that did not balance
    times: Ints
    levels_m: dict[str, Floats]
    least_pressures_m: dict[str, float]  # of the junctions with demand
    settings: dict[str, Series]  # of the links asked for
    off_curve: tuple[str, ...]  # pumps that ran beyond their curve, or against a shut system


def survey(network: Network, links: Iterable[str], horizon_s: int, step_s: int | None) -> Survey:
    links = list(links)
    served = [name for name, junction in network.junctions.items() if junction.has_demand]
    with open_window(network, Conditions(), horizon_s, step_s) as project:
        trace = run(project, Recorder(project, network, served, [], {}), links)
    if not len(trace.times):
        return Survey(0, None, trace.times, {}, {}, {}, ())
    least_heads = trace.heads.min(axis=0).tolist()
    return Survey(
        solved_s=int(trace.times[-1]),
        unbalanced_s=None if trace.balanced.all() else int(trace.times[trace.balanced.argmin()]),
        times=trace.times,
        levels_m=dict(zip(network.tanks, trace.levels.T, strict=True)),
        least_pressures_m={
            name: head - network.junctions[name].elevation_m
            for name, head in zip(served, least_heads, strict=True)
        },
        settings={
            name: Series.of(zip(trace.times, column, strict=True))
            for name, column in zip(links, trace.settings.T, strict=True)
        },
        off_curve=tuple(np.array(list(network.pumps))[trace.off_curve.any(axis=0)].tolist()),
    )


def tied_links(network: Network, pumps: Iterable[str]) -> dict[str, str]:
    """Links, such as bypasses, that the model switches together with one of these pumps."""
    pumps = set(pumps)
    tied = {}
    for link in dict.fromkeys(control.link for control in network.controls):
        if link not in network.pumps and (pump := switched_with(network, link)) in pumps:
            tied[link] = str(pump)
    for links in _rule_links(network):
        if pump := next((link for link in links if link in pumps), None):
            tied |= {link: pump for link in links if link not in network.pumps}
    return tied


def _rule_links(network: Network) -> list[list[str]]:
    """What each rule acts on."""
    if not network.ruled_links:
        return []
    with network.open() as project:
        return [
            [project.link_names[index - 1] for index in sorted(project.rule_links(rule))]
            for rule in range(1, en.getcount(project.handle, en.RULECOUNT) + 1)
        ]

"""Planning problems on the tiny site's model, built without a site file."""

from dataclasses import replace

import numpy as np

from pumpwright.models.hydraulics.network import load_network
from pumpwright.models.planning.problem import LinkRules, Problem, TankRules
from pumpwright.models.series import HOUR, Series
from tests.support.sites import MODEL

CHEAP_NIGHT = Series.of([(0, 0.05), (7 * HOUR, 0.2), (22 * HOUR, 0.05)])


def network_of(folder, model=MODEL, **options):
    (folder / "model.inp").write_text(model, encoding="utf-8")
    return load_network(folder / "model.inp", **options)


def problem_of(folder, model=MODEL, rules=None, price=CHEAP_NIGHT, **changes):
    """Every pump is planned, and tanks keep half a metre clear and end where they began."""
    network = network_of(folder, model)
    problem = Problem(
        network=network,
        links=dict.fromkeys(network.pumps, rules or LinkRules(max_starts_per_day=4)),
        tanks={
            name: TankRules(
                Series.constant(tank.min_level_m + 0.5),
                Series.constant(tank.max_level_m - 0.5),
                tank.initial_level_m,
            )
            for name, tank in network.tanks.items()
        },
        prices=dict.fromkeys([*network.pumps, *changes.get("washes", ())], price),
    )
    return replace(problem, **changes)


def with_tank(problem, name="T", **changes):
    return replace(problem, tanks={**problem.tanks, name: replace(problem.tanks[name], **changes)})


def with_link(problem, name, **changes):
    return replace(problem, links={**problem.links, name: replace(problem.links[name], **changes)})


def running(plan, *names):
    """How many of some links run in each minute."""
    minutes = np.arange(0, plan.horizon_s, 60)
    return sum(plan.switches[name].sample(minutes) > 0 for name in names)

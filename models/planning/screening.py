"""A problem restated on the tree model, where that is close enough to pick a start on."""

from dataclasses import replace

from ..tree.reduction import screening_network
from .full_model import recorded_links
from .problem import Problem

TOLERANCE = 0.05  # of flows and power


def on_trees(problem: Problem) -> Problem | None:
    """None where trees are too far out, or would leave most of the network as it is."""
    nodes = [*problem.pressures_m, *(wash.junction for wash in problem.washes.values())]
    links = [*recorded_links(problem), *problem.conditions.links_open]
    small = screening_network(problem.network, nodes, links, TOLERANCE)
    if small is None:
        return None
    demands = tuple(
        replace(zone, junctions=zone.junctions.intersection(small.junctions))
        for zone in problem.conditions.demands
    )
    return replace(problem, network=small, conditions=replace(problem.conditions, demands=demands))

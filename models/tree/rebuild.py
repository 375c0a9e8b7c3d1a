"""A tree as EPANET pipes, and a network with such pipes in place of its meshes."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import pi
from pathlib import Path

import numpy as np
from epanet import toolkit as en

from ..hydraulics.network import Network, load_network
from ..hydraulics.project import Project
from .fit import Tree
from .meshes import Mesh, Pipe

_LEAST_LOSS_M = 1e-4  # at the mesh's usual flow; EPANET balances a pipe with none badly


def as_mesh(mesh: Mesh, tree: Tree, usual_m3s: float, names: Iterator[str]) -> Mesh:
    """The consumer takes the ID of the junction with most demand, so it stays in its zone."""
    consumer = max(mesh.interior, key=lambda name: mesh.demands_m3s.get(name, 0.0))
    node = {b: mesh.terminals[min(b)] if len(b) == 1 else next(names) for b in tree.branches}
    pipes = {}
    for branch, resistance in zip(tree.branches, tree.resistances.tolist(), strict=True):
        above = min((other for other in tree.branches if branch < other), key=len, default=None)
        end = consumer if above is None else node[above]
        resistance = max(resistance, _LEAST_LOSS_M / usual_m3s**mesh.exponent)
        pipes[next(names)] = _pipe(node[branch], end, resistance, usual_m3s, mesh.formula)
    served = {consumer: mesh.demand_m3s} if mesh.demands_m3s else {}
    return replace(
        mesh,
        pipes=pipes,
        interior=(consumer, *(node[branch] for branch in tree.branches if len(branch) > 1)),
        demands_m3s=served,
        elevations_m=dict.fromkeys(served, tree.consumer_height_m),
    )


def _pipe(start: str, end: str, resistance: float, usual_m3s: float, formula: int) -> Pipe:
    if formula == en.HW:
        diameter_m = (10.667 * 1000 / (130**1.852 * resistance)) ** (1 / 4.871)
        return Pipe(start, end, 1000, 1000 * diameter_m, 130, 0)
    # The other formulas are taken as square laws, which a minor loss gives exactly.
    area_m2 = usual_m3s
    return Pipe(
        start, end, 0.01, 2000 * (area_m2 / pi) ** 0.5, 0.01, resistance * 19.63 * area_m2**2
    )


def replace_meshes(network: Network, pairs: Sequence[tuple[Mesh, Mesh]]) -> Network:
    """The network with the second mesh of each pair in place of the first."""
    with network.open() as project:
        p = project.handle
        en.setqualtype(p, en.NONE, "", "", "")
        for mesh, tree in pairs:
            _gather_demands(project, network, mesh, tree)
        pipes = [project.links[name] for mesh, _ in pairs for name in mesh.pipes]
        junctions = [
            project.nodes[name]
            for mesh, tree in pairs
            for name in mesh.interior
            if name != tree.interior[0]
        ]
        for index in sorted(pipes, reverse=True):
            en.deletelink(p, index, en.CONDITIONAL)
        for index in sorted(junctions, reverse=True):
            en.deletenode(p, index, en.CONDITIONAL)
        for mesh, tree in pairs:
            _lay(project, network, mesh, tree)
        text = project.text()
    with tempfile.TemporaryDirectory(prefix="pumpwright-") as folder:
        path = Path(folder, "tree.inp")
        path.write_text(text, encoding="utf-8")
        return replace(load_network(path), path=network.path)


def _gather_demands(project: Project, network: Network, mesh: Mesh, tree: Mesh) -> None:
    """One demand for each pattern, so that the total is the same at every hour."""
    p, consumer = project.handle, project.nodes[tree.interior[0]]
    totals: dict[int, float] = {}
    for name in (*mesh.interior, *(n for n in mesh.terminals if n in network.junctions)):
        for number, base, pattern in project.demands(name):
            totals[pattern] = totals.get(pattern, 0.0) + base
            en.setbasedemand(p, project.nodes[name], number, 0)
    for pattern, base in totals.items():
        if base:
            en.adddemand(p, consumer, base, project.pattern_name(pattern) or "", "")
    for height in tree.elevations_m.values():
        en.setnodevalue(p, consumer, en.ELEVATION, height)


def _lay(project: Project, network: Network, mesh: Mesh, tree: Mesh) -> None:
    p, (consumer, *forks) = project.handle, tree.interior
    places = dict(network.coordinates)
    ground = min(network.junctions[name].elevation_m for name in mesh.interior)
    for fork in forks:
        index = en.addnode(p, fork, en.JUNCTION)
        en.setnodevalue(p, index, en.ELEVATION, ground)
        around = [consumer, *(pipe.start for pipe in tree.pipes.values() if pipe.end == fork)]
        if known := [places[name] for name in around if name in places]:
            x, y = np.mean(known, axis=0).tolist()
            places[fork] = (x, y)
            en.setcoord(p, index, x, y)
    for name, pipe in tree.pipes.items():
        index = en.addlink(p, name, en.PIPE, pipe.start, pipe.end)
        en.setpipedata(p, index, pipe.length_m, pipe.diameter_mm, pipe.roughness, pipe.minor_loss)

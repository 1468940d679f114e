"""`make leaves`: growth, the search and pictures at full size, and fluctuation in `Leaf`."""

from __future__ import annotations

import resource
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

import firedrake_netform as nf
from firedrake_netform.output import atomic, ownership
from firedrake_netform.output.tabular import tables

from .__main__ import hardware

PAGE = """\
# Leaves

Written by `make leaves`, on {hardware}. Each row has a process of its own.

## Growth

A lattice in an oval, with gamma = 0.5, `growth=15` and `nf.Fluctuating(8.0)` or `"damage"`.

{}
## The search

gamma = 0.5, with one source and equal sinks. `saving` is the share of the energy of `steady` that \
`search` saves. The squares have unit edges and their source in a corner.

{}
## A large picture

`nf.veins` measures a PNG that `draw` has made of a grown network. The last columns are those of \
the graph itself.

{}
## A field in space

`nf.veins` measures three rods that cross, on 64 x 64 x 64 cubes, or on six tetrahedra in each. \
They have 6 tips, 1 junction and a length of 2.1.

{}
## Fluctuation on a mesh

`Leaf` with n = 160 and diffusion = 0.0025, at a tolerance of 0.01, with `nf.Fluctuating(sigma, \
length=length)` beside its source.

{}"""


def oval(nodes: int) -> nx.Graph:
    y, x = np.mgrid[-1:1:400j, -1.6:1.6:640j]
    return nf.read_image(np.hypot(x / 1.5, y / 0.9) < 1).graph(nodes, source=(20, 200))


def square(nodes: int) -> nx.Graph:
    graph = nx.grid_2d_graph(*[round(nodes**0.5)] * 2)
    nx.set_node_attributes(graph, dict.fromkeys(graph, -1) | {(0, 0): len(graph) - 1}, "source")
    return graph


def timed(action: Callable, *arguments: Any, **options: Any) -> tuple[Any, dict[str, float]]:
    start, result = time.perf_counter(), action(*arguments, **options)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    return result, {"seconds": round(time.perf_counter() - start, 1), "peak_mb": peak}


def grown(nodes: int, loads: str, picture: Path | None = None) -> dict[str, Any]:
    given = nf.Fluctuating(8.0) if loads == "fluctuating" else loads
    result, cost = timed(nf.solve_graph, oval(nodes), gamma=0.5, growth=15, loads=given)
    if picture:
        result.draw(picture, 7400)
    row = {"loads": loads} | {key: result.summary[key] for key in ("nodes", "steps")}
    return row | cost | _shape(nf.veins(result))


def _shape(veins: nf.Veins) -> dict[str, Any]:
    return {key: veins.summary[key] for key in ("areoles", "nesting", "smallest_angle")}


def searched(lattice: Callable[[int], nx.Graph], nodes: int) -> dict[str, Any]:
    steady = nf.solve_graph(graph := lattice(nodes), gamma=0.5).summary["energy"]
    result, cost = timed(nf.solve_graph, graph, gamma=0.5, method="search", progress=False)
    saving = f"{1 - result.summary['energy'] / steady:.1%}"
    return {"lattice": lattice.__name__, "nodes": len(graph), "saving": saving} | cost


def measured(picture: Path) -> dict[str, Any]:
    veins, cost = timed(nf.veins, picture)
    return {"megapixels": round(nf.read_image(picture).values.size / 1e6)} | cost | _shape(veins)


def in_space(cells: str) -> dict[str, Any]:
    import firedrake as fd

    mesh = fd.UnitCubeMesh(64, 64, 64, hexahedral=cells == "hexahedra")
    c = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    turn = Rotation.from_euler("xyz", [20, 30, 40], degrees=True)
    points = turn.apply(mesh.coordinates.dat.data_ro - 0.5)
    nearest = np.abs(points).argmax(axis=1)[:, None] == np.arange(3)
    distances = np.linalg.norm(points - nearest * points.clip(-0.35, 0.35), axis=1)
    c.dat.data[:] = 1e-3 + 0.5 ** ((distances / 0.025) ** 2)
    veins, cost = timed(nf.veins, c)
    counts = {key: veins.summary[key] for key in ("tips", "junctions", "total_length")}
    return {"cells": cells} | cost | counts


def on_a_mesh(gamma: float, sigma: float, length: float) -> dict[str, Any]:
    class Noisy(nf.Leaf):
        def source(self, x: Any) -> Any:
            return [self.strength, *[nf.Fluctuating(sigma, length=length)] * bool(sigma)]

    result = nf.solve(Noisy(n=160, diffusion=2.5e-3, gamma=gamma), tolerance=1e-2, progress=False)
    with warnings.catch_warnings(action="ignore"):  # the column `resolved` says it
        summary = result.summary | nf.veins(result).summary
    row = {"gamma": gamma, "sigma": sigma, "length": length}
    return row | {key: summary[key] for key in ("resolved", "total_length", "junctions", "loops")}


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, max_tasks_per_child=1) as pool,
    ):

        def row(function: Callable[..., dict], *arguments: Any) -> dict[str, Any]:
            print(found := pool.submit(function, *arguments).result(), flush=True)
            return found

        picture = Path(folder) / "leaf.png"
        growth = [row(grown, 5000, "fluctuating", picture), row(grown, 20_000, "fluctuating")]
        growth.append(row(grown, 5000, "damage"))
        search = [row(searched, kind, nodes) for kind in (oval, square) for nodes in (400, 3000)]
        truth = {f"graph's {key}": growth[0][key] for key in list(growth[0])[-3:]}
        pictures = [row(measured, picture) | truth]
        solids = [row(in_space, cells) for cells in ("hexahedra", "tetrahedra")]
        noises = [(0.0, 0.0), (0.5, 0.05), (2.0, 0.02)]
        meshes = [row(on_a_mesh, gamma, *noise) for gamma in (0.75, 0.5) for noise in noises]
    found = growth, search, pictures, solids, meshes
    parts = (tables.to_markdown(pd.DataFrame(rows)) for rows in found)
    with ownership.results(out := Path("results")).writing():
        atomic.write_text(out / "leaves.md", PAGE.format(*parts, hardware=hardware()))


if __name__ == "__main__":
    main()

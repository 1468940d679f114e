"""Record what a release promises: `python -m tests.released.record OUT`, in that release's clone.

It writes the public names, flags and columns to OUT/surface.json, and small run folders with
the energies at which they end to OUT/runs.tar.xz. A recording is never made again.
"""

import inspect
import json
import os
import re
import shutil
import signal
import sys
import tarfile
import tempfile
from contextlib import chdir, suppress
from pathlib import Path

import networkx as nx
import numpy as np

import firedrake_netform as nf
from firedrake_netform import catalog, progress
from firedrake_netform.cli import main

HERE = Path(__file__).resolve().parent
ENDS = ("energy", "eigenvalue", "cells", "steps")
USERS_FILE = """\
from pathlib import Path

import firedrake_netform as nf
from firedrake_netform import meshes
from firedrake_netform.conditions import Dirichlet
from firedrake_netform.problem import NetworkProblem


class Channel(NetworkProblem):
    t_end: float = 5.0
    rain: float = 0.1

    def mesh(self, level):
        return meshes.refined(nf.read_mesh(Path(__file__).with_name("halves.msh")), level)

    def source(self, x):
        return {"left": self.rain}

    def boundary(self, x):
        return {"far end": Dirichlet(0.0)}


class Tides(Channel):
    def source(self, x):
        return nf.Loads([{"left": self.rain}, {"right": -self.rain}], weights=[2, 1])


class Wall(nf.PLaplaceProblem):
    mesh = Channel.mesh

    def flux_coefficient(self, x):
        return {"left": 7.0, "right": 1.0}

    def source(self, x):
        return [1.0, nf.Reaction(2.0)]

    def boundary(self, x):
        return {"inlet": nf.Robin(3.0, 1.0), nf.At(2, 0): Dirichlet(0.0)}


class Mud(nf.FluxProblem, nf.Torsion):
    def law(self, x):
        return nf.laws.Bingham(1.0, 0.1)


class Film(nf.Torsion):
    def source(self, x):
        return [1.0, nf.Obstacle(upper=0.1)]


class Heated(nf.Torsion):
    def source(self, x, t):
        return 1 + t * x[0]


class Rain(Channel):
    def source(self, x, t):
        return {"left": self.rain * (1 + t)}
"""
NODES = "id,x,y,source\na,0,0,3\nb,1,0,0\nc,2,1,-1\nd,2,-1,-2\n"
EDGES = "from,to\na,b\nb,c\nb,d\nc,d\n"


def arguments(function):
    return list(inspect.signature(function).parameters)


def functions():
    return {name: arguments(f) for name in nf.__all__ if inspect.isfunction(f := getattr(nf, name))}


def laws():
    classes = inspect.getmembers(nf.laws, inspect.isclass)
    return {n: arguments(cls) for n, cls in classes if issubclass(cls, nf.Law) and n[0] != "_"}


def members():
    """By exported class, the arguments of its constructor and of the members in the reference."""
    reference = (HERE.parents[1] / "docs/reference.md").read_text()
    listed = dict(re.findall(r":: (\w+)\n +:members: (.*)", reference))
    classes = {name: cls for name in nf.__all__ if inspect.isclass(cls := getattr(nf, name))}
    return {
        name: {
            member: arguments(value) if inspect.isfunction(value := getattr(cls, member)) else None
            for member in ("__init__", *re.findall(r"\w+", listed.get(name, "")))
        }
        for name, cls in sorted(classes.items())
    }


def outputs():
    """The columns or keys of each kind of table and summary."""
    pipe = nx.path_graph(2)
    nx.set_node_attributes(pipe, {0: 1, 1: -1}, "source")
    mud, film = (catalog.from_source(USERS_FILE, HERE / "case.py", c) for c in ("Mud", "Film"))
    results = {
        "steady": nf.solve(nf.TC1(n=2)),
        "below two": nf.solve(nf.TC1(n=2, p=1.5)),
        "flow": nf.solve(nf.TC1(n=2), method="flow", tolerance=0.1),
        "network": nf.solve(nf.Network(n=2, t_end=1)),
        "adaptive": nf.solve(nf.TC1(n=2, cell="triangle"), adapt=20),
        "graph": nf.solve_graph(pipe),
        "convex graph": nf.solve_graph(pipe, gamma=2),
        "shortest paths": nf.solve_graph(pipe, gamma=1),
        "graph flow": nf.solve_graph(pipe, t_end=1),
        "graph with loads": nf.solve_graph(nx.path_graph(2), loads=nf.Loads([{0: 1, 1: -1}] * 2)),
        "degree 2": nf.solve(nf.TC1(n=2), degree=2),
        "eigenvalue": nf.eigenvalue(nf.Torsion(n=2)),
        "diffusion": nf.solve(nf.Network(n=2, t_end=1, diffusion=0.1)),
        "tensor": nf.solve(nf.TensorNetwork(n=2, t_end=1)),
        "flux law": nf.solve(mud(n=2)),
        "obstacle": nf.solve(film(n=2)),
        "evolve": nf.evolve(nf.Torsion(n=2), 0.0, [0.1], tolerance=0.1),
        "pipes": nf.solve_graph(pipe, law=nf.laws.Power(1.5)),
        "fluctuating graph": nf.solve_graph(pipe, loads=nf.Fluctuating(1.0)),
        "veins of a picture": nf.veins(nf.read_image(np.pad(np.ones((3, 30)), 20))),
    }
    results["veins"] = nf.veins(results["graph"])
    tables = {
        "convergence": nf.convergence(nf.TC1(n=2), 2),
        "convergence without exact": nf.convergence(nf.Torsion(n=2), 2),
        "convergence of a flux law": nf.convergence(mud(n=2), 2),
        "sweep": nf.sweep(nf.TC1(n=2), p=[3]),
        "comparison": nf.compare(results["veins"]),
    }
    for kind, result in results.items():
        for part in ("summary", "history", "refinements", "nodes", "edges", "segments"):
            if getattr(result, part, None) is not None:
                tables[f"{kind} {part}"] = getattr(result, part)
    return {name: list(table) for name, table in tables.items()}


def surface():
    makefile = (HERE.parent.parent / "Makefile").read_text()
    return {
        "exported": sorted(nf.__all__),
        "problems": {name: cls().parameters for name, cls in catalog.built_in().items()},
        "commands": {
            name: [flag for parameter in command.params for flag in parameter.opts]
            for name, command in main.commands.items()
        },
        "make": re.findall(r"^([a-z0-9-]+):.*## ", makefile, re.MULTILINE),
        "outputs": outputs(),
        "members": members(),
        "modules": {nf.__name__: functions(), nf.laws.__name__: laws()},
    }


def interrupted(steps, problem, solve=nf.solve, **keywords):
    """Solve, and press Ctrl-C after so many steps."""
    show, rows = progress.Progress.show, []

    def count(bar, row):
        rows.append(row)
        if len(rows) == steps:
            os.kill(os.getpid(), signal.SIGINT)

    progress.Progress.show = count
    with suppress(KeyboardInterrupt):
        solve(problem, **keywords)
    progress.Progress.show = show
    assert not nf.load(keywords["out"]).summary["converged"]


def write_runs():
    Path("channel.py").write_text(USERS_FILE)
    shutil.copy(HERE.parent / "data/halves-4.1-text.msh", "halves.msh")
    by_name = "-pc_python_type firedrake_netform.condensation.Condensation"
    nf.solve(nf.TC1(n=2), out="runs/steady")
    interrupted(3, nf.TC6(n=2, p=20), out="runs/steady-above-two")
    interrupted(3, nf.TC6(n=2, p=1.5), out="runs/steady-below-two")
    interrupted(4, nf.Network(n=4, t_end=2), times=[1], out="runs/flow")
    interrupted(12, nf.TC6(n=2, cell="triangle"), adapt=150, out="runs/adaptive")
    channel, tides, wall = (catalog.find(f"channel.py:{c}") for c in ("Channel", "Tides", "Wall"))
    interrupted(4, channel(rain=0.2), options=by_name, out="runs/users-file")
    nf.solve(nf.TC2(n=2), degree=2, out="runs/degree")
    interrupted(3, nf.Torsion(n=2, cell="triangle"), degree=3, out="runs/degree-unfinished")
    nf.solve(nf.TC6(n=2, cell="triangle"), adapt=60, out="runs/adapted")
    nf.eigenvalue(nf.Torsion(n=4, p=3), out="runs/eigenvalue")
    interrupted(2, nf.Torsion(n=4, p=3), nf.eigenvalue, out="runs/eigenvalue-unfinished")
    interrupted(2, wall(), out="runs/terms")
    interrupted(4, nf.Network(n=4, t_end=2, diffusion=0.1), out="runs/diffusion-in-cells")
    interrupted(4, channel(diffusion=0.1), out="runs/diffusion-at-nodes")
    interrupted(4, nf.TensorNetwork(n=4, t_end=2), out="runs/tensor")
    interrupted(4, tides(), out="runs/loads")
    interrupted(3, nf.Network(n=4, gamma=1, r=0, eps=0), method="steady", out="runs/transport")
    mud, film, heated, rain = (
        catalog.find(f"channel.py:{c}") for c in ("Mud", "Film", "Heated", "Rain")
    )
    nf.solve(mud(n=4), out="runs/law")
    interrupted(3, mud(n=4), out="runs/law-unfinished")
    nf.solve(film(n=4), out="runs/obstacle")
    interrupted(3, film(n=4), out="runs/obstacle-unfinished")
    interrupted(6, heated(n=4, p=3), nf.evolve, initial=0.0, times=[0.1, 0.2], out="runs/evolve")
    interrupted(6, rain(t_end=1), out="runs/source-in-time")
    interrupted(3, nf.Network(n=4, t_end=2), movie=True, out="runs/movie")
    Path("nodes.csv").write_text(NODES)
    Path("edges.csv").write_text(EDGES)
    main(["graph", "nodes.csv", "edges.csv", "--out", "graph"], standalone_mode=False)
    for picture in Path().rglob("*.png"):
        picture.unlink()
    ends = {}
    for run in sorted(Path("runs").iterdir()):
        summary = nf.resume(shutil.copytree(run, Path("resumed") / run.name)).summary
        ends[run.name] = {key: summary[key] for key in ENDS if key in summary}
    shutil.move("graph", "runs")
    Path("runs/ends.json").write_text(json.dumps(ends))


def as_lines(recorded):
    """JSON with an entry on each line."""
    sections = []
    for title, entries in recorded.items():
        text = json.dumps(entries)
        if isinstance(entries, dict):
            lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
            text = "{\n" + ",\n".join(lines) + "\n }"
        sections.append(f' "{title}": {text}')
    return "{\n" + ",\n".join(sections) + "\n}\n"


if __name__ == "__main__":
    out = Path(sys.argv[1]).resolve()
    out.mkdir()
    (out / "surface.json").write_text(as_lines(surface()))
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        write_runs()
        with tarfile.open(out / "runs.tar.xz", "w:xz") as archive:
            archive.add("runs")

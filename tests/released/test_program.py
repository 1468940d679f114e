"""A program against 0.1.0, with every exported name and keyword. It must run as it stands."""

import firedrake as fd
import pandas as pd
import pytest
from conftest import ROOT

import firedrake_netform as nf

MESH = ROOT / "tests/data/halves-4.1-text.msh"


class Channel(nf.PLaplaceProblem):
    name = "channel"
    inflow: float = 4.0

    def mesh(self, level):
        return fd.MeshHierarchy(nf.read_mesh(path=MESH, comm=fd.COMM_WORLD), level)[-1]

    def exponent(self, x):
        return self.p

    def source(self, x):
        return [{"left": 0.0}, nf.PointSources(strengths={(0.5, 0.5): 0.0})]

    def boundary(self, x):
        return {"inlet": nf.Flux(value=self.inflow), "far end": nf.Dirichlet(value=1.0)}

    def exact(self, x):
        return 1 + self.inflow ** (1 / (self.p - 1)) * (2 - x[0])


class Decay(nf.NetworkProblem):
    def r(self, x):
        return 1 + x[0]

    def source(self, x, t):
        return 0 * t

    def initial_conductivity(self, x):
        return 2.0


def test_solving_loading_and_resuming(tmp_path):
    common = {"level": 0, "options": "cholesky", "mesh": MESH, "progress": False}
    folder = {"out": tmp_path, "overwrite": True}
    result = nf.solve(problem=Channel(p=3), method="steady", adapt=30, **common, **folder)
    assert isinstance(result, nf.Result) and result.summary["u_max"] == pytest.approx(5)
    assert result.c.dat.data_ro == pytest.approx(2) and len(result.refinements) >= 1
    again = nf.Result(
        u=result.u, c=result.c, history=result.history, summary=result.summary, refinements=None
    )
    assert again.mesh is result.mesh

    decay = Decay(gamma=2, nu=1, eps=0, t_end=0.5)
    nf.solve(decay, method="flow", tolerance=1e-4, times=[0.25], **common, **folder)
    assert 0.25 in nf.load(path=tmp_path).history["t"].tolist()
    resumed = nf.resume(path=tmp_path, t_end=1, problem=decay, progress=False)
    assert resumed.summary["c_max"] == pytest.approx(2 / 2.71828, rel=0.03)
    assert nf.solve(Channel(), 0, "steady", {"ksp_rtol": 1e-8}).summary["error_lp"] < 1e-6


def test_studies():
    common = {"method": "steady", "options": "direct", "mesh": MESH, "progress": False}
    table = nf.convergence(problem=[Channel(), Channel(p=3)], levels=2, **common)
    assert table["cells"].tolist() == [16, 64] * 2 and table["error_lp"].max() < 1e-6
    table = nf.sweep(problem=Channel(p=2), level=0, **common, inflow=[1, 2])
    assert table["u_max"].tolist() == pytest.approx([3, 5])
    assert len(nf.convergence(Channel(), 1, "steady", "auto")) == 1
    assert len(nf.sweep(Channel(), 0, "steady", "auto", p=[3])) == 1


def test_built_in_problems():
    grid, network = {"n": 2, "cell": "triangle"}, {"gamma": 1, "nu": 1, "r": 1, "eps": 1}
    for problem in (
        *(case(p=3, sigma=1, **grid) for case in (nf.TC1, nf.TC2, nf.TC4)),
        nf.TC3(p=3, a=0.2, **grid),
        nf.TC5(p=3, alpha=2, **grid),
        *(case(p=3, strength=1, **grid) for case in (nf.TC6, nf.Torsion)),
        *(case(t_end=0.1, **network, **grid) for case in (nf.Network, nf.BranchingNetwork)),
    ):
        assert problem.replace(n=1).parameters["n"] == 1
        assert nf.solve(problem).summary["case"] == problem.name == type(problem).__name__


def test_graphs():
    nodes = pd.DataFrame({"id": ["a", "b"], "x": [0, 3], "y": [0, 4], "source": [8, -8]})
    edges = pd.DataFrame({"from": ["a"], "to": ["b"], "length": 2.0, "initial_conductivity": 1.0})
    model = {"gamma": 2, "nu": 1, "r": 0, "eps": 0, "t_end": float("inf")}
    result = nf.solve_graph(
        nodes=nodes, edges=edges, method="flow", tolerance=1e-2, progress=False, **model
    )
    assert result.edges["conductivity"][0] == pytest.approx(4, rel=1e-3)
    parts = {name: getattr(result, name) for name in ("nodes", "edges", "history", "summary")}
    graph = nf.GraphResult(**parts, ends=result.ends).graph
    assert nf.solve_graph(graph, None, "steady").edges["flux"][0] == pytest.approx(8)


def test_errors():
    with pytest.raises(ValueError, match="above 1") as mistake:
        nf.TC1(p=0.5)
    assert isinstance(mistake.value, nf.InputError)
    failure = nf.ConvergenceError(message="no", result=1)
    assert isinstance(failure, RuntimeError) and (failure.result, failure.table) == (1, None)
    assert nf.__version__.count(".") == 2

import json

import firedrake as fd
import numpy as np
import pandas as pd
import pytest
from conftest import slow

import firedrake_netform as nf
from firedrake_netform.fem.medium import MeshMedium
from firedrake_netform.solvers.stationary import stopping

TRIANGLES = {"n": 4, "cell": "triangle"}


@pytest.mark.parametrize("case", ["TC1", "TC2", slow("TC5")])
def test_the_estimate_follows_the_error(case):
    result = nf.solve(getattr(nf, case)(**TRIANGLES), adapt=2000)
    rows = result.refinements
    print(rows.to_string())
    ratio = rows["estimate"] / rows["error_quasi"]
    assert len(rows) > 4 and ratio.max() < 3 * ratio.min()
    assert 1800 <= result.summary["cells"] <= 2300
    order = np.polyfit(np.log(rows["cells"]), np.log(rows["error_quasi"]), 1)[0]
    assert -0.7 < order < -0.4


def test_the_corner_is_resolved_with_fewer_cells():
    problem = nf.TC6(p=5, **TRIANGLES)
    uniform = nf.solve(problem, level=4).summary
    adaptive = nf.solve(problem, adapt=uniform["cells"] // 2)
    assert adaptive.summary["p_energy"] < uniform["p_energy"]
    assert adaptive.refinements["p_energy"].is_monotonic_decreasing


@pytest.mark.slow
def test_point_sources_and_a_large_p():
    class Well(nf.Torsion):
        def source(self, x):
            return nf.PointSources({(0.3, 0.4): 1.0})

    assert nf.solve(Well(p=4, **TRIANGLES), adapt=200).summary["cells"] >= 180
    rows = nf.solve(nf.TC6(p=500, **TRIANGLES), adapt=1500).refinements
    assert rows["linear_solves"].max() <= 30


def test_what_cannot_be_adapted_is_refused():
    moved = fd.UnitSquareMesh(2, 2)
    moved.coordinates.dat.data[:] *= 2
    for problem, arguments, message in (
        (nf.TC6(n=2), {}, "triangles only.*cell=triangle"),
        (nf.TC6(n=20, cell="triangle"), {}, "already has 2,400 cells"),
        (nf.Network(**TRIANGLES), {}, "needs a PLaplaceProblem"),
        (nf.Torsion(), {"mesh": moved}, "coordinates were changed"),
    ):
        with pytest.raises(nf.InputError, match=message):
            nf.solve(problem, adapt=500, **arguments)


@pytest.mark.slow
def test_two_ranks_adapt_with_named_boundaries(two_ranks, tmp_path):
    words = ["run", "TC5", "--set", "n=4", "--set", "cell=triangle", "--adapt", "800", "--out"]
    two_ranks(*words, tmp_path)
    parallel = json.loads((tmp_path / "summary.json").read_text())
    serial = nf.solve(nf.TC5(**TRIANGLES), adapt=800).summary
    assert parallel["error_quasi"] == pytest.approx(serial["error_quasi"], rel=0.1)
    written = pd.read_csv(tmp_path / "refinements.csv")
    assert written["cells"].tolist() == nf.load(tmp_path).refinements["cells"].tolist()


def test_an_adaptive_run_resumes(tmp_path, monkeypatch):
    problem = nf.TC6(**TRIANGLES)
    with monkeypatch.context() as patch, pytest.raises(nf.ConvergenceError):
        patch.setattr(stopping, "MOST_STEPS", 1)
        nf.solve(problem, adapt=500, out=tmp_path)
    assert nf.resume(tmp_path).summary["cells"] >= 450


@pytest.mark.slow
def test_the_quick_study(netform, tmp_path):
    assert "adaptive order" in netform("adaptivity", "--quick")
    for name in ("adaptivity.csv", "adaptivity.md", "adaptivity.png", "adaptive_meshes.png"):
        assert (tmp_path / "results" / name).exists()


def test_each_run_is_closed_once_and_before_the_next(monkeypatch, tmp_path):
    events = []

    def recording(name):
        method = getattr(MeshMedium, name)
        monkeypatch.setattr(
            MeshMedium, name, lambda *a, **k: (events.append(name), method(*a, **k))[1]
        )

    recording("__init__")
    recording("close")
    meshes = len(nf.solve(nf.TC6(**TRIANGLES), adapt=200, out=tmp_path).refinements)
    assert meshes > 1 and events == ["__init__", "close"] * meshes

"""Run folders that a release wrote open whole, and end where that release ended them."""

import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

import firedrake_netform as nf

RUNS = ["steady", "steady-above-two", "steady-below-two", "flow", "adaptive", "users-file"]


@pytest.fixture(
    params=sorted(Path(__file__).parent.glob("*/runs.tar.xz")), ids=lambda path: path.parent.name
)
def runs(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path)
    return tmp_path / "runs"


@pytest.mark.parametrize("name", RUNS)
def test_a_run_loads_and_resumes_to_the_same_energy(runs, name):
    folder = runs / name
    history = pd.read_csv(folder / "history.csv")
    stored = nf.load(folder)
    assert stored.summary == json.loads((folder / "summary.json").read_text())
    assert stored.summary["converged"] == (name == "steady")
    pd.testing.assert_frame_equal(stored.history, history)
    assert stored.u.dat.data_ro.max() == stored.summary["u_max"]
    assert stored.c.dat.data_ro.max() == stored.summary["c_max"]

    end, resumed = json.loads((runs / "ends.json").read_text())[name], nf.resume(folder)
    assert resumed.summary["converged"]
    assert resumed.summary["energy"] == pytest.approx(end["energy"], rel=1e-9)
    assert (resumed.summary["cells"], resumed.summary["steps"]) == (end["cells"], end["steps"])
    snapshots = list(ElementTree.parse(folder / "solution.pvd").iter("DataSet"))
    assert snapshots and all((folder / each.attrib["file"]).exists() for each in snapshots)


def test_a_stored_run_is_still_told_from_another(runs):
    with pytest.raises(nf.InputError, match="holds this run, unfinished"):
        nf.solve(nf.Network(n=4, t_end=2), times=[1], out=runs / "flow")
    with pytest.raises(nf.InputError, match="different run"):
        nf.solve(nf.TC1(n=2, p=5), out=runs / "steady")
    assert nf.solve(nf.TC1(n=2), out=runs / "steady").summary["converged"]

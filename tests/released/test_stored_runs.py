"""Run folders that a release wrote open whole, and end where that release ended them."""

import json
import shutil
import tarfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import firedrake_netform as nf

ARCHIVES = {path.parent.name: path for path in sorted(Path(__file__).parent.glob("*/runs.tar.xz"))}
FINISHED = ("steady", "degree", "adapted", "eigenvalue", "law", "obstacle")


def ends(release):
    with tarfile.open(ARCHIVES[release]) as archive:
        return json.load(archive.extractfile("runs/ends.json"))


@pytest.fixture
def runs(release, tmp_path):
    shutil.unpack_archive(ARCHIVES[release], tmp_path)
    return tmp_path / "runs"


@pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release in ARCHIVES for name in ends(release)]
)
def test_a_run_loads_and_resumes_to_the_same_energy(runs, release, name):
    folder = runs / name
    history = pd.read_csv(folder / "history.csv")
    stored = nf.load(folder)
    assert stored.summary == json.loads((folder / "summary.json").read_text())
    assert stored.summary["converged"] == (name in FINISHED)
    pd.testing.assert_frame_equal(stored.history, history)
    assert stored.u.dat.data_ro.max() == stored.summary["u_max"]
    c = stored.c.dat.data_ro
    if name == "tensor":
        assert np.linalg.eigvalsh(c).max() == pytest.approx(stored.summary["c_max"], rel=1e-12)
    else:
        assert c.max() == stored.summary["c_max"]
    assert len(stored.pressures or ()) == len(stored.summary.get("load_weights", ()))

    end, resumed = ends(release)[name], nf.resume(folder)
    assert resumed.summary["converged"]
    assert {key: resumed.summary[key] for key in end} == pytest.approx(end, rel=1e-9)
    snapshots = list(ElementTree.parse(folder / "solution.pvd").iter("DataSet"))
    assert snapshots and all((folder / each.attrib["file"]).exists() for each in snapshots)


@pytest.mark.parametrize("release", ARCHIVES)
def test_a_stored_run_is_still_told_from_another(runs):
    with pytest.raises(nf.InputError, match="holds this run, unfinished"):
        nf.solve(nf.Network(n=4, t_end=2), times=[1], out=runs / "flow")
    with pytest.raises(nf.InputError, match="different run"):
        nf.solve(nf.TC1(n=2, p=5), out=runs / "steady")
    assert nf.solve(nf.TC1(n=2), out=runs / "steady").summary["converged"]


@pytest.mark.parametrize("release", list(ARCHIVES)[1:])  # the first recording has no graph
def test_the_veins_of_a_stored_graph_are_measured(runs, netform):
    netform("veins", runs / "graph")
    segments = pd.read_csv(runs / "graph/veins.csv")
    assert segments["length"].sum() == pytest.approx(1 + 2 * 2**0.5)

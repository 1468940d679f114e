"""The examples and the code in the docs, at small size."""

import re
import runpy

import numpy as np
import pytest
from conftest import ROOT

import firedrake_netform as nf

PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in page.read_text()
]


def example(netform, tmp_path, name, *flags):
    netform("run", ROOT / "examples" / name, *flags, "--out", "out")
    assert (tmp_path / "out/solution.png").exists()
    return nf.load("out")


def test_the_leaf_grows_veins(netform, tmp_path):
    c = example(netform, tmp_path, "leaf.py", "--set", "t_end=10", "--tolerance", 3e-3).c
    assert c.dat.data_ro.max() > 30 * np.median(c.dat.data_ro)


def test_torsion_gives_the_distance(netform, tmp_path):
    result = example(netform, tmp_path, "distance.py")
    x, y = result.mesh.coordinates.dat.data_ro.T
    holes = [(0.5, 0.55, 0.2), (1.15, 0.3, 0.12), (1.55, 0.65, 0.16)]
    distance = np.min([x, y, 2 - x, 1 - y, *(np.hypot(x - a, y - b) - r for a, b, r in holes)], 0)
    np.testing.assert_allclose(result.u.dat.data_ro, distance, atol=0.025)


def test_the_dipole_is_antisymmetric(netform, tmp_path):
    summary = example(netform, tmp_path, "dipole.py").summary
    assert summary["u_max"] == pytest.approx(-summary["u_min"]) and summary["u_max"] > 0.1


def test_irrigation_leaves_a_tree(netform, tmp_path):
    result = runpy.run_path(ROOT / "examples/irrigation.py")["result"]
    assert result.summary["active_edges"] == 400
    assert re.search(r"active_edges +400", netform("graph", "nodes.csv", "edges.csv"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_in_the_docs_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    names = {"__name__": "__main__"}
    for block in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        exec(block, names)
    assert names["result"].summary["converged"]


def test_a_moving_sink_leaves_loops(netform, tmp_path):
    text = (ROOT / "examples/loops.py").read_text().replace("ROWS = 24", "ROWS = 8")
    exec(text, names := {})
    assert nf.veins(names["result"]).summary["loops"] > 5 and (tmp_path / "loops.png").exists()

"""The examples and the code in the docs, at small size."""

import re
import runpy
import shutil
import subprocess
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from conftest import ROOT

import firedrake_netform as nf
from docs import generate

PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in page.read_text() and not re.match("tutorial|gallery|gmsh", page.name)
]


def assert_drawn(page):
    assert all(Path(file).exists() for file in generate.PICTURES[page.stem].values())


def example(netform, tmp_path, name, *flags):
    netform("run", ROOT / "examples" / name, *flags, "--out", "out")
    assert (tmp_path / "out/solution.png").exists()
    return nf.load("out")


@pytest.mark.pictures
def test_the_leaf_grows_veins(netform, tmp_path):
    c = example(netform, tmp_path, "leaf.py", "--set", "t_end=10", "--tolerance", 3e-3).c
    assert c.dat.data_ro.max() > 30 * np.median(c.dat.data_ro)


@pytest.mark.pictures
def test_torsion_gives_the_distance(netform, tmp_path):
    result = example(netform, tmp_path, "distance.py")
    x, y = result.mesh.coordinates.dat.data_ro.T
    holes = [(0.5, 0.55, 0.2), (1.15, 0.3, 0.12), (1.55, 0.65, 0.16)]
    distance = np.min([x, y, 2 - x, 1 - y, *(np.hypot(x - a, y - b) - r for a, b, r in holes)], 0)
    np.testing.assert_allclose(result.u.dat.data_ro, distance, atol=0.025)


@pytest.mark.slow
@pytest.mark.pictures
def test_the_dipole_is_antisymmetric(netform, tmp_path):
    summary = example(netform, tmp_path, "dipole.py").summary
    assert summary["u_max"] == pytest.approx(-summary["u_min"]) and summary["u_max"] > 0.1


def test_irrigation_leaves_a_tree(netform, tmp_path):
    result = runpy.run_path(ROOT / "examples/irrigation.py")["result"]
    assert result.summary["active_edges"] == 400
    assert re.search(r"active_edges +400", netform("graph", "nodes.csv", "edges.csv"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_the_code_in_the_docs_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert generate.run_page(page)["result"].summary["converged"]


@pytest.mark.slow
def test_the_gallery_draws_each_of_its_pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs/gallery.md").read_text()
    (page := tmp_path / "gallery.md").write_text(text.replace("n = 128", "n = 8"))
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig", lambda _, name, **__: (tmp_path / name).touch()
    )
    monkeypatch.setitem(matplotlib.rcParams, "figure.max_open_warning", 0)
    generate.run_page(page)
    assert {path.name for path in tmp_path.glob("*.png")} == set(
        re.findall(r"gallery/(.*?png)", text)
    )


def test_the_tutorial_goes_from_a_mesh_to_a_paper(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs/gmsh.md"
    names = generate.run_page(page)
    assert names["table"]["converged"].all() and 0.6 < names["levels"]["rate_quasi"][2] < 1.1
    assert_drawn(page)
    if shutil.which("pdflatex"):
        paper = re.search(r"```latex\n(.*?)```", page.read_text(), re.DOTALL)[1]
        (tmp_path / "paper.tex").write_text(paper)
        subprocess.run(["pdflatex", "-halt-on-error", "paper"], check=True, input=b"")
        assert "tab:exponents" in (tmp_path / "paper.aux").read_text()


@pytest.mark.slow
def test_the_tutorial_goes_from_a_run_to_veins(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    veins = generate.run_page(ROOT / "docs/tutorial-veins.md")["veins"]
    assert veins.summary["tips"] >= 3 and veins.summary["total_length"] > 1
    assert veins.summary["loops"] == 0
    assert len(pd.read_csv("runs/tree/segments.csv")) == len(veins.segments)


def test_a_moving_sink_leaves_loops(netform, tmp_path):
    text = (ROOT / "examples/loops.py").read_text().replace("ROWS = 24", "ROWS = 8")
    exec(text, names := {})
    assert nf.veins(names["result"]).summary["loops"] > 5 and (tmp_path / "loops.png").exists()


@pytest.mark.slow
def test_the_tutorial_sets_a_picture_beside_grown_leaves(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = tmp_path / "tutorial-leaf.md"
    page.write_text((ROOT / "docs" / page.name).read_text().replace("nodes=1200", "nodes=500"))
    names = generate.run_page(page)
    pictured, few, many = names["table"]["areoles"]
    assert pictured > 50 and many > 2 * few
    assert names["cuts"]["rise"].min() > 0  # Rayleigh: no cut lowers the dissipation
    assert 1 < names["cost"](names["intact"].edges) / names["cost"](names["best"].edges) < 3
    assert_drawn(page)


def test_the_readmes_leaf_has_loops(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec((ROOT / "examples/venation.py").read_text().replace("10_000", "300"), names := {})
    assert (
        nf.veins(names["result"]).summary["areoles"] > 30 and (tmp_path / "venation.png").exists()
    )


@pytest.mark.slow
def test_the_tutorial_draws_a_phase_diagram_in_eight_lines(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs/tutorial-phases.md").read_text()
    lines = re.search(r"lattice = .*?savefig", text, re.DOTALL)[0].splitlines()
    assert len([line for line in lines if line]) <= 8
    page = tmp_path / "tutorial-phases.md"
    page.write_text(text.replace("(12, 22)", "(5, 8)").replace("range(5)", "range(2)"))
    loops = generate.run_page(page)["means"].set_index(["gamma", "sigma"])["loops"]
    assert loops[0.3, 0.5] == 0 < loops[0.5, 4] < loops[0.9, 4]
    assert_drawn(page)

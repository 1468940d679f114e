"""No writer removes or replaces a file that the package cannot show it wrote."""

import json
import shutil

import networkx as nx
import numpy as np
import pytest
from conftest import ROOT
from drawings import grid, ink
from PIL import Image

import firedrake_netform as nf
from firedrake_netform.output import ownership

IN_A_RUN = [
    "growth/measurements.csv", "growth/0000001.npz", "growth.gif", "growth.png", "veins.csv",
    "veins.png", "solution.png", "history.png", "solution/solution_0.vtu", "solution/notes.txt",
    ".lock",
]  # fmt: skip


def plant(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"my {name}")


def kept(folder):
    contents = (file.read_bytes() for file in folder.rglob("*") if file.is_file())
    return sorted(text[3:].decode() for text in contents if text.startswith(b"my "))


def set_aside(folder):
    return sorted(file.name for file in folder.rglob("*-old-*"))


def tree():
    graph = nx.grid_2d_graph(3, 3)
    nx.set_node_attributes(graph, {node: {"pos": node, "source": -1.0} for node in graph})
    graph.nodes[0, 0]["source"] = 8.0
    return nf.solve_graph(graph)


@pytest.mark.pictures
def test_a_run_keeps_the_files_of_a_folder_that_holds_none(tmp_path):
    plant(tmp_path, *IN_A_RUN)
    nf.solve(nf.Network(n=2, t_end=1), out=tmp_path, movie=True)
    assert kept(tmp_path) == sorted(IN_A_RUN)
    assert (tmp_path / "veins.csv").read_text() == "my veins.csv"
    before = set_aside(tmp_path)
    nf.solve(nf.TC1(n=2), out=tmp_path, overwrite=True)
    assert kept(tmp_path) == sorted(IN_A_RUN) and set_aside(tmp_path) == before
    assert not (tmp_path / "growth.gif").exists()


def test_an_edited_file_of_a_run_is_the_users(tmp_path):
    nf.solve(nf.Network(n=2, t_end=1), out=tmp_path)
    nf.resume(tmp_path, 2)
    assert not set_aside(tmp_path)
    plant(tmp_path, "history.csv", "solution.pvd")
    nf.resume(tmp_path, 3)
    assert set_aside(tmp_path) == ["history-old-1.csv", "solution-old-1.pvd"]


def test_a_new_run_takes_the_last_ones_veins_away_and_no_others(tmp_path):
    nf.veins(tree()).write(tmp_path)
    nf.solve(nf.TC1(n=2), out=tmp_path)
    assert (tmp_path / "veins.json").exists()
    plant(tmp_path, "veins.csv")
    nf.solve(nf.TC2(n=2), out=tmp_path, overwrite=True)
    assert [file.name for file in tmp_path.glob("veins*")] == ["veins.csv"]


@pytest.mark.slow
def test_two_ranks_keep_the_same_rule(two_ranks, tmp_path):
    plant(tmp_path, "solution/solution_0_1.vtu", "solution.png")
    two_ranks("run", "Network", "--set", "n=4", "--set", "t_end=1", "--out", tmp_path)
    nf.resume(tmp_path, 2)
    assert set_aside(tmp_path) == ["solution-old-1.png", "solution_0_1-old-1.vtu"]


@pytest.mark.parametrize("name", ["movie", "adaptive", "evolve"])
def test_a_run_without_a_ledger_is_known_by_its_checkpoint(tmp_path, name):
    shutil.unpack_archive(ROOT / "tests/released/0.3.0/runs.tar.xz", tmp_path)
    folder, copy = tmp_path / "runs" / name, tmp_path / "copy"
    shutil.copytree(folder, copy)
    nf.resume(folder)
    assert not set_aside(folder)
    plant(copy, "growth/mine.csv")
    nf.solve(nf.TC1(n=2), out=copy, overwrite=True)
    assert [file.name for file in copy.glob("*/*")] in (
        ["mine.csv", "solution_0.vtu"],
        ["solution_0.vtu", "mine.csv"],
    )


def test_veins_replace_their_own_files_alone(tmp_path):
    names = ["veins.csv", "veins.json", "veins.png", "veins_paths.csv"]
    plant(tmp_path, *names)
    nf.veins(tree()).write(tmp_path)
    nf.veins(tree(), 1.5).write(tmp_path)
    assert kept(tmp_path) == names and len(set_aside(tmp_path)) == 4
    plant(tmp_path, "veins.graphml")
    nf.veins(tree()).write(tmp_path, overwrite=True)
    assert kept(tmp_path) == names


def test_the_picture_that_was_measured_is_never_replaced(tmp_path):
    Image.fromarray(np.uint8(255 * ink(50 * grid(2, 2), 5))).save(path := tmp_path / "veins.png")
    for given in (path, nf.read_image(path)):
        with pytest.raises(nf.InputError, match="would overwrite"):
            nf.veins(given).write(tmp_path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]


def test_drawings_comparisons_and_graphs_keep_what_is_in_their_way(netform, write, tmp_path):
    names = ["both.pdf", "both.png", "leaf.png", "out/graph.png"]
    plant(tmp_path, *names[:3])
    for _ in range(2):
        tree().draw("leaf.png", 50)
        nf.compare(tree(), out="both")
    write("nodes.csv", "id,x,y,source\na,0,0,1\nb,1,0,-1\n"), write("edges.csv", "from,to\na,b\n")
    netform("graph", "nodes.csv", "edges.csv", "--out", "out")
    plant(tmp_path, names[3])
    assert "kept as graph-old-1.png" in netform("graph", "nodes.csv", "edges.csv", "--out", "out")
    assert kept(tmp_path) == names and len(set_aside(tmp_path)) == 4
    plant(tmp_path, "other.png")
    tree().draw("other.png", 50, overwrite=True)
    assert kept(tmp_path) == names


@pytest.mark.slow
def test_the_papers_figures_keep_what_is_in_their_way(netform, tmp_path):
    plant(tmp_path, "mine/graph_limit.csv")
    for _ in range(2):
        netform("paper", "graph-limit", "--quick", "--out", "mine")
    assert set_aside(tmp_path) == ["graph_limit-old-1.csv"]


def test_a_ledger_reaches_nothing_outside_its_folder(tmp_path):
    plant(tmp_path, "thesis.tex")
    nf.solve(nf.TC1(n=2), out=(out := tmp_path / "run"))
    ownership.Owner(out, "run").adopt({out / "../thesis.tex": tmp_path / "thesis.tex"})
    assert "../thesis.tex" in json.loads((out / ownership.LEDGER).read_text())["run"]
    nf.solve(nf.TC2(n=2), out=out, overwrite=True)
    assert kept(tmp_path) == ["thesis.tex"]


def test_the_results_of_a_clone_are_as_the_commands_wrote_them():
    owner = ownership.results(ROOT / "results")
    assert ROOT / "results/README.md" in owner.files() == owner.owned(owner.files())

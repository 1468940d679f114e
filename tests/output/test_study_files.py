import re
import shutil

import pandas as pd
from conftest import ROOT

import firedrake_netform as nf
from benchmarks.report import beside_peers
from firedrake_netform.output import study_files, tables


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_study_that_differs_only_in_its_timing_leaves_the_files_alone(netform, tmp_path):
    netform("convergence", "TC1", "--set", "n=2", "--levels", 2)
    before = contents(tmp_path / "results")
    assert "files stay" in netform("convergence", "TC1", "--set", "n=2", "--levels", 2)
    assert contents(tmp_path / "results") == before
    (tmp_path / "results/convergence.tex").unlink()
    assert "Written" in netform("convergence", "TC1", "--set", "n=2", "--levels", 2)
    assert contents(tmp_path / "results").keys() >= before.keys()


def test_the_rounding_of_another_processor_leaves_a_clone_clean(tmp_path):
    for path in ROOT.glob("results/convergence.*"):
        shutil.copy(path, tmp_path)
    before, table = contents(tmp_path), tables.read_csv(tmp_path / "convergence.csv")
    table.loc[[9, 14], "krylov_iterations"] += [1, -1]
    table.loc[9, ["error_lp", "rate_lp"]] += [3e-12, 2e-6]
    nf.export(table, tmp_path / "convergence")
    assert contents(tmp_path) == before
    table["krylov_iterations"] *= 2
    nf.export(table, tmp_path / "convergence")
    assert len(contents(tmp_path)) == 8


def test_any_other_difference_is_written(tmp_path):
    table = pd.read_csv(ROOT / "results/convergence.csv").head(2)
    for change in (
        {},
        {"error_lp": table["error_lp"] * (1 + 1e-6)},
        {"linear_solves": 99},
        {"case": "other"},
        {"gap": 1e-9},
    ):
        table = table.assign(**change)
        study_files.write_convergence(table, tmp_path)
        assert (tmp_path / "convergence.csv").read_text() == tables.to_csv(table)


def test_the_readme_has_the_figures_of_the_results():
    readme = (ROOT / "README.md").read_text()
    finest = pd.read_csv(ROOT / "results/convergence.csv").groupby("case").tail(1)
    columns = tables.for_print(finest).drop(columns=["n", "krylov_iterations"])
    rows = re.findall(r"^\| TC\d .*", readme, re.MULTILINE)
    assert rows == tables.to_markdown(columns).splitlines()[2:]
    assert f"(n = {finest['n'].max()})" in readme

    races = beside_peers(pd.read_csv(ROOT / "results/benchmark.csv"))
    ratios = races[races["Strongest peer"].str.contains("expert")]["Its time over ours"]
    assert len(ratios) == 6 and f"| {' | '.join(ratios)} |" in readme


def test_another_studys_files_are_kept_beside_the_new(netform, tmp_path):
    def run(*words):
        before = contents(tmp_path / "results") if (tmp_path / "results").exists() else {}
        output = netform(*words, "--set", "n=2")
        assert set(before.values()) <= set(contents(tmp_path / "results").values())
        return output

    assert "kept" not in run("convergence", "TC1", "--levels", 1)
    assert "kept as convergence-old-1.csv" in run("convergence", "TC2", "--levels", 1)
    assert "convergence-old-2.pdf" in run("convergence", "TC2", "--levels", 2)
    assert "kept" not in run("sweep", "TC1", "--over", "p=3")
    assert "files stay" in run("sweep", "TC1", "--over", "p=3")
    assert "kept as sweep-old-1.csv, sweep-old-1.tex" in run("sweep", "TC1", "--over", "p=4")
    assert pd.read_csv(tmp_path / "results/sweep-old-1.csv")["p"].tolist() == [3]

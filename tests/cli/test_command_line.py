import json
import re
import subprocess

import pandas as pd
import pytest
from conftest import ROOT

import firedrake_netform as nf
from firedrake_netform.output.tabular import tables
from firedrake_netform.solvers.stationary import stopping

CASE = """
    import firedrake as fd
    import firedrake_netform as nf

    class Case(nf.PLaplaceProblem):
        p: float = 3.0
        {name}

        def mesh(self, level):
            return fd.UnitSquareMesh(4 * 2**level, 4 * 2**level)

        def {method}
"""
EXACT = "exact(self, x): return fd.exp(x[0]) * fd.cos(x[1] / 2)"
NO_EXACT = """source(self, x): return 1.0
        def boundary(self, x): return {(1, 2): nf.Dirichlet(x[1] + 3 * x[0])}"""


def test_list_shows_problems_parameters_and_presets(netform):
    output = netform("list")
    for word in ("TC6", "n=58", "BranchingNetwork", "eps=1e-05", "paper", "direct"):
        assert word in output


@pytest.mark.pictures
def test_run_writes_its_files(netform, tmp_path):
    netform("run", "tc2", "--set", "n=4", "--set", "p=3", "--level", 1, "--out", "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    expected = nf.solve(nf.TC2(n=8, p=3)).summary
    assert summary.keys() == expected.keys()
    assert summary["error_lp"] == pytest.approx(expected["error_lp"])
    assert len(pd.read_csv(tmp_path / "out/history.csv")) == summary["steps"] + 1
    for name in ("solution.pvd", "checkpoint.h5", "solution.png", "history.png"):
        assert (tmp_path / "out" / name).stat().st_size > 100


def test_convergence_of_a_file_with_an_exact_solution(netform, write, tmp_path):
    write("case.py", CASE.format(name="", method=EXACT))
    assert "rate_quasi" in netform("convergence", "case.py:Case", "--levels", 3)
    last = pd.read_csv(tmp_path / "results/convergence.csv").iloc[-1]
    assert (last["n"], last["cells"]) == (16, 512)
    assert 1.9 < last["rate_lp"] < 2.1 and 0.95 < last["rate_w1p"] < 1.05
    assert (tmp_path / "results/convergence.png").exists()


@pytest.mark.slow
def test_without_an_exact_solution_the_table_has_differences(netform, write, tmp_path):
    write("case.py", CASE.format(name="", method=NO_EXACT))
    netform("convergence", "case.py", "--levels", 4)
    table = pd.read_csv(tmp_path / "results/convergence.csv")
    assert "error_lp" not in table and table["diff_lp"].isna().tolist() == [True] + [False] * 3
    assert 0.6 < table["rate_quasi"].iloc[-1] < 1.1


def test_a_name_stays_text_in_latex_and_spreadsheets(netform, write, tmp_path):
    write("case.py", CASE.format(name='name = "=a_b & 5% $"', method=EXACT))
    netform("convergence", "case.py", "TC1", "--levels", 2)
    assert pd.read_csv(tmp_path / "results/convergence.csv")["case"][0] == "'=a_b & 5% $"
    latex = (tmp_path / "results/convergence.tex").read_text()
    assert r"=a\_b \& 5\% \$ & $4$" in latex and r"\toprule" in latex
    assert tables.as_spreadsheet_text("-1") == "-1"


@pytest.mark.slow
def test_a_sweep_gives_one_table(netform, tmp_path):
    netform("sweep", "Torsion", "--over", "p=2,5,50", "--set", "n=8")
    written = pd.read_csv(tmp_path / "results/sweep.csv")
    table = nf.sweep(nf.Torsion(n=8), p=[2, 5, 50])
    assert table["p"].tolist() == [2, 5, 50] and table["u_max"].is_monotonic_increasing
    assert written["u_max"].tolist() == pytest.approx(table["u_max"].tolist())
    both = nf.sweep(nf.Network(n=4, t_end=1), gamma=[0.5, 2], r=[0.1, 1])
    assert len(both) == 4 and both["energy"].is_unique


def test_a_failed_solve_exits_with_1_and_says_so_in_its_files(netform, tmp_path, monkeypatch):
    monkeypatch.setattr(stopping, "MOST_STEPS", 2)
    assert "did not converge" in netform("run", "TC4", "--out", "out", status=1)
    assert json.loads((tmp_path / "out/summary.json").read_text())["converged"] is False
    (tmp_path / "hard.py").write_text("import firedrake_netform as nf\nclass A(nf.TC1): p = 2")
    netform("convergence", "hard.py", "TC4", "--levels", 2, status=1)
    assert (
        pd.read_csv(tmp_path / "results/convergence-unfinished.csv")["case"].tolist() == ["A"] * 2
    )
    netform("sweep", "Torsion", "--over", "p=2,50", status=1)
    sweep = pd.read_csv(tmp_path / "results/sweep.csv")
    assert sweep["converged"].tolist() == [True, False] and sweep["u_max"].isna()[1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run Netwrok", "Did you mean 'Network'"),
        ("run Network --set gama=2", "Did you mean 'gamma'"),
        ("run TC1 --set p", "NAME=VALUE"),
        ("run TC1 --set p=four", "must be a number"),
        ("run TC1 --method flw", "Did you mean 'flow'"),
        ("run TC1 --level 20", "NETFORM_MEMORY_GB"),
        ("run missing.py", "No such file"),
        ("run Torsion --mesh missing.msh", "No such file"),
        ("sweep TC1 --over level=0,1", "Unknown parameter"),
        ("resume nowhere", "no checkpoint.h5"),
        ("convergence TC1 --levels 0", "at least 1"),
    ],
)
def test_mistakes_exit_with_2_and_leave_nothing(netform, tmp_path, words, message):
    assert message in netform(*words.split(), status=2)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_an_exception_in_the_users_file_shows_their_line(netform, write):
    write("case.py", CASE.format(name="", method="source(self, x): return fd.sine(x[0])"))
    output = netform("run", "case.py", status=2)
    assert 'case.py", line 12' in output and "fd.sine(x[0])" in output
    assert "forcing.py" not in output
    write("broken.py", "class Case(:\n")
    assert 'broken.py", line 1' in netform("run", "broken.py", status=2)


def test_the_docs_name_only_make_targets_that_exist():
    listed = subprocess.run(["make", "help"], cwd=ROOT, capture_output=True, text=True).stdout
    text = "".join(path.read_text() for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
    named = set(re.findall(r"(?:^|`)make (?:-j\d )?([a-z0-9-]+)", text, re.MULTILINE))
    assert "convergence" in named and named <= set(re.findall(r"make ([a-z0-9-]+)", listed))

"""A study's files, and what it keeps when it is stopped."""

import re
import signal

import pandas as pd
import pytest
from conftest import run_python

import firedrake_netform as nf

STOPPING = """
    import os
    import firedrake_netform as nf

    class Stopping(nf.TC1):
        signal: int = 2

        def mesh(self, level):
            self._level = level
            return super().mesh(level)

        def exact(self, x):
            if self._level == 2 or self.p == 5:
                os.kill(os.getpid(), self.signal)
            return super().exact(x)
"""
BOTH = [("convergence", "--levels", 3), ("sweep", "--over", "p=3,4,5")]


@pytest.mark.parametrize("words", BOTH, ids=lambda words: words[0])
def test_ctrl_c_keeps_the_finished_rows(netform, write, tmp_path, words):
    write("case.py", STOPPING)
    kept = tmp_path / f"results/{words[0]}-unfinished.csv"
    assert f"rows are in results/{kept.name}" in netform(
        *words, "case.py", "--set", "n=2", status=130
    )
    assert len(pd.read_csv(kept)) == 2
    assert set(kept.parent.iterdir()) == {kept, kept.with_name(f".{words[0]}-study.npz")}
    first = kept.read_text()
    netform(*words, "TC1", "--set", "n=2")
    assert list(kept.parent.glob("*unfinished*")) == [kept] and kept.read_text() == first
    assert "kept as" in netform(*words, "case.py", "--set", "n=3", status=130)
    assert kept.with_stem(f"{kept.stem}-old-1").read_text() == first != kept.read_text()


@pytest.mark.slow
def test_so_does_a_kill(write, tmp_path):
    write("case.py", STOPPING)
    words = ["-m", "firedrake_netform", *BOTH[0], "case.py", "--set", "n=2", "--set", "signal=9"]
    assert run_python(*words, cwd=tmp_path).returncode == -signal.SIGKILL
    table = pd.read_csv(tmp_path / "results/convergence-unfinished.csv")
    assert table["level"].tolist() == [0, 1] and table["rate_lp"][1] > 1


def test_in_python_any_exception_carries_the_rows():
    class Breaking(nf.TC1):
        def exact(self, x):
            if self.p > 4:
                raise KeyboardInterrupt if self.p == 5 else ZeroDivisionError
            return super().exact(x)

    with pytest.raises(KeyboardInterrupt) as stop:
        nf.convergence([nf.TC1(n=2), Breaking(n=2, p=5)], 2)
    assert stop.value.table["case"].tolist() == ["TC1"] * 2 and "table" in stop.value.__notes__[0]
    with pytest.raises(ZeroDivisionError) as stop:
        nf.sweep(Breaking(n=2), p=[3, 6])
    assert stop.value.table["p"].tolist() == [3]


@pytest.mark.parametrize(
    ("problem", "values", "last"),
    [
        (nf.TC1(n=2), {"p": [3, 4]}, "p energy & u max & c max & $\\|e\\|_p$ & $|e|_{(u,p)}$"),
        (nf.Network(n=4, t_end=0.1), {"gamma": [0.5]}, "u max & c max"),
    ],
    ids=["p-Laplace", "network"],
)
def test_a_sweep_prints_its_parameters_and_main_results(problem, values, last, tmp_path):
    table = nf.sweep(problem, **values, out=tmp_path / "mine")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mine.csv", "mine.tex"]
    latex = (tmp_path / "mine.tex").read_text()
    assert latex == nf.to_latex(table)
    first = "$p$" if "p" in values else "gamma"
    panels = re.findall(r"\\toprule\n(.*) \\\\", latex)
    shown = " & ".join(panel.removeprefix(f"case & {first} & ") for panel in panels)
    assert shown == f"converged & cells & energy & {last} & steps & solves"
    joined = pd.concat([table, table.assign(method="other")])
    assert f"case & {first} & method & converged" in nf.to_latex(joined)


def test_a_parameter_called_out_is_still_swept(netform, write, tmp_path):
    write("case.py", "import firedrake_netform as nf\nclass A(nf.TC1):\n    out: float = 1.0")
    netform("sweep", "case.py", "--set", "n=2", "--over", "out=1,2")
    assert pd.read_csv(tmp_path / "results/sweep.csv")["out"].tolist() == [1, 2]


def test_two_ranks_write_once_and_both_get_the_picture(two_ranks, write, tmp_path):
    script = """
        import firedrake as fd
        import firedrake_netform as nf

        table = nf.convergence(nf.TC1(n=4), 2, out="study")
        nf.export(table, "all")
        if fd.COMM_WORLD.rank == 0:
            nf.export(table, "one")
        assert len(nf.solve(nf.TC1(n=4)).plot("c").axes[0].collections[0].get_array()) == 16
    """
    assert two_ranks(write("script.py", script), cwd=tmp_path).count("Written") == 3
    assert sorted(path.stem for path in tmp_path.glob("*.csv")) == ["all", "one", "study"]


@pytest.mark.parametrize("turned_into", [None, TypeError], ids=["dropped", "another error"])
def test_ctrl_c_stops_a_study_whatever_a_library_makes_of_it(turned_into):
    class Deaf(nf.TC1):
        def exact(self, x):
            try:
                if self.p == 5:
                    signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                if turned_into:
                    raise turned_into from None
            return super().exact(x)

    with pytest.raises(KeyboardInterrupt) as stop:
        nf.sweep(Deaf(n=2), p=[4, 5, 3])
    assert stop.value.table["p"].tolist() == [4]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_cases_of_one_name_are_told_apart_by_their_parameters():
    table = nf.convergence([nf.TC1(n=2, p=3), nf.TC1(n=2), nf.TC2(n=2)], levels=1)
    assert list(table)[:3] == ["case", "p", "level"] and table["p"].tolist() == [3, 4, 4]
    assert "\ncase & $p$ & $n$" in nf.to_latex(table)


@pytest.mark.parametrize(
    ("given", "message"),
    [({"adapt": 100}, "Unknown.*adapt"), ({"level": [0]}, "one level"), ({"n": 2}, "n=")],
)
def test_a_sweep_names_what_it_cannot_take(given, message):
    with pytest.raises(nf.InputError, match=message):
        nf.sweep(nf.TC1(), p=[3], **given)

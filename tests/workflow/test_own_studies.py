"""The user's own columns, functions and methods in a study, with resuming and workers."""

import datetime
import functools
import itertools
import re
import textwrap
from pathlib import Path
from types import SimpleNamespace

import firedrake as fd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from conftest import run_python
from test_watching import Small, lattice

import firedrake_netform as nf


class Duct(nf.PLaplaceProblem):
    p: float = 2.0
    drive: float = 1.0

    def mesh(self, level):
        return fd.UnitSquareMesh(4 * 2**level, 4 * 2**level)

    def source(self, x):
        return self.drive

    def boundary(self, x):
        return {"on_boundary": nf.Dirichlet(0.0)}


def flow_rate(result):
    with Path("log").open("a") as log:
        log.write("x")
    if result.summary["cells"] > 200 and Path("stop").exists():
        raise KeyboardInterrupt
    return {"Q": fd.assemble(result.u * fd.dx)}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def python(script, status=0, ranks=1):
    done = run_python("-c", textwrap.dedent(script), ranks=ranks)
    assert done.returncode == status, done.stderr
    return done.stdout + done.stderr


def test_a_measure_gets_its_rate_and_limit_and_leads_the_latex():
    table = nf.convergence(Duct(), 4, measure=flow_rate)
    n = np.arange(1, 999, 2)
    exact = (1 - 192 / np.pi**5 * np.sum(np.tanh(n * np.pi / 2) / n**5)) / 12
    last = table.iloc[-1]
    assert last["rate_Q"] == pytest.approx(2, abs=0.1)
    assert abs(last["limit_Q"] - exact) < abs(last["Q"] - exact) / 15
    heading = nf.to_latex(table)
    assert 0 < heading.index("Q") < heading.index("delta u")


def test_a_stopped_convergence_study_solves_only_the_missing_levels():
    whole = nf.convergence(Duct(p=3), 4, measure=flow_rate)
    Path("stop").touch()
    with pytest.raises(KeyboardInterrupt):
        nf.convergence(Duct(p=3), 4, measure=flow_rate, out="duct")
    for name in ("stop", "log"):
        Path(name).unlink()
    for other in ({"problem": Duct(p=4)}, {"options": "direct"}, {"measure": None}):
        with pytest.raises(nf.InputError, match="belong to another study"):
            nf.convergence(
                **{"problem": Duct(p=3), "measure": flow_rate} | other, out="duct", resume=True
            )
    resumed = nf.convergence(Duct(p=3), 4, measure=flow_rate, out="duct", resume=True)
    assert Path("log").read_text() == "xx"
    pd.testing.assert_frame_equal(
        resumed.drop(columns="seconds"), whole.drop(columns="seconds"), rtol=1e-7, atol=1e-12
    )


def test_a_method_of_ones_own_joins_the_table_of_several_degrees():
    problem = nf.TC1()
    ours = nf.convergence(problem, 3, degree=[1, 2])
    assert ours["degree"].tolist() == [1, 1, 1, 2, 2, 2]
    rows = [
        {"method": "mine", "h": h} | nf.errors(nf.solve(problem, level).u, problem)
        for level, h in enumerate(ours["h"][:3])
    ]
    joined = nf.rates(pd.concat([ours[:3].assign(method="ours"), pd.DataFrame(rows)]))
    for column in ("error_lp", "rate_lp", "rate_quasi"):
        assert joined[column][3:].tolist() == pytest.approx(
            joined[column][:3].tolist(), rel=1e-4, nan_ok=True
        )
    assert re.search(r"TC1 & .*mine & \$16\$", nf.to_latex(joined))
    assert nf.errors.InputError is nf.InputError


def test_a_sweep_keeps_its_runs_and_grows_by_resuming():
    arguments = {"measure": flow_rate, "out": "duct", "keep": True, "resume": True}
    nf.sweep(Duct(), drive=[1, 2], **arguments)
    table = nf.sweep(Duct(), drive=[3, 2, 1], **arguments)
    assert Path("log").read_text() == "xxx"
    assert (table["Q"] / table["Q"][2]).tolist() == pytest.approx([3, 2, 1])
    assert list(table)[:3] == ["case", "drive", "Q"]
    assert "Q" in Path("duct.tex").read_text()
    assert flow_rate(nf.load(table["folder"][0]))["Q"] == pytest.approx(table["Q"][0])
    assert len(nf.contact_sheet(table).axes) == 4
    with pytest.raises(nf.InputError, match="its problem differed"):
        nf.sweep(Duct(p=3), drive=[1], **arguments)


def test_a_sweep_passes_the_tolerance_on():
    table = nf.sweep(Small(), tolerance=[1e-2, 1e-5])
    assert table["steps"][1] > 2 * table["steps"][0]


def test_a_killed_sweep_of_a_function_is_resumed():
    script = """
        import os, pathlib, firedrake_netform as nf
        def row(a):
            print("row", a, flush=True)
            if a == 3 and not os.path.exists("died"):
                pathlib.Path("died").touch()
                os._exit(9)
            return {"third": a / 3}
        table = nf.sweep(row, a=[1, 2, 3, 4], out="t", resume=True)
        assert table["third"].tolist() == [1/3, 2/3, 1, 4/3]
    """
    python(script, status=9)
    assert [line for line in python(script).splitlines() if line.startswith("row")] == [
        "row 3",
        "row 4",
    ]
    assert "another study" in python(script.replace("a / 3", "a / 4"), status=1)


def test_means_over_seeds_and_their_plots():
    table = nf.sweep(lambda a, b, seed: {"y": a * b + seed}, a=[1, 2, 3], b=[10, 20], seed=range(3))
    for each in (table, pd.read_csv(nf.export(table, "t")[0])):
        means = nf.average(each)
        assert means["y"].tolist() == [11, 21, 21, 41, 31, 61]
        assert means["y_std"].tolist() == [1] * 6
    assert nf.plot(table, "y").axes[0].images[0].get_array().tolist() == [
        [11, 21, 31],
        [21, 41, 61],
    ]
    assert nf.plot(table, "y", x="a").axes[0].get_legend_handles_labels()[1] == [
        "$b$ = 10",
        "$b$ = 20",
    ]
    with pytest.raises(nf.InputError, match="cannot call"):
        nf.sweep(lambda a: {}, b=[1])


def test_a_sweep_of_graphs_has_one_legend():
    graph = lattice(3)
    table = nf.sweep(
        lambda gamma: nf.solve_graph(graph, gamma=gamma),
        gamma=[0.5, 1.5],
        measure=nf.veins,
        out="g",
        keep=True,
    )
    assert table["loops"].tolist()[0] == 0 < table["loops"][1]
    sheet = nf.contact_sheet(table)
    assert len(sheet.legends) == 1
    assert not any(axes.get_legend() for axes in sheet.axes)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["loky", "dask"])
def test_workers_give_the_same_table_and_a_death_costs_one_row(backend):
    printed = python(f"""
        import os, firedrake as fd, joblib, pandas as pd, firedrake_netform as nf

        class Mine(nf.PLaplaceProblem):
            def mesh(self, level):
                return fd.UnitSquareMesh(8, 8)
            def source(self, x):
                return x[0] - 0.5

        def deadly(a):
            return os._exit(1) if a == 2 else {{"b": 2 * a}}

        if __name__ == "__main__":
            if "{backend}" == "dask":
                import dask, distributed
                dask.config.set({{"distributed.scheduler.allowed-failures": 0}})
                client = distributed.Client(n_workers=2, threads_per_worker=1,
                                            dashboard_address=None)
            study = dict(p=[1.5, 3, 5], measure=lambda r: {{"Q": fd.assemble(r.u * fd.dx)}})
            serial = nf.sweep(Mine(), **study).drop(columns="seconds")
            with joblib.parallel_config("{backend}"):
                parallel = nf.sweep(Mine(), workers=2, **study).drop(columns="seconds")
                table = nf.sweep(deadly, a=range(6), workers=2)
            pd.testing.assert_frame_equal(serial, parallel, check_exact=True)
            assert table["b"].fillna(-1).tolist() == [0, 2, -1, 6, 8, 10], table
            assert table["converged"].sum() == 5
    """)
    assert "a=2: its worker has died" in printed


@pytest.mark.slow
def test_two_ranks_watch_sample_and_resume_but_refuse_workers():
    python(
        """
        import firedrake as fd, pytest, firedrake_netform as nf

        def measure(result):
            return {"Q": fd.assemble(result.u * fd.dx), "middle": result.sample((0.5, 0.5))["u"][0]}

        with pytest.raises(nf.InputError, match="Under mpiexec"):
            nf.sweep(nf.TC1(), p=[2, 3], workers=2)
        whole = nf.convergence(nf.Torsion(), 3, measure=measure)
        nf.convergence(nf.Torsion(), 2, measure=measure, out="c", resume=True)
        resumed = nf.convergence(nf.Torsion(), 3, measure=measure, out="c", resume=True)
        for name in set(whole) - {"case", "norms", "seconds", "gap"}:
            expected = pytest.approx(whole[name].tolist(), 1e-5, nan_ok=True)
            assert resumed[name].tolist() == expected, name
        nf.contact_sheet(nf.sweep(nf.Torsion(), p=[2, 3], out="s", keep=True))
        problem = nf.Network(t_end=0.2)
        first = nf.solve(problem, mesh=fd.UnitSquareMesh(8, 8), times=[0.1], watch=measure, out="r")
        then = nf.load("r").at(0.1)
        assert measure(then)["middle"] == pytest.approx(first.history.set_index("t")["middle"][0.1])
        second = nf.solve(problem, initial=then, mesh=then.mesh)
        assert second.history["energy"][0] == pytest.approx(then.summary["energy"])
        second.plot(contours=True, lines=True, mesh=True)
    """,
        ranks=2,
    )


def test_the_command_line_sweeps_a_graph(netform):
    nf.solve_graph(lattice(3), out="lattice")
    words = ["graph", "lattice/nodes.csv", "lattice/edges.csv", "--set", "gamma=0.5"]
    over = ["--over", "fluctuating=0.1,3", "--over", "seed=0,1", "--out", "s", "--resume"]
    netform(*words, *over, "--veins", "--average", "seed", "--plot", "loops", "--sheet")
    table, means = pd.read_csv("s/sweep.csv"), pd.read_csv("s/means.csv")
    assert means["loops"].tolist() == table.groupby("fluctuating")["loops"].mean().tolist()
    assert {"sheet.png", "plot-loops.pdf", "means.tex"} < {p.name for p in Path("s").iterdir()}
    assert "needs --over" in netform(*words, "--workers", "2", status=2)
    netform(*words, "--times", "0,1", "--initial", table["folder"][0], "--out", "next")
    start = nf.load("next").at(0).edges["conductivity"]
    assert start.tolist() == pytest.approx(
        nf.load(table["folder"][0]).edges["conductivity"].tolist()
    )


def test_the_command_line_has_degrees_veins_and_a_start(netform):
    netform("convergence", "TC1", "--levels", "2", "--degree", "1,2", "--out", "c")
    assert pd.read_csv("c/convergence.csv")["degree"].tolist() == [1, 1, 2, 2]
    netform("sweep", "TC1", "--over", "p=3,4", "--plot", "error_lp", "--keep", "--out", "s")
    netform(
        "run",
        "TC1",
        "--set",
        "p=3",
        "--initial",
        "s/sweep/p=3",
        "--name",
        "u=speed",
        "--unit",
        "u=m/s",
        "--out",
        "r",
    )
    again = nf.load("r")
    assert again.summary["linear_solves"] < pd.read_csv("s/sweep.csv")["linear_solves"][0]
    assert (again.names["u"], again.units) == ("speed", {"u": "m/s"})


@pytest.mark.parametrize(
    "make",
    [
        lambda k: SimpleNamespace(k=k),
        lambda k: np.poly1d([k, 1]),
        lambda k: scipy.sparse.eye(2) * k,
        lambda k: Path(f"data-{k}"),
        lambda k: functools.cache(lambda: k),
        lambda k: np.vectorize(lambda x: k * x),
        lambda k: datetime.date(2020, 1, k),
    ],
)
def test_a_resume_tells_any_two_values_apart(make):
    def reading(outside):
        return lambda a: {"y": len(repr(outside)) > a}

    for _ in range(2):
        nf.sweep(reading(make(1)), a=[1], out="read", resume=True)
    with pytest.raises(nf.InputError, match="its function differed"):
        nf.sweep(reading(make(2)), a=[1], out="read", resume=True)
    calls = itertools.count()
    for count in (1, 2):
        values = [make(k) for k in (1, 2)[:count]]
        table = nf.sweep(lambda v: {"call": next(calls)}, v=values, out="swept", resume=True)
    assert table["call"].tolist() == [0, 1]


def test_a_run_whose_folder_is_missing_is_solved_again():
    nf.sweep(Duct(), p=[2], out="s", resume=True)
    assert nf.load(nf.sweep(Duct(), p=[2], out="s", resume=True, keep=True)["folder"][0]).summary[
        "converged"
    ]
    with pytest.raises(nf.InputError, match="value of `level` differed"):
        nf.sweep(Duct(), 1, p=[2], out="s", resume=True)


def test_means_keep_joined_sweeps_and_a_value_of_none_apart():
    table = nf.sweep(lambda a, seed: {"y": (a or 0) + seed}, a=[None, 5], seed=range(3))
    both = pd.concat([table.assign(m="A"), table.assign(y=table["y"] + 100, m="B")])
    for each in (both, pd.read_csv(nf.export(both, "both")[0])):
        means = nf.average(each)
        assert (means["y"].tolist(), "".join(means["m"])) == ([1, 6, 101, 106], "AABB")
        assert nf.plot(each, "y").axes[0].images[0].get_array().tolist() == [[6, 1], [106, 101]]
    with pytest.warns(UserWarning, match="no y, so these means are of fewer"):
        nf.average(table.assign(y=table["y"].mask(table["seed"] == 1)))


def test_a_phase_diagram_resolves_values_with_an_offset():
    axes = nf.plot(nf.sweep(lambda a, b: {"y": a + b}, a=[101325.1, 101325.2], b=[0, 1]), "y").axes[
        0
    ]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["101325.1", "101325.2"]
    assert len({text.get_text() for text in axes.texts}) == 4


def test_a_quantity_and_its_error_share_the_errors_rate_in_a_large_domain():
    def measure(result):
        return {"Q": 1 + result.summary["h"], "error_Q": result.summary["h"] ** 3}

    table = nf.convergence(Duct(), 3, mesh=fd.SquareMesh(2, 2, 1000), measure=measure)
    assert table[["rate_Q", "limit_Q"]].iloc[-1].tolist() == pytest.approx([3, 1])
    assert "& h &" in nf.to_latex(table)
    with pytest.raises(nf.InputError, match="a column already"):
        nf.convergence(Duct(), 1, measure=lambda result: {"error_lp": 1.0})


def test_a_repeated_flag_loses_no_value(netform):
    printed = netform(
        "sweep", "TC1", "--over", "p=2", "--over", "p=3", "--set", "n=4", "--set", "n=2"
    )
    assert pd.read_csv("results/sweep.csv")["p"].tolist() == [2, 3]
    assert "n=2 replaces n=4" in printed

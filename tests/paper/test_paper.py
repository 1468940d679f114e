import sys

import pandas as pd
import pytest
from matplotlib.figure import Figure

from benchmarks.__main__ import main as benchmark
from firedrake_netform.paper import experiments, report
from firedrake_netform.workflow import solve


@pytest.mark.slow
def test_the_quick_reproduction(netform, tmp_path, monkeypatch):
    assert "not finished" in netform("paper", "--quick", "--redraw", "--out", "out", status=2)
    netform("paper", "--quick", "--out", "out")
    page = (tmp_path / "out/README.md").read_text()
    for *_, pictures in report.SECTIONS.values():
        for picture in pictures:
            assert f"({picture}.png)" in page
            assert all((tmp_path / f"out/{picture}.{kind}").exists() for kind in ("png", "pdf"))
    assert (tmp_path / "out/branching.gif").exists()
    verdicts = pd.read_csv(tmp_path / "out/claims.csv").set_index("Claim")["Verdict"]
    assert verdicts["`Network`: the energy falls monotonically"] == "holds"
    assert verdicts["TC6: ten thousand cells have h = 1.9e-3"] == "does not hold"

    # Nothing is solved twice, and a verdict follows its data.
    for module, name in ((solve, "solve"), (experiments, "convergence")):
        monkeypatch.setattr(module, name, lambda *a, **k: pytest.fail("solved again"))
    monkeypatch.setattr(Figure, "savefig", lambda figure, file, **_: file.touch())
    path = tmp_path / "out/runs/paper-quick/network/history.csv"
    history = pd.read_csv(path)
    history.loc[3, "energy"] = 1.0
    history.to_csv(path, index=False)
    netform("paper", "network", "errors", "report", "--quick", "--out", "out")
    verdicts = pd.read_csv(tmp_path / "out/claims.csv").set_index("Claim")["Verdict"]
    assert verdicts["`Network`: the energy falls monotonically"] == "does not hold"


@pytest.mark.slow
def test_the_quick_benchmark_sets_the_expert_beside_us(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["benchmarks"])
    monkeypatch.chdir(tmp_path)
    benchmark(["expert", "bounds", "preconditioners", "--quick"], standalone_mode=False)
    table = pd.read_csv("runs/benchmark/benchmark.csv")
    assert (table["outcome"] == "ok").all() and table["error_largest"].max() < 1e-6
    assert (tmp_path / "runs/benchmark/benchmark.md").read_text().count("An expert's script") == 3


@pytest.mark.slow
def test_the_quick_benchmark_brings_all_methods_to_one_energy(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["benchmarks"])
    monkeypatch.setattr("benchmarks.parts.median", lambda run: run())  # no time is looked at
    parts = ("large", "networks", "graph")
    benchmark([*parts, "--quick", "--out", str(tmp_path)], standalone_mode=False)
    table = pd.read_csv(tmp_path / "benchmark.csv")
    assert table["method"].nunique() == 9 and (tmp_path / "benchmark.png").exists()
    assert (table.query("method in ('steady', 'flow')")["outcome"] == "ok").all()

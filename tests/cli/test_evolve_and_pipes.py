import math
import warnings

import pandas as pd
import pytest

import firedrake_netform as nf

ROD = """
    import firedrake as fd
    import firedrake_netform as nf

    class Rod(nf.PLaplaceProblem):
        p: float = 2.0

        def mesh(self, level):
            return fd.UnitIntervalMesh(16 * 2**level)

        def exact(self, x, t):
            return fd.exp(-t) * fd.sin(x[0])

        def u0(self, x):
            return x[0]
"""


@pytest.mark.slow
def test_evolve_from_each_kind_of_start(netform, write):
    write("rod.py", ROD)

    def first_mass(*flags, out):
        netform("evolve", "rod.py", "--times", "0.1,0.2", "--dt", 0.05, "--out", out, *flags)
        return nf.load(out).history["mass"][0]

    assert first_mass(out="a") == pytest.approx(1 - math.cos(1), rel=1e-3)
    assert nf.load("a").summary["error_lp"] < 2e-4 and nf.load("a").summary["steps"] == 4
    assert first_mass("--initial", -2, out="b") == pytest.approx(-2, rel=0.1)
    assert first_mass("--initial", "a", out="c") == pytest.approx(
        nf.load("a").summary["mass"], rel=0.02
    )
    netform("resume", "a", "--set", "t_end=0.3")
    assert nf.load("a").summary["steps"] == 6
    assert first_mass("--initial", "u0", out="d") == pytest.approx(0.5, rel=0.02)
    for flags, is_idle in (([], True), (["--initial", "u0"], False)):
        with warnings.catch_warnings(record=True, action="always") as caught:
            said = netform("evolve", "rod.py", "--times", 0.1, "--dt", 1, *flags)
        assert ("`u0` is ignored" in said + str([str(each.message) for each in caught])) == is_idle


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["Torsion", "--times", 1], "Give --initial"),
        (["Torsion", "--times", 1, "--initial", "warm"], "a number, a method of Torsion or a run"),
        (["Torsion", "--times", 1, "--initial", 0, "--dt", 0], "dt must be"),
        (["Network", "--times", 1, "--initial", 0], "is a network"),
    ],
)
def test_a_bad_evolution(netform, words, message):
    assert message in netform("evolve", *words, status=2)


def test_a_parabolic_study(netform, write):
    write("rod.py", ROD.replace("u0", "_u0"))
    netform("convergence", "rod.py", "--t-end", 1, "--dt", 0.1, "--levels", 3, "--out", ".")
    last = pd.read_csv("convergence.csv").iloc[-1]
    assert last["dt"] == 0.025 and last["rate_lp"] == pytest.approx(2, abs=0.1)


def test_pipes(netform, write):
    write("nodes.csv", "id,source,fixed_pressure\ntank,0,50\ntap,-2,\n")
    write("edges.csv", "from,to,length,size,power\ntank,tap,10,4,3\n")
    files = "pipes", "nodes.csv", "edges.csv", "--column", "coefficient=size"
    for number, (law, drop) in enumerate(
        [("Power(2)", 5), ("power(p=power)", 50**0.5), ("Table([1], [2])", 2.5)]
    ):
        netform(*files, "--law", law, "--out", number)
        assert nf.load(str(number)).nodes["pressure"].min() == pytest.approx(50 - drop)
    assert "Power takes p" in netform(*files, "--law", "Power", status=2)
    assert "Power" in netform(*files, "--law", "Powr(2)", status=2)

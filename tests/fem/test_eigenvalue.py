import math

import firedrake as fd
import pytest

import firedrake_netform as nf
from firedrake_netform.fem import eigen


def on_the_interval(p):
    return (p - 1) * (2 * math.pi / (p * math.sin(math.pi / p))) ** p


@pytest.mark.parametrize("p", [1.2, 1.5, 2, 3, 10, 50])
def test_the_interval(p):
    result = nf.eigenvalue(nf.Torsion(p=p), mesh=fd.UnitIntervalMesh(400))
    assert 0 < result.summary["eigenvalue"] / on_the_interval(p) - 1 < 1e-5 * p**2
    assert (result.summary["u_min"], result.summary["u_max"]) == (0, 1)
    assert result.summary["linear_solves"] <= 80


@pytest.mark.parametrize(
    ("p", "value"), [(1.5, 4.017795), (3, 9.831498), (4, 14.68164), (10, 60.71566), (50, 1074.030)]
)
def test_the_disk_is_approached_from_above(p, value):
    coarse, fine = (
        nf.eigenvalue(nf.Torsion(p=p), mesh=fd.UnitDiskMesh(level)).summary["eigenvalue"] / value
        - 1
        for level in (3, 4)
    )
    fine, coarse = math.log1p(fine), math.log1p(coarse)
    assert 0 < fine < coarse / 2 and fine < 6e-3 * p


def test_a_coefficient_a_free_end_and_a_degree():
    class Rod(nf.Torsion):
        def flux_coefficient(self, x):
            return 5.0

        def boundary(self, x):
            return {1: nf.Dirichlet(7)}

    with pytest.warns(UserWarning, match="taken as zero"):
        result = nf.eigenvalue(Rod(p=3), mesh=fd.IntervalMesh(16, 0.5), degree=3)
    assert result.summary["eigenvalue"] == pytest.approx(5 * on_the_interval(3), rel=1e-5)


@pytest.mark.slow
def test_the_command_stops_and_resumes_on_two_ranks(netform, two_ranks, monkeypatch):
    words = ["eigenvalue", "Torsion", "--set", "p=3", "--set", "n=8", "--out"]
    assert "eigenvalue" in netform(*words, "whole")
    monkeypatch.setattr(eigen, "MOST_STEPS", 1)
    assert "did not converge" in netform(*words, "cut", status=1)
    two_ranks("resume", "cut")
    whole, cut = (nf.load(name).summary["eigenvalue"] for name in ("whole", "cut"))
    assert cut == pytest.approx(whole, rel=1e-9)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"boundary": lambda self, x: {}}, "first eigenvalue is 0"),
        ({"source": lambda self, x: nf.Reaction(1)}, "cannot have a Reaction"),
        ({"exponent": lambda self, x: 2 + x[0]}, "constant exponent"),
    ],
)
def test_what_has_no_eigenvalue_is_refused(methods, message):
    with pytest.raises(nf.InputError, match=message):
        nf.eigenvalue(type("Case", (nf.Torsion,), methods)(n=2))

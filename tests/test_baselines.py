import math

import pytest

import firedrake_netform as nf
from benchmarks import measure

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("method", measure.P_LAPLACE_METHODS)
def test_each_method_finds_the_same_minimum(method):
    problem = nf.TC2(n=6, p=5)
    least = nf.solve(problem).summary["p_energy"]
    row = measure.to_energy(problem, problem.mesh(0), method, "cholesky", least, math.inf)
    assert row["outcome"] == "ok" and 2 < row["linear_solves"] < 500
    assert row["energy"] == pytest.approx(least, rel=1e-8)


def test_the_plain_form_follows_the_same_flow():
    problem = nf.Network(n=8, t_end=10)
    plain = measure.network(problem, problem.mesh(0), True, 1e-4)
    ours = nf.solve(problem, method="euler").summary
    assert plain["energy"] == pytest.approx(ours["energy"], rel=1e-4)
    assert plain["linear_solves"] >= ours["linear_solves"]

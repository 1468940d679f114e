"""A new law needs two methods, and no change to any solver."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest

import firedrake_netform as nf
from firedrake_netform.model.laws import Law
from firedrake_netform.model.laws.power import PowerLaw
from firedrake_netform.model.model import model_of


class WithLaw(nf.Torsion):
    """Its p is not used."""

    def __init__(self, law, **values):
        super().__init__(**values)
        self._law = law


@model_of.register
def _with_law(problem: WithLaw, mesh):
    return replace(model_of.dispatch(nf.Torsion)(problem, mesh), law=lambda _: problem._law)


class Delegating(Law):
    def __init__(self, p):
        self.power = PowerLaw(p)

    def log_conductivity(self, log_g):
        return self.power.log_conductivity(log_g)

    def primal(self, g):
        return self.power.primal(g)


@pytest.mark.parametrize("p", [1.2, 4.0, 100.0])
def test_a_law_that_delegates_takes_the_same_solves(p):
    built_in, delegating = nf.solve(nf.Torsion(p=p, n=12)), nf.solve(WithLaw(Delegating(p), n=12))
    assert delegating.summary["linear_solves"] == built_in.summary["linear_solves"]
    np.testing.assert_allclose(delegating.u.dat.data_ro, built_in.u.dat.data_ro, atol=1e-10)


def test_a_law_without_a_cost_says_that_it_has_no_flow_and_no_form():
    problem = WithLaw(Delegating(4.0), n=2)
    with pytest.raises(nf.InputError, match="no gradient flow"):
        nf.solve(problem, method="flow")
    with pytest.raises(nf.InputError, match="no mixed form"):
        fd.assemble(nf.forms(problem).energy)

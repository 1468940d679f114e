"""A new law needs two methods, and no change to any solver."""

from dataclasses import dataclass, replace

import firedrake as fd
import numpy as np
import pytest

import firedrake_netform as nf
from firedrake_netform.model.laws import CellLaw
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


class Delegating(CellLaw):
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


@dataclass
class Carreau(CellLaw):
    """c = mu_inf + (mu_0 - mu_inf) (1 + time^2 g)^((n - 1) / 2)."""

    mu_0: float
    mu_inf: float
    time: float
    n: float

    def log_conductivity(self, log_g):
        shear = self.time**2 * np.exp(log_g)
        excess = (self.mu_0 - self.mu_inf) * (1 + shear) ** ((self.n - 1) / 2)
        c = self.mu_inf + excess
        return np.log(c), (self.n - 1) / 2 * shear / (1 + shear) * excess / c

    def primal(self, g):
        growth = np.expm1((self.n + 1) / 2 * np.log1p(self.time**2 * g))
        excess = (self.mu_0 - self.mu_inf) * growth / (self.time**2 * (self.n + 1))
        return self.mu_inf * g / 2 + excess


@pytest.mark.parametrize("n", [0.356, 1.6])
def test_a_carreau_fluid_in_a_pipe(n):
    from scipy.integrate import quad
    from scipy.optimize import brentq

    def shear_rate(radius):
        """At which the stress balances the unit pressure drop."""
        return brentq(lambda s: s * law.at_gradient(s * s) - radius / 2, 0, 1e4)

    law = Carreau(mu_0=0.056, mu_inf=0.0035, time=3.3, n=n)
    summary = nf.solve(WithLaw(law), mesh=fd.UnitDiskMesh(5)).summary
    assert summary["u_max"] == pytest.approx(quad(shear_rate, 0, 1)[0], rel=2e-3)
    assert summary["gap"] < 1e-8 and summary["linear_solves"] <= 15


def test_a_law_without_a_cost_says_that_it_has_no_flow_and_no_form():
    problem = WithLaw(Delegating(4.0), n=2)
    with pytest.raises(nf.InputError, match="no gradient flow"):
        nf.solve(problem, method="flow")
    with pytest.raises(nf.InputError, match="no mixed form"):
        fd.assemble(nf.forms(problem).energy)

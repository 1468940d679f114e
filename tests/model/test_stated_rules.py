"""How a rule is written, and what is refused."""

import math

import firedrake as fd
import numpy as np
import pytest
from conftest import ROOT
from rule_problems import HuCai, Papers, Ruled, distance, values

import firedrake_netform as nf
from firedrake_netform.model.rules import dual
from firedrake_netform.rules import Facca, Metabolic, Tero

HALVES = ROOT / "tests/data/halves-4.1-text.msh"


@pytest.mark.parametrize("function", [*dual.PARTIALS, *dual.CHOICES], ids=lambda f: f.__name__)
def test_dual_numbers_give_both_derivatives(function):
    def formula(x):
        return function(*(x * x, 0.9 - x)[: function.nin])

    def slope(x):
        return dual.derivative(formula, x)

    x, step = np.array([0.3, 0.7]), 1e-6
    for f in (formula, slope):
        quotient = (f(x + step) - f(x - step)) / (2 * step)
        np.testing.assert_allclose(dual.derivative(f, x), quotient, rtol=1e-7, atol=1e-9)


def test_a_formula_may_be_written_in_many_ways():
    def field(x):
        return fd.Function(fd.FunctionSpace(x.ufl_domain(), "CG", 1)).assign(1.2)

    ways = [
        nf.Rule(lambda c, s, t: (c * s) ** 1.2 - c),
        nf.Rule(lambda c, s, beta=1.2: np.exp(beta * np.log(np.clip(c * s, 0, None))) - c),
        nf.Rule(lambda c, s, *, beta: fd.max_value(c * s, 0) ** beta - c, beta=1.2),
        nf.Rule(lambda c, s: (c * s) ** fd.Constant(1.2) - c),
        lambda x: Facca(field(x)),
        lambda x: nf.Rule(lambda c, s: (c * s) ** fd.conditional(x[0] < 2, 1.2, 5) - c),
    ]
    right = nf.solve(Ruled(Facca(1.2))).c
    for rule in ways:
        assert distance(nf.solve(Ruled(rule)).c, right) < 1e-9


class Halves(Ruled):
    def source(self, x):
        return 1.0

    def boundary(self, x):
        return {"inlet": nf.Dirichlet(0.0)}


@pytest.mark.parametrize("diffusion", [0.0, 0.05])
@pytest.mark.slow
def test_a_rule_may_differ_by_region(diffusion):
    mesh = nf.read_mesh(HALVES)

    def solved(rule):
        return nf.solve(Halves(rule, diffusion=diffusion), mesh=mesh, tolerance=1e-6)

    prices = solved(Metabolic(2.0, {"left": 3.0, "right": 1.0}))
    costs = solved({"left": Metabolic(2.0, 3.0), "right": nf.Cost(lambda c: c * c / 2)})
    mixed = solved({"left": Metabolic(2.0, 3.0), "right": nf.Rule(lambda c, s: s * s - c)})
    assert distance(costs.c, prices.c) < 1e-4 and distance(mixed.c, prices.c) < 1e-4
    assert distance(solved(Metabolic(2.0, 2.0)).c, prices.c) > 0.05
    assert costs.summary["energy"] == pytest.approx(prices.summary["energy"], rel=1e-5)
    assert "energy" not in mixed.summary


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ({"left": Facca()}, r"rule is given for regions that leave out x = \("),
        (Facca({"left": 1.2}), "beta is given for regions that leave out"),
        (Metabolic(nu={"left": 1.0, "right": -1.0}), "nu must be positive"),
        (lambda x: Facca, "Call it"),
        (lambda x: lambda c, s, t: c, "Wrap a formula"),
        (nf.laws.Power(3), "must be an nf.Rule"),
        (nf.Rule(lambda s, c, t: c), "function of c, s, t, not of s, c, t"),
        (nf.Rule(lambda c: c), "function of c, s, t"),
        (nf.Rule(lambda c, s, k: k * c), "not of c, s, k. Give any other argument its value"),
        (nf.Rule(lambda c, s: None), "gave: None"),
        (lambda x: nf.Rule(lambda c, s, t: x[0] * math.exp(-t) - c), "a field or a Constant"),
        (nf.Cost(lambda c, s: c), "function of c, not of c, s"),
        (nf.Cost(lambda c: c, price=2), "no argument 'price'"),
        (nf.Cost(lambda c: math.sqrt(c)), "in place of `math`"),
        (nf.Rule(lambda c, s: c if c < 1 else s), "in place of `math` and `if`"),
        (nf.Cost(lambda c: np.interp(c, [0, 1], [0, 1])), "no derivative is known for interp"),
        (nf.Cost(lambda c: c, lambda c: -c), "mobility must be positive"),
    ],
)
def test_a_bad_rule_is_refused(rule, cause):
    with pytest.raises(nf.InputError, match=cause):
        nf.solve(Halves(rule), mesh=HALVES)


def test_what_has_no_meaning_is_refused():
    def both(*bases):
        return type("Both", bases, {})()

    class Flat(HuCai):
        def initial_conductivity(self, x):
            return 1.0

    calls = [
        ("on the way there", lambda: nf.solve(Ruled(Tero()), method="steady")),
        ("must be convex", lambda: nf.solve(Ruled(nf.Cost(np.sqrt)), method="steady")),
        ("without a mobility", lambda: nf.solve(Ruled(Metabolic(2, 1, 0, abs)), method="steady")),
        ("vector model's steady", lambda: nf.solve(HuCai(gamma=2), method="steady")),
        ("must stay finite", lambda: nf.solve(Ruled(nf.Cost(np.sqrt), diffusion=0.1))),
        ("must stay finite", lambda: nf.solve(Ruled(Metabolic(0.5), diffusion=0.1))),
        ("is a network", lambda: nf.solve(Ruled(Tero()), degree=2)),
        ("has no rule", lambda: nf.solve(nf.RuleProblem(), mesh=HALVES)),
        ("Unknown parameter", lambda: Ruled(Tero(), gamma=0.5)),
        ("cannot be both", lambda: both(nf.RuleProblem, nf.TensorNetwork)),
        ("cannot be both", lambda: both(nf.VectorNetworkProblem, nf.TensorNetwork)),
        ("r must be positive", lambda: nf.solve(HuCai(r=0))),
        ("eps must be positive", lambda: HuCai(eps=0, diffusion=0)),
        ("vector of length 2", lambda: nf.solve(Flat())),
        ("no energy", lambda: nf.forms(Ruled(Tero())).energy),
        ("rule in UFL", lambda: nf.forms(Ruled(nf.Cost(np.log1p))).energy),
        ("beta must be positive", lambda: Facca(-1)),
        ("must be a function", lambda: nf.Cost(2.0)),
    ]
    for cause, call in calls:
        with pytest.raises(nf.InputError, match=cause):
            call()


@pytest.mark.parametrize("bases", [(nf.RuleProblem, nf.Network), (nf.Network, nf.RuleProblem)])
def test_a_built_in_problem_lends_all_but_its_cost(bases):
    kind = type("Slime", bases, {"rule": lambda self, x: nf.Rule(lambda c, s: -c)})
    result = nf.solve(kind(n=4, t_end=1), tolerance=1e-6)
    np.testing.assert_allclose(values(result.c), 1 / math.e, rtol=1e-3)
    with pytest.warns(UserWarning, match="`gamma` is ignored, since its `rule` does not use it"):
        kind(gamma=0.5)


def test_the_first_m_may_have_a_component_of_zero():
    class Along(HuCai):
        def initial_conductivity(self, x):
            return fd.as_vector([1 + x[0], 0])

    assert not values(nf.solve(Along(t_end=0)).m)[:, 1].any()


def test_a_rule_in_the_wrong_place_or_of_the_flux_has_a_warning():
    with pytest.warns(UserWarning, match="Only an nf.RuleProblem"):
        type("Slime", (Papers,), {"rule": lambda self, x: Tero()})()
    with pytest.warns(UserWarning, match=r"The flux is c \* s"):
        nf.solve(Ruled(nf.Rule(lambda c, q: q - c), t_end=0))


@pytest.mark.parametrize("kind", [nf.TensorNetworkProblem, nf.VectorNetworkProblem])
def test_nu_may_vary_in_the_tensor_and_vector_models(kind):
    def solved(nu):
        problem = type("Priced", (kind, Papers), {"nu": lambda self, x: nu(x)})
        return nf.solve(problem(t_end=1, r=0.5))

    varying, cheap, dear = map(solved, (lambda x: 1 + x[1], lambda x: 1.0, lambda x: 2.0))
    assert fd.norm(cheap.c) > fd.norm(varying.c) > fd.norm(dear.c)
    assert fd.assemble(nf.forms(varying).energy) == pytest.approx(varying.summary["energy"])

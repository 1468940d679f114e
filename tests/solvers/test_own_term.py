"""A nodal term that no solver knows, on a mesh and on a graph."""

from contextlib import closing
from dataclasses import dataclass, replace

import firedrake as fd
import numpy as np
import pytest
from flux_problems import points, square

import firedrake_netform as nf
from firedrake_netform import laws
from firedrake_netform.fem.medium import MeshMedium
from firedrake_netform.graph.medium import Graph, GraphMedium
from firedrake_netform.model.laws.power import PowerLaw
from firedrake_netform.solvers.data import NodalTerm
from firedrake_netform.solvers.stationary.steady import minimise
from firedrake_netform.solvers.stationary.terms import NodeRule, Tangent, with_term
from firedrake_netform.solvers.stationary.terms.obstacle import Bounds


@dataclass(frozen=True)
class Cubic(NodalTerm):
    """Each node loses weight (u - zero)^3."""

    weight: np.ndarray
    zero: np.ndarray = 0.0

    def forces(self, u):
        return (-self.weight * (u - self.zero) ** 3,) * 2

    def shifted(self, offset):
        return Cubic(self.weight, self.zero - offset)

    def scaled(self, log_unit, log_load_factor):
        weight = self.weight * np.exp(3 * log_unit + log_load_factor)
        return Cubic(weight, self.zero * np.exp(-log_unit))

    def rule(self, force):
        return CubicRule()


class CubicRule(NodeRule):
    def force(self, term, u):
        return term.forces(u)[0]

    def linearised(self, term, medium, data, c, u):
        def completed(iterate):
            energy = term.weight * (iterate.u - term.zero) ** 4 / 4
            gap = (self.force(term, iterate.u) - tangent.force_at(iterate.u)) * (iterate.u - u)
            return with_term(iterate, self, medium.total(energy), medium.total(np.abs(gap)))

        tangent = Tangent(u, self.force(term, u), 3 * term.weight * (u - term.zero) ** 2, completed)
        return tangent


def with_terms(medium, *terms, load=0.0):
    return replace(medium.data, load=medium.data.load + load, terms=terms)


class Hill(nf.FluxProblem):
    """Its source is derived from `exact`, without the reaction."""

    own: nf.Law = laws.Power(2)
    height: float = 1.0
    offset: float = 0.0

    def law(self, x):
        return self.own

    def exact(self, x):
        return fd.Constant(self.offset) + fd.Constant(self.height) * fd.sin(2 * x[0] + x[1] ** 2)

    def boundary(self, x):
        return {"on_boundary": nf.Dirichlet(self.exact(x))}


@pytest.mark.parametrize(
    ("law", "height", "offset"),
    [
        (laws.Power(2), 1, 0),
        (laws.Power(1.5), 1, 0),
        (laws.Power(4), 1, 0),
        (laws.Power(4), 1e-6, 300),
        (laws.Carreau(1, 0.01, 1, 0.5), 1, -5),
    ],
)
def test_a_cubic_reaction_converges_to_a_manufactured_solution(law, height, offset):
    errors, rate = [], 50 * law.mu(np.array(height, float)) / height**2
    for mesh in map(square, (16, 32)):
        x, y = points(mesh).T
        exact = offset + height * np.sin(2 * x + y**2)
        with closing(MeshMedium(Hill(own=law, height=height, offset=offset), mesh)) as medium:
            term = Cubic(rate * medium.mass, offset)
            state = minimise(medium, with_terms(medium, term, load=-term.forces(exact)[0]))
            assert medium.counts()[0] <= 15 and state.gap < 1e-8
        np.testing.assert_allclose(
            state.force, term.forces(state.u)[0], atol=1e-6 * np.ptp(state.force)
        )
        errors.append(np.linalg.norm(state.u - exact) / np.linalg.norm(exact - offset))
    assert 3.5 < errors[0] / errors[1] < 4.5 and errors[1] < 1e-3


@pytest.mark.parametrize("p", [1.5, 2, 5])
@pytest.mark.parametrize("is_narrow", [True, False])
def test_a_reaction_and_an_obstacle_together_on_a_graph(p, is_narrow):
    """On a path whose first node is held at 0, the flux in an edge is all that lies beyond it."""
    count = 12
    ends = np.column_stack([np.arange(count - 1), np.arange(1, count)])
    fixed = np.where(np.arange(count) == 0, 0.0, np.nan)
    medium = GraphMedium(
        Graph(ends, np.full(count - 1, 0.5), np.ones(count), fixed_pressures=fixed), PowerLaw(p)
    )
    medium.banded.is_narrow = is_narrow
    limits = np.array([np.full(count, -np.inf), np.where(np.arange(count) == 7, 0.5, np.inf)])
    state = minimise(medium, with_terms(medium, Cubic(1.0), Bounds(limits)))
    slopes = np.diff(state.u) / 0.5
    sources = -np.diff([*np.sign(slopes) * np.abs(slopes) ** (p - 1), 0])
    pushes = sources - (1 - state.u[1:] ** 3)
    assert state.u[7] == 0.5 and pushes[6] < -0.1
    np.testing.assert_allclose(np.delete(pushes, 6), 0, atol=1e-5)

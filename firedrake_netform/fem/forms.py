"""The model in UFL, in the notation of Haskovec, Markowich and Zampini (arXiv 2510.15379).

    E(c, u) = int k m(c) + D^2/2 int |grad c|^2
              + 2 load(u) - int k (c + r) grad u . grad u - int a (u - v)^2

With several loads, the second line is a weighted sum with one pressure u per load. The last term is
a reaction in the domain or a Robin condition on a boundary. The u that maximises E solves Poisson's
equation, and E is then the paper's energy of c. Every equation below is a derivative of E, but for
that of a law or a rule without a cost. A vector m in the place of c has the conductivity m (x) m.
Under an `Affine` map, grad u . grad u stands for (grad u - b) . A (grad u - b) throughout.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import firedrake as fd
import ufl
from firedrake import dot, grad, inner, jump

from ..mesh import surface
from ..mesh.build import data_degree
from ..mesh.reference import lumped
from ..model.laws.affine import Affine
from ..model.model import DerivedSource
from .data.subdomains import Facets


class Load(NamedTuple):
    """One load case: its weight, its sources S and its (facets, inward flux) pairs."""

    weight: float = 1.0
    sources: Sequence[Any] = ()
    fluxes: Sequence[tuple[Facets, Any]] = ()


class ReactionTerm(NamedTuple):
    """The outflow a (u - v): a Robin term on `facets`, or a reaction if `facets` is None."""

    facets: Facets | None
    a: Any
    v: Any = 0
    #: Whether the trapezoidal rule integrates it, so that a time step cannot oscillate.
    is_lumped: bool = False


class DiffusionTerm(NamedTuple):
    """`centres` holds the cell centres for a piecewise constant c, and None for a continuous c."""

    D_squared: fd.Constant
    centres: fd.Function | None


@dataclass(frozen=True)
class Data:
    """The coefficients of E. `cost(|c|, |grad u|^2)` is m(c)."""

    dx: fd.Measure
    #: Integrates a function of c alone. For a continuous c it lumps the mass at the nodes.
    integral: Callable[[Any], fd.Form]
    degree: int
    diffusion: DiffusionTerm | None
    cost: Callable[[Any, Any], Any]
    loads: Sequence[Load]
    k: Any = 1
    r: Any = 0
    reactions: Sequence[ReactionTerm] = ()
    #: For a law that has no cost of c: maps c and |grad u|^2 to what the law makes zero.
    law: Callable[[Any, Any], Any] | None = None
    mobility: Callable[[Any], Any] = lambda c: 1
    affine: Affine = field(default_factory=Affine)


def energy(data: Data, c: Any, u: Any) -> fd.Form:
    """E(c, u) for a scalar, vector or matrix c. With several loads, u is a vector."""
    E = metabolic_cost(data, c, u)
    if data.diffusion:
        E += diffusion(data.diffusion, c)
    degree = data_degree(data.dx.ufl_domain(), data.degree)
    for load, pressure in zip(data.loads, _by_load(u), strict=True):
        work = sum(source(S, pressure, degree) for S in load.sources)
        work += sum(inflow(facets, flux, pressure, degree) for facets, flux in load.fluxes)
        losses = sum(reaction(term, pressure, degree) for term in data.reactions)
        E += load.weight * (2 * work - pumping_power(data, c, pressure) - losses)
    return E


def residual(data: Data, state: fd.Function) -> fd.Form:
    """The steady mixed form, with the test functions b and q. For the paper's model it is

    (m'(c) - |grad u|^2) b / 2 - (c + r) grad u . grad q + S q.
    """
    c, u = fd.split(state)
    if data.law is None:
        return fd.derivative(0.5 * energy(data, c, u), state)
    b, q = fd.TestFunctions(state.function_space())
    without_cost = energy(replace(data, cost=lambda *_: 0 * c), c, u)
    form = fd.derivative(0.5 * without_cost, state, fd.as_vector([0, *_by_load(q)]))
    if data.diffusion:
        form += fd.derivative(0.5 * diffusion(data.diffusion, c), state)
    pairs = zip(data.loads, _by_load(u), strict=True)
    g = sum(load.weight * data.affine.square(grad(pressure)) for load, pressure in pairs)
    return form + data.integral(data.k * data.law(c, g) * b)


def balance(data: Data, c: Any, u: fd.Function, q: Any) -> fd.Form:
    """The second row of `residual`, for any c, which may depend on u, and a Function q."""
    frozen = ufl.Coefficient(u.ufl_function_space())
    form = derivatives(
        0.5 * energy(replace(data, cost=lambda *_: 0 * frozen), frozen, u), (u,), (q,)
    )
    return ufl.replace(form, {frozen: c})


def _by_load(u: Any) -> list:
    return list(u) if u.ufl_shape else [u]


def backward_euler(data: Data, state: fd.Function, old_c: Any, dt: Any) -> fd.Form:
    """One step of the gradient flow dc/dt = mobility (|grad u|^2 - m'(c) + D^2 laplace(c))."""
    c, b = fd.split(state)[0], fd.TestFunctions(state.function_space())[0]
    change = inner(c - old_c, b) / (2 * dt * data.mobility(c))
    return data.integral(data.k * change) + residual(data, state)


def time_step(
    data: Data, state: fd.Function, change: Any, dt: Any, weight: ReactionTerm
) -> fd.Form:
    """One backward Euler step of d(stored)/dt = div(flux) + ..., in which `change` is stored.

    The mass matrix is that of the term `weight`.
    """
    q, mesh = fd.TestFunctions(state.function_space())[1], data.dx.ufl_domain()
    dx = lumped(mesh) if weight.is_lumped else fd.dx(mesh, degree=data_degree(mesh, data.degree))
    return residual(data, state) - weight.a * change / dt * q * dx


def metabolic_cost(data: Data, c: Any, u: Any) -> fd.Form:
    # The shift keeps the derivatives of the Frobenius norm finite at c = 0.
    size = fd.sqrt(inner(c, c) + 1e-200) if c.ufl_shape else c
    g = sum(data.affine.square(grad(pressure)) for pressure in _by_load(u))
    return data.integral(data.k * data.cost(size, g))


def pumping_power(data: Data, c: Any, u: Any) -> fd.Form:
    if len(c.ufl_shape) == 1:  # a continuous m is squared at the nodes
        return data.integral(data.k * dot(c, grad(u)) ** 2) + pumping_power(data, 0 * c[0], u)
    flux = data.affine.flux(grad(u))
    return data.k * dot(c * flux + data.r * flux, data.affine.shifted(grad(u))) * data.dx


def diffusion(term: DiffusionTerm, c: Any) -> fd.Form:
    mesh = ufl.domain.extract_unique_domain(c)
    if term.centres is None:
        # Unlike Gauss's rule, the trapezoidal rule damps a checkerboard on quadrilaterals the most.
        return term.D_squared / 2 * inner(grad(c), grad(c)) * lumped(mesh)
    # The two-point flux of finite volumes, which is consistent on rectangles and boxes.
    distance = 2 * fd.avg(dot(fd.SpatialCoordinate(mesh) - term.centres, fd.FacetNormal(mesh)))
    return term.D_squared / 2 * inner(jump(c), jump(c)) / distance * between_cells(mesh)


def between_cells(mesh: fd.MeshGeometry) -> fd.Measure:
    """Integrates what is constant on each interior facet."""
    # Firedrake cannot compile a rule of one point on the inner faces of hexahedra.
    return fd.dS(mesh, degree=2 if mesh.ufl_cell().cellname == "hexahedron" else 0)


def reaction(term: ReactionTerm, u: Any, degree: int) -> fd.Form:
    density = term.a * (u - term.v)
    if term.is_lumped:
        return density * (u - term.v) * lumped(ufl.domain.extract_unique_domain(u))
    return inflow(term.facets, density, u - term.v, degree)


def source(S: Any, u: Any, degree: int) -> fd.Form:
    if not isinstance(S, DerivedSource):
        return inflow(None, S, u, degree)
    # Integrating by parts copes with a source that is singular, as it is for p < 2.
    by_parts = surface.weak_source(S.flux, u, ufl.domain.extract_unique_domain(u), degree)
    return sum((source(term, u, degree) for term in S.reactions), by_parts)


def inflow(facets: Facets | None, density: Any, u: Any, degree: int) -> fd.Form:
    """The integral of density * u over `facets`, or over the domain if `facets` is None."""
    if facets is None:
        return density * u * fd.dx(ufl.domain.extract_unique_domain(u), degree=degree)
    return sum(facets.integrals(density * u, degree))


def hessian(functional: fd.Form, fields: tuple[fd.Function, ...], space: Any) -> fd.Form:
    """The second derivative with respect to `fields`, as a bilinear form on `space`."""
    return derivatives(functional, fields, fd.TestFunctions(space), fd.TrialFunctions(space))


def derivatives(
    functional: fd.Form, fields: tuple[fd.Function, ...], *directions: tuple
) -> fd.Form:
    for each in directions:
        functional = ufl.derivative(functional, fields, each)
    return ufl.algorithms.expand_derivatives(functional)

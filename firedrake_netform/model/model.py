"""Converts every kind of problem to a `Model`, so that the solvers need not distinguish them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any

import firedrake as fd

from .. import rules
from ..errors import InputError
from ..parallel import largest
from .conditions import Loads, Obstacle, PointSources, Reaction
from .fluctuation import Fluctuating
from .laws import Array, CellLaw, tensor
from .laws.stated import Places, numerical
from .laws.vector import VectorMetabolism
from .problem import (
    EllipticProblem,
    FlowProblem,
    Problem,
    TensorNetworkProblem,
    VectorNetworkProblem,
    diffusion_of,
    has_coefficient,
    is_derived,
    law_of,
    r_of,
    rule_of,
)
from .rules.stated import dynamics_of, has_infinite_decay
from .signature import FixedData, fixed_data, signature
from .spelling import takes_time
from .values import scalar, with_constants

#: Computes the cell means of a value. The string names the value in error messages.
CellMeans = Callable[[Any, str], Array]


@dataclass(frozen=True, eq=False)
class Model:
    """A problem's data on one mesh. `r` and `k` are as the problem returns them."""

    problem: Problem
    law: Callable[[CellMeans], CellLaw]
    #: Maps t to the loads, each a list of UFL expressions, `PointSources` and `DerivedSource`s,
    #: and perhaps a `Fluctuating`.
    loads: Callable[[float], Loads]
    #: The law as an `EllipticProblem` states it, or None for a network.
    stated_law: Any = None
    r: Any = 0.0
    k: Any = None
    diffusion: float = 0.0
    #: A tensor c has a component for each matrix of `tensor.basis`.
    c_shape: tuple[int, ...] = ()
    #: The a of each term a u, or None if the model allows neither reactions nor Robin conditions.
    reactions: Sequence[Any] | None = None
    time_dependent: bool = False
    obstacles: Sequence[Obstacle] = ()
    #: Whether the equation has the term du/dt.
    evolves: bool = False
    #: A network's rule, as `nf.forms` states it.
    stated_rule: Any = None
    #: The shape of the flow's unknown, if that is not c itself.
    unknown_shape: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class DerivedSource:
    """The manufactured source -div(flux) + sum(reactions). `density` gives its strong form."""

    flux: Any
    reactions: list
    density: Callable[[], Any]


class _MeshCells(Places):
    def __init__(self, mesh: fd.MeshGeometry, cell_means: CellMeans) -> None:
        self.mesh, self.values, self.from_all_ranks = mesh, cell_means, mesh.comm.allgather

    def name(self, cell: int | None) -> str:
        centres = [self.values(x, "x") for x in fd.SpatialCoordinate(self.mesh)]
        return "" if cell is None else f"x = ({', '.join(f'{x[cell]:.3g}' for x in centres)})"


@singledispatch
def model_of(problem: Problem, mesh: fd.MeshGeometry) -> Model:
    raise InputError(f"Expected a PLaplaceProblem or a NetworkProblem, not {problem!r}.")


@model_of.register
def _elliptic(problem: EllipticProblem, mesh: fd.MeshGeometry) -> Model:
    x, time_dependent = fd.SpatialCoordinate(mesh), takes_time(problem)
    parts_at = _source_of(problem, mesh)
    stated, exact = law_of(problem, x), problem.exact(x)
    is_implied = exact is not None and type(problem).source is EllipticProblem.source

    parts = [] if is_implied else parts_at(0.0)
    if any(isinstance(part, Fluctuating) for part in parts):
        raise InputError("nf.Fluctuating needs a NetworkProblem, or a graph.")
    reactions = [scalar(p.a, mesh, "The reaction's a") for p in parts if isinstance(p, Reaction)]
    obstacles = [part for part in parts if isinstance(part, Obstacle)]
    sources = _checked(own := _sources_among(parts), mesh)
    # If only reactions and the inherited source are listed, the source is manufactured too.
    is_inherited = len(own) < 2 and all(map(is_derived, own)) and (reactions or (obstacles and own))
    if exact is not None and (is_implied or is_inherited):
        exact = scalar(exact, mesh, "The exact solution")
        terms = [a * exact for a in reactions]
        flux = with_constants(problem.exact_flux(x))
        sources = [
            DerivedSource(flux, terms, lambda: sum(terms, EllipticProblem.source(problem, x)))
        ]

    def loads(t: float) -> Loads:
        return Loads([_checked(_sources_among(parts_at(t)), mesh) if time_dependent else sources])

    return Model(
        problem,
        lambda cell_means: numerical(stated, _MeshCells(mesh, cell_means)),
        loads,
        stated,
        k=problem.flux_coefficient(x) if has_coefficient(problem) else None,
        reactions=reactions,
        time_dependent=time_dependent,
        obstacles=obstacles,
    )


def signature_of(problem: Problem, mesh: fd.MeshGeometry, t: float) -> Any:
    """It changes with any of the problem's data at time t, on this rank."""
    x = fd.SpatialCoordinate(mesh)
    is_default = type(problem).source is EllipticProblem.source  # which is slow to derive
    source = [problem.exact(x)] if is_default else source_at(problem, x, t)
    return signature([source, fixed_data(problem, x, source), mesh.coordinates], x)


def _source_of(problem: Any, mesh: fd.MeshGeometry) -> Callable[[float], list]:
    """Maps t to the parts of the source, and refuses other data that have changed by then."""
    x = fd.SpatialCoordinate(mesh)
    fixed = FixedData(problem, mesh, source_at(problem, x, 0.0)) if takes_time(problem) else None

    def parts_at(t: float) -> list:
        parts = source_at(problem, x, t)
        if fixed:
            fixed.require_unchanged(parts, t)
        return parts

    return parts_at


def source_at(problem: Any, x: Any, t: float) -> list:
    """The source is evaluated again at each time, so that Python's `math.sin(t)` works too."""
    if not takes_time(problem):
        return listed(problem.source(x))
    try:
        return listed(problem.source(x, fd.Constant(t)))
    except (TypeError, ValueError, AttributeError):  # `if t < 1` and NumPy need a number
        return listed(problem.source(x, float(t)))


def _sources_among(parts: list) -> list:
    return [part for part in parts if not isinstance(part, Reaction | Obstacle)]


@model_of.register
def _network(problem: FlowProblem, mesh: fd.MeshGeometry) -> Model:
    parts_at, time_dependent = _source_of(problem, mesh), takes_time(problem)
    x, diffusion = fd.SpatialCoordinate(mesh), diffusion_of(problem)
    r, rule = r_of(problem, x), rule_of(problem, x)

    def law(cell_means: CellMeans) -> CellLaw:
        values = r if isinstance(problem.r, float) else cell_means(r, "r")
        if (lowest := -largest(mesh.comm, -values)) < 0:
            raise InputError(f"r must not be negative, but falls to {lowest:g}.")
        if not lowest and isinstance(problem, VectorNetworkProblem):
            raise InputError("r must be positive, since m (x) m conducts in one direction only.")
        values = values if largest(mesh.comm, values) else 0.0
        dynamics = dynamics_of(rule, _MeshCells(mesh, cell_means), values)
        if diffusion and has_infinite_decay(dynamics):
            raise InputError(
                "With diffusion, dc/dt must stay finite as c tends to 0, or c could never grow "
                "where it had vanished. Write (c**2 + eps) ** (gamma / 2) for c ** gamma."
            )
        return dynamics

    def loads(t: float) -> Loads:
        parts = parts_at(t)
        given = next((part for part in parts if isinstance(part, Loads)), Loads([[]]))
        shared = _checked([part for part in parts if part is not given], mesh)
        return Loads([shared + _checked(each, mesh) for each in given.sources], given.weights)

    return Model(
        problem,
        law,
        loads,
        r=r,
        diffusion=diffusion,
        time_dependent=time_dependent,
        stated_rule=rule,
    )


@model_of.register
def _tensor_network(problem: TensorNetworkProblem, mesh: fd.MeshGeometry) -> Model:
    model, identity = _network(problem, mesh), tensor.identity(mesh.geometric_dimension)

    def law(cell_means: CellMeans) -> CellLaw:
        scalar = model.law(cell_means)
        return tensor.TensorMetabolism.of(scalar, scalar.r * identity)

    return replace(model, law=law, c_shape=identity.shape[:1])


@model_of.register
def _vector_network(problem: VectorNetworkProblem, mesh: fd.MeshGeometry) -> Model:
    """m descends half the energy, so in the terms of `fem/forms.py` its D^2 is twice as large."""
    model, identity = _network(problem, mesh), tensor.identity(mesh.geometric_dimension)

    def law(cell_means: CellMeans) -> CellLaw:
        scalar = model.law(cell_means)
        return VectorMetabolism(scalar, scalar.r * identity)

    def cost(size: Any, gamma: Any, nu: Any, eps: Any) -> Any:
        return nu / gamma * (size**2 + eps) ** gamma

    return replace(
        model,
        law=law,
        diffusion=math.sqrt(2) * model.diffusion,
        c_shape=identity.shape[:1],
        unknown_shape=(mesh.geometric_dimension,),
        stated_rule=rules.Cost(cost, lambda m: 0.5, **model.stated_rule.parameters),
    )


def listed(source: Any) -> list:
    if not isinstance(source, list | tuple):
        return [source]
    return [part for each in source for part in listed(each)]


def _checked(source: Any, mesh: fd.MeshGeometry) -> list:
    parts = listed(source)
    if any(isinstance(part, Loads) for part in parts):
        raise InputError("Only a NetworkProblem's source can have Loads, and only one set.")
    for term in (type(part) for part in parts if isinstance(part, Reaction | Obstacle)):
        raise InputError(f"nf.{term.__name__} needs a PLaplaceProblem. A network has none.")
    kept = PointSources | Fluctuating
    return [p if isinstance(p, kept) else scalar(p, mesh, "The source") for p in parts]

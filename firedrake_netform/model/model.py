"""Converts every kind of problem to a `Model`, so that the solvers need not distinguish them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, singledispatch
from typing import Any

import firedrake as fd
from ufl.classes import Zero

from .. import rules
from ..errors import InputError
from ..parallel import largest
from .conditions import Loads, Obstacle, PointSources, Reaction, Storage
from .fluctuation import Fluctuating
from .laws import Array, CellLaw, tensor
from .laws.affine import Affine
from .laws.stated import Places, numerical
from .laws.vector import VectorMetabolism
from .problem import (
    KINDS,
    EllipticProblem,
    FlowProblem,
    Problem,
    TensorNetworkProblem,
    VectorNetworkProblem,
    diffusion_of,
    has_coefficient,
    is_derived,
    law_of,
    map_of,
    r_of,
    rule_of,
)
from .rules.stated import dynamics_of, has_infinite_decay
from .signature import FixedData, fixed_data, signature
from .storage import stored_rate
from .time import depends_on_time, exact_rate, stated, takes_time
from .values import scalar, with_constants

#: Computes the cell means of a value. The string names the value in error messages.
CellMeans = Callable[[Any, str], Array]
#: What a source may list beside the sources themselves.
TERMS = Reaction | Obstacle | Storage
#: Stands for the source that `exact` implies, in a problem that defines none.
IMPLIED = "implied by `exact`"


@dataclass(frozen=True, eq=False)
class Model:
    """A problem's data on one mesh at the time `t`. `r` and `k` are as the problem returns them."""

    problem: Problem
    law: Callable[[CellMeans], CellLaw]
    #: Each is a list of UFL expressions, `PointSources` and `DerivedSource`s, and perhaps a
    #: `Fluctuating`.
    loads: Loads
    boundary: Any
    #: The law as an `EllipticProblem` states it, or None for a network.
    stated_law: Any = None
    affine: Affine = field(default_factory=Affine)
    r: Any = 0.0
    k: Any = None
    diffusion: float = 0.0
    #: A tensor c has a component for each matrix of `tensor.basis`.
    c_shape: tuple[int, ...] = ()
    #: The a of each term a u, or None if the model allows neither reactions nor Robin conditions.
    reactions: Sequence[Any] | None = None
    obstacles: Sequence[Obstacle] = ()
    storage: Storage | None = None
    #: Whether the equation has the term du/dt.
    evolves: bool = False
    #: A network's rule, as `nf.forms` states it.
    stated_rule: Any = None
    #: The shape of the flow's unknown, if that is not c itself.
    unknown_shape: tuple[int, ...] = ()
    t: float = 0.0
    #: Gives the fields that differ at another time, or is None if the problem has no time.
    changes: Callable[[float], dict[str, Any]] | None = None

    @property
    def time_dependent(self) -> bool:
        return self.changes is not None

    def at(self, t: float) -> Model:
        return replace(self, t=t, **self.changes(t)) if self.changes else self


@dataclass(frozen=True, eq=False)
class DerivedSource:
    """The manufactured source -div(flux) + sum(reactions). `density` gives its strong form."""

    flux: Any
    #: In time, the rate of the stored quantity is among them.
    reactions: list
    density: Callable[[], Any]


class MeshCells(Places):
    def __init__(self, mesh: fd.MeshGeometry, cell_means: CellMeans) -> None:
        self.mesh, self.values, self.from_all_ranks = mesh, cell_means, mesh.comm.allgather

    def name(self, cell: int | None) -> str:
        centres = [self.values(x, "x") for x in fd.SpatialCoordinate(self.mesh)]
        return "" if cell is None else f"x = ({', '.join(f'{x[cell]:.3g}' for x in centres)})"


@singledispatch
def model_of(problem: Problem, mesh: fd.MeshGeometry) -> Model:
    """The model at t = 0."""
    x = fd.SpatialCoordinate(mesh)
    first = _model_at(problem, mesh, source := _listed_source(problem, x, 0.0), 0.0)
    if not depends_on_time(problem):
        return first
    fixed = FixedData(problem, mesh, source)
    names = ["loads", "reactions", "obstacles"] + ["boundary"] * takes_time(problem, "boundary")
    names += ["k"] * takes_time(problem, "flux_coefficient")

    def changes(t: float) -> dict[str, Any]:
        fixed.require_unchanged(source := _listed_source(problem, x, t), t)
        now = _model_at(problem, mesh, source, t)
        if bool(now.obstacles) != bool(first.obstacles):
            raise InputError(
                f"An Obstacle comes or goes at t = {t:g}. List it at all times, and move its "
                "bound out of the way instead."
            )
        return {name: getattr(now, name) for name in names}

    return replace(first, changes=changes)


def _listed_source(problem: Problem, x: Any, t: float) -> list:
    """Without the source that `exact` implies by default, which is slow to derive."""
    is_default = type(problem).source is EllipticProblem.source
    is_implied = is_default and stated(problem, "exact", x, t) is not None
    return [IMPLIED] if is_implied else source_at(problem, x, t)


@singledispatch
def _model_at(problem: Problem, mesh: fd.MeshGeometry, parts: list, t: float) -> Model:
    """`parts` are those of the source."""
    raise InputError(f"Expected a {KINDS}, not {problem!r}.")


@_model_at.register
def _elliptic(problem: EllipticProblem, mesh: fd.MeshGeometry, parts: list, t: float) -> Model:
    x = fd.SpatialCoordinate(mesh)
    law, exact = law_of(problem, x), stated(problem, "exact", x, t)
    if any(isinstance(part, Fluctuating) for part in parts):
        raise InputError("nf.Fluctuating needs a NetworkProblem, or a graph.")
    reactions = [scalar(p.a, mesh, "The reaction's a") for p in parts if isinstance(p, Reaction)]
    obstacles = [part for part in parts if isinstance(part, Obstacle)]
    storages = (part for part in parts if isinstance(part, Storage))
    storage = next(storages, None)
    if next(storages, None):
        raise InputError("A source may list one nf.Storage. Add the quantities up in its function.")
    sources = [part for part in parts if not isinstance(part, TERMS)]
    # If only terms in u and the inherited source are listed, the source is manufactured too.
    is_implied = any(part is IMPLIED for part in parts)
    is_inherited = is_implied or (len(sources) < 2 and all(map(is_derived, sources)))
    if (
        exact is not None
        and is_inherited
        and (reactions or storage or is_implied or (obstacles and sources))
    ):
        exact = scalar(exact, mesh, "The exact solution")
        terms = [a * exact for a in reactions]
        if not isinstance(rate := exact_rate(problem, x, t), Zero):
            as_scalar = partial(_scalar_on, mesh)
            terms.append(
                stored_rate(storage, exact, as_scalar(rate, "The rate of `exact`"), as_scalar)
            )
        flux = with_constants(stated(problem, "exact_flux", x, t))
        sources = [
            DerivedSource(flux, terms, lambda: sum(terms, EllipticProblem.source(problem, x)))
        ]
    else:
        sources = _checked(sources, mesh)
    return Model(
        problem,
        law_on(mesh, law),
        Loads([sources]),
        stated(problem, "boundary", x, t),
        law,
        map_of(problem, x),
        k=stated(problem, "flux_coefficient", x, t) if has_coefficient(problem) else None,
        reactions=reactions,
        obstacles=obstacles,
        storage=storage,
    )


def law_on(mesh: fd.MeshGeometry, stated_law: Any) -> Callable[[CellMeans], CellLaw]:
    return lambda cell_means: numerical(stated_law, MeshCells(mesh, cell_means))


def _scalar_on(mesh: fd.MeshGeometry, value: Any, what: str) -> Any:
    return scalar(value, mesh, what)


def all_data(problem: Problem, mesh: fd.MeshGeometry, t: float) -> list:
    """What the problem's methods return at time t."""
    x = fd.SpatialCoordinate(mesh)
    source = _listed_source(problem, x, t)
    names = [name for name in ("boundary", "flux_coefficient") if takes_time(problem, name)]
    names += ["exact"] * any(part is IMPLIED for part in source)
    timed = [stated(problem, name, x, t) for name in names]
    return [source, timed, fixed_data(problem, x, source, t), mesh.coordinates]


def signature_of(problem: Problem, mesh: fd.MeshGeometry, t: float) -> Any:
    """It changes with any of the problem's data at time t, on this rank."""
    return signature(all_data(problem, mesh, t), fd.SpatialCoordinate(mesh))


def source_at(problem: Any, x: Any, t: float) -> list:
    return listed(stated(problem, "source", x, t))


@_model_at.register
def _network(problem: FlowProblem, mesh: fd.MeshGeometry, parts: list, t: float) -> Model:
    x, diffusion = fd.SpatialCoordinate(mesh), diffusion_of(problem)
    r, rule = r_of(problem, x), rule_of(problem, x)

    def law(cell_means: CellMeans) -> CellLaw:
        values = r if isinstance(problem.r, float) else cell_means(r, "r")
        if (lowest := -largest(mesh.comm, -values)) < 0:
            raise InputError(f"r must not be negative, but falls to {lowest:g}.")
        if not lowest and isinstance(problem, VectorNetworkProblem):
            raise InputError("r must be positive, since m (x) m conducts in one direction only.")
        values = values if largest(mesh.comm, values) else 0.0
        dynamics = dynamics_of(rule, MeshCells(mesh, cell_means), values)
        if diffusion and has_infinite_decay(dynamics):
            raise InputError(
                "With diffusion, dc/dt must stay finite as c tends to 0, or c could never grow "
                "where it had vanished. Write (c**2 + eps) ** (gamma / 2) for c ** gamma."
            )
        return dynamics

    given = next((part for part in parts if isinstance(part, Loads)), Loads([[]]))
    shared = _checked([part for part in parts if part is not given], mesh)
    return Model(
        problem,
        law,
        Loads([shared + _checked(each, mesh) for each in given.sources], given.weights),
        stated(problem, "boundary", x, t),
        r=r,
        diffusion=diffusion,
        stated_rule=rule,
    )


@_model_at.register
def _tensor_network(
    problem: TensorNetworkProblem, mesh: fd.MeshGeometry, parts: list, t: float
) -> Model:
    model, identity = _network(problem, mesh, parts, t), tensor.identity(mesh.geometric_dimension)

    def law(cell_means: CellMeans) -> CellLaw:
        scalar = model.law(cell_means)
        return tensor.TensorMetabolism.of(scalar, scalar.r * identity)

    return replace(model, law=law, c_shape=identity.shape[:1])


@_model_at.register
def _vector_network(
    problem: VectorNetworkProblem, mesh: fd.MeshGeometry, parts: list, t: float
) -> Model:
    """m descends half the energy, so in the terms of `fem/forms.py` its D^2 is twice as large."""
    model, identity = _network(problem, mesh, parts, t), tensor.identity(mesh.geometric_dimension)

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
    for term in (type(part) for part in parts if isinstance(part, TERMS)):
        raise InputError(
            f"nf.{term.__name__} needs a PLaplaceProblem or a FluxProblem, and no network."
        )
    kept = PointSources | Fluctuating
    return [p if isinstance(p, kept) else scalar(p, mesh, "The source") for p in parts]

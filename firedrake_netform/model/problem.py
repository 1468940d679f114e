"""The problem contract: a mesh, data and boundary conditions. It knows nothing of solvers."""

from __future__ import annotations

import inspect
import math
import numbers
import warnings
from typing import Any

import firedrake as fd
from ufl.classes import Label, Variable
from ufl.domain import extract_unique_domain

from .. import laws, rules
from .._compat import old_names_in
from ..errors import InputError
from ..mesh import surface
from . import idle, spelling
from .conditions import Dirichlet
from .laws.affine import Affine, affine_of, plain
from .laws.stated import is_infinite, mu_in_ufl
from .parameters import FlowParameters, NetworkParameters, Parametrised
from .spelling import METHODS
from .time import default_in_time, exact_rate, stated, takes_time
from .values import scalar, with_constants

COEFFICIENT = "The flux coefficient"
KINDS = "PLaplaceProblem, FluxProblem, NetworkProblem or RuleProblem"


class Problem(Parametrised):
    """What networks and p-Laplace problems share. `x` is the mesh's `SpatialCoordinate`."""

    #: Whether the solver reads `diffusion` and `flux_coefficient`. They are ordinary user
    #: attributes in the other kind of problem, and in a run stored by release 0.1.
    _diffuses = _has_coefficient = False

    @property
    def name(self) -> str:
        """The case's name in tables. A subclass may set `name = "..."`."""
        return vars(self).get("name", type(self).__name__)

    @name.setter
    def name(self, value: str) -> None:
        vars(self)["name"] = value

    def mesh(self, level: int) -> fd.MeshGeometry:
        """The mesh at a level of refinement, from 0."""
        raise InputError(f"{self.name} has no mesh. Define `mesh(self, level)` or give a mesh.")

    def source(self, x: Any) -> Any:
        """A number, an expression, a Function, a dict by region, `PointSources`, or a list.

        A network's may be `Loads` of these, and any other problem's list may hold a `Reaction`.
        """
        return 0.0

    @default_in_time
    def boundary(self, x: Any, t: Any = None) -> dict[Any, Any]:
        """`Dirichlet`, `Flux` or `Robin` by tag, name, test on x, or `At`.

        Whatever is not listed carries no flux. Your own takes t only if it depends on time.
        """
        exact = stated(self, "exact", x, t)
        return {} if exact is None else {"on_boundary": Dirichlet(exact)}

    def exact(self, x: Any) -> Any:
        """The exact u, if it is known. It may be `exact(self, x, t)`."""
        return None

    def initial_conductivity(self, x: Any) -> Any:
        """Where the flow starts."""
        return 1.0

    def expected_cells(self, level: int) -> float | None:
        """The size of `mesh(level)`, if that is known without building it."""
        return None

    def check(self) -> None:
        super().check()
        spelling.require_signatures(self)
        read = [
            *METHODS,
            *["law"] * isinstance(self, FluxProblem),
            *["rule"] * isinstance(self, RuleProblem),
        ]
        idle.warn_of_idle_members(self, read + ["flux_coefficient"] * has_coefficient(self))


class FlowProblem(Problem, FlowParameters):
    """What networks share, however they adapt."""

    diffusion: float = 0.0
    _diffuses = True

    def check(self) -> None:
        super().check()
        kinds = [
            each.__name__
            for each in (RuleProblem, TensorNetworkProblem, VectorNetworkProblem)
            if isinstance(self, each)
        ]
        if kinds[1:]:
            raise InputError(f"{self.name} cannot be both a {kinds[0]} and a {kinds[1]}.")
        if inspect.isroutine(self.r):
            spelling.require_signatures(self, ["r"])
        if diffusion_of(self):
            spelling.warn_if_diffusion_has_two_meanings(self)
            self.require("diffusion", 0 < self.diffusion < math.inf, "zero or positive, and finite")
        elif not isinstance(self.diffusion, numbers.Real | fd.Constant) and not spelling.is_used(
            "diffusion", type(self)
        ):
            warnings.warn(
                f"{self.name}'s `diffusion` is ignored: it must be a number.", stacklevel=2
            )
        if hasattr(self, "exponent") and inspect.ismethod(self.exponent):
            raise InputError("`exponent` belongs to a PLaplaceProblem. A network has `gamma`.")
        if type(self).exact is not Problem.exact and type(self).source is Problem.source:
            raise InputError("A network's source cannot be derived from `exact`. Define `source`.")


class NetworkProblem(FlowProblem, NetworkParameters):
    """`-div((c + r) grad u) = S`, and `dc/dt = |grad u|^2 - nu (c^2 + eps)^(gamma/2 - 1) c`.

    `diffusion` = D adds D^2 laplace(c) to dc/dt. `r` and `nu` may be methods such as `r(self, x)`,
    and `source` and `boundary` may take t. Its other methods are those of a `PLaplaceProblem`,
    without `exponent`, `flux_coefficient` and `exact_flux`.
    """

    def check(self) -> None:
        super().check()
        if isinstance(self, RuleProblem):
            return
        spelling.refuse_misspelt_overrides(type(self), NetworkProblem, PLaplaceProblem)
        if inspect.isroutine(self.nu):
            spelling.require_signatures(self, ["nu"])
        if diffusion_of(self) and self.gamma < 1:
            self.require("eps", self.eps > 0, "positive with diffusion and gamma < 1")


class RuleProblem(FlowProblem):
    """`-div((c + r) grad u) = S`, where c adapts by `rule`.

    It has the methods of a `NetworkProblem`, and its `r`, `t_end` and `diffusion`.
    """

    def rule(self, x: Any) -> rules.Rule | rules.Cost | dict[Any, rules.Rule | rules.Cost]:
        """A `Rule`, a `Cost`, one of `nf.rules`, or a dict of these with a key for every region."""
        raise InputError(f"{self.name} has no rule. Define `rule(self, x)`.")

    def check(self) -> None:
        super().check()
        spelling.refuse_misspelt_overrides(type(self), RuleProblem, PLaplaceProblem)
        spelling.require_signatures(self, ["rule"])
        idle.warn_of_idle_parameters(self, ("gamma", "nu", "eps"))


class VectorNetworkProblem(NetworkProblem):
    """Hu and Cai's model, `-div((m (x) m + r I) grad u) = S` with a vector m and r > 0.

    `dm/dt = (m . grad u) grad u - nu (|m|^2 + eps)^(gamma - 1) m + D^2 laplace(m)`.
    """

    def initial_conductivity(self, x: Any) -> Any:
        """The vector m at the start. By default it has length 1, and all components equal."""
        return [len(x) ** -0.5] * len(x)

    def check(self) -> None:
        super().check()
        if self.gamma < 1:
            self.require("eps", self.eps > 0, "positive for a vector with gamma < 1")


class TensorNetworkProblem(NetworkProblem):
    """`-div((C + r I) grad u) = S`, with a symmetric matrix C.

    `dC/dt = grad u (x) grad u - nu (|C|^2 + eps)^(gamma/2 - 1) C`.

    `|C|` is the Frobenius norm. `initial_conductivity` gives a matrix, or a multiple of I.
    """

    def check(self) -> None:
        super().check()
        if self.gamma <= 1:
            self.require("eps", self.eps > 0, "positive for a tensor with gamma <= 1")


class EllipticProblem(Problem):
    """What the equations for u alone share, whatever their law."""

    _has_coefficient = True

    def flux_coefficient(self, x: Any) -> Any:
        """k > 0: a number, an expression, a Function, or a dict by region. It may take t too."""
        return 1.0

    @default_in_time
    def source(self, x: Any, t: Any = None) -> Any:
        """A value, `PointSources`, or a list of these, a `Reaction`, an `Obstacle` and a `Storage`.

        A value may be a `Picture`. A network's source may be `Loads`, or list a `Fluctuating`.
        The default is the source that `exact` implies, or else zero. Your own takes t only if it
        depends on time.
        """
        if stated(self, "exact", x, t) is None:
            return 0.0
        flux = with_constants(stated(self, "exact_flux", x, t))
        source = surface.source_of(flux, extract_unique_domain(x)) + exact_rate(self, x, t)
        return Variable(source, _Derived())

    @default_in_time
    def exact_flux(self, x: Any, t: Any = None) -> Any:
        """The flux `k mu(|grad u|) grad u` of the exact solution."""
        mesh = extract_unique_domain(x)
        # Adding 0 |x|^2 ties a constant to the mesh, so that it has a gradient.
        exact = stated(self, "exact", x, t) + fd.Constant(0.0) * fd.dot(x, x)
        gradient = surface.gradient(exact, mesh)
        flux = conductivity_under(gradient, self, x) * surface.tangential(
            map_of(self, x).flux(gradient), mesh
        )
        if not has_coefficient(self):
            return flux
        return scalar(stated(self, "flux_coefficient", x, t), mesh, COEFFICIENT) * flux


class PLaplaceProblem(EllipticProblem):
    """`-div(k |grad u|^(p - 2) grad u) + a u = S`. Subclass it, and define the methods you need."""

    p: float = 4.0

    def exponent(self, x: Any) -> Any:
        """The exponent, which may vary in space."""
        return self.p

    def check(self) -> None:
        super().check()
        spelling.refuse_misspelt_overrides(type(self), PLaplaceProblem, NetworkProblem)
        if callable(self.p):
            raise InputError("p must be a number. For one that varies, define `exponent(self, x)`.")
        self.require("p", self.p >= 1, "above 1, or exactly 1")


class FluxProblem(EllipticProblem):
    """`-div(k mu(|grad u|) grad u) + a u = S`, for the mu of `law`.

    Its other methods are those of a `PLaplaceProblem`, without `exponent`.
    """

    def law(self, x: Any) -> laws.Law | dict[Any, laws.Law]:
        """One of `nf.laws`, your own `Law`, or a dict of these with a key for every region."""
        raise InputError(f"{self.name} has no law. Define `law(self, x)`.")

    def check(self) -> None:
        super().check()
        spelling.refuse_misspelt_overrides(type(self), FluxProblem, NetworkProblem)
        spelling.require_signatures(self, ["law"])
        if spelling.is_idle("exponent", type(self)):
            raise InputError("A FluxProblem has no `exponent`. Use the law nf.laws.Power(p).")


def law_of(problem: Any, x: Any) -> Any:
    """The law that an `EllipticProblem` states, without its map of the gradient."""
    law: Any = (
        plain(problem.law(x))
        if isinstance(problem, FluxProblem)
        else laws.Power(problem.exponent(x))
    )
    parts = law.values() if isinstance(law, dict) else ()
    if parts and all(isinstance(part, laws.Power) and not is_infinite(part) for part in parts):
        return laws.Power({key: part.p for key, part in law.items()})
    return law


def map_of(problem: Any, x: Any) -> Affine:
    """That map. On a surface, only the tangential part of a shift acts."""
    if not isinstance(problem, FluxProblem):
        return Affine()
    mesh = extract_unique_domain(x)
    found = affine_of(problem.law(x), len(x), lambda value, what: scalar(value, mesh, what))
    return found if found.b is None else Affine(found.A, surface.tangential(found.b, mesh))


def bounds_the_gradient(problem: Any, x: Any) -> bool:
    """Whether its steady state is one of optimal transport."""
    if isinstance(problem, EllipticProblem):
        return is_infinite(law_of(problem, x))
    rule = rule_of(problem, x)
    gamma = rule.parameters["gamma"] if isinstance(rule, rules.Metabolic) else None
    return isinstance(gamma, numbers.Real) and gamma == 1


def require_one_steady_state(problem: Problem) -> None:
    if isinstance(problem, VectorNetworkProblem):
        raise InputError(
            "The vector model's steady state depends on the way there. "
            'Use method="flow" with t_end = inf.'
        )
    if isinstance(problem, RuleProblem):
        return  # only its formulas can tell
    if isinstance(problem, NetworkProblem) and problem.gamma < 1:
        raise InputError(
            f"With gamma = {problem.gamma:g} the steady state depends on the way there. "
            'Use method="flow", or a gamma of 1 or more.'
        )


def _at(value: Any, x: Any) -> Any:
    return value(x) if callable(value) and not hasattr(value, "ufl_shape") else value


def r_of(problem: Any, x: Any) -> Any:
    """A network's background conductivity, which may be a value or a method."""
    return _at(problem.r, x)


def rule_of(problem: Any, x: Any) -> Any:
    """How a `FlowProblem` adapts. For a tensor or a vector, it is the scalar model's rule."""
    if isinstance(problem, RuleProblem):
        return problem.rule(x)
    return rules.Metabolic(problem.gamma, _at(problem.nu, x), problem.eps)


def conductivity_under(gradient: Any, problem: Any, x: Any) -> Any:
    """mu(|gradient|) in UFL, point by point."""
    mesh = extract_unique_domain(x)
    # The shift keeps mu and its derivative finite where the gradient vanishes.
    s = fd.sqrt(map_of(problem, x).square(gradient) + 1e-100)
    return mu_in_ufl(law_of(problem, x), s, lambda value, what: scalar(value, mesh, what))


class _Derived(Label):
    """Labels the manufactured source, so that it can be recognised in a subclass's list."""


def is_derived(source: Any) -> bool:
    return isinstance(source, Variable) and isinstance(source.label(), _Derived)


def has_coefficient(problem: Any) -> bool:
    """Whether a p-Laplace problem overrides `flux_coefficient` with a method of x."""
    if not problem._has_coefficient:
        return False
    method = problem.flux_coefficient
    is_own = getattr(method, "__func__", None) is not PLaplaceProblem.flux_coefficient
    return (
        inspect.isroutine(method)
        and is_own
        and spelling.accepts(method, 1 + takes_time(problem, "flux_coefficient"))
    )


def diffusion_of(problem: Any) -> float:
    """Return D, or zero unless the problem is a network whose `diffusion` is a number."""
    if not problem._diffuses:
        return 0.0
    value = problem.diffusion
    return float(value) if isinstance(value, numbers.Real | fd.Constant) else 0.0


__getattr__ = old_names_in(__name__)

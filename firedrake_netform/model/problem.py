"""The problem contract: a mesh, data and boundary conditions. It knows nothing of solvers."""

from __future__ import annotations

import dis
import inspect
import math
import numbers
import warnings
from collections.abc import Iterator
from types import CodeType
from typing import Any

import firedrake as fd
from ufl.classes import Label, Variable
from ufl.domain import extract_unique_domain

from ..errors import InputError, nearest
from ..mesh import surface
from .conditions import Dirichlet
from .parameters import NetworkParameters, Parametrised
from .values import scalar, with_constants

METHODS = ("mesh", "source", "boundary", "exact", "initial_conductivity", "exponent")
#: Older programs may use these names for their own ends, so a near miss is only warned of.
LATER_NAMES = ("diffusion", "flux_coefficient")
COEFFICIENT = "The flux coefficient"
TWO_MEANINGS = "`diffusion` may have two meanings"


class Problem(Parametrised):
    """What networks and p-Laplace problems share. `x` is the mesh's `SpatialCoordinate`."""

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

        A network's may be `Loads` of these, and a p-Laplace problem's list may hold a `Reaction`.
        """
        return 0.0

    def boundary(self, x: Any) -> dict[Any, Any]:
        """`Dirichlet`, `Flux` or `Robin` by tag, name, test on x, or `At`.

        Whatever is not listed carries no flux.
        """
        exact = self.exact(x)
        return {} if exact is None else {"on_boundary": Dirichlet(exact)}

    def exact(self, x: Any) -> Any:
        """The exact u, if it is known."""
        return None

    def initial_conductivity(self, x: Any) -> Any:
        """Where the flow starts."""
        return 1.0

    def expected_cells(self, level: int) -> float | None:
        """The size of `mesh(level)`, if that is known without building it."""
        return None

    def check(self) -> None:
        super().check()
        _require_signatures(self)
        _refuse_misspelt_overrides(type(self))
        _warn_of_an_idle_coefficient(self)


class NetworkProblem(Problem, NetworkParameters):
    """-div((c + r) grad u) = S, and dc/dt = |grad u|^2 - nu (c^2 + eps)^(gamma/2 - 1) c.

    `diffusion` = D adds D^2 laplace(c) to dc/dt. `r` may be a method `r(self, x)`, and the source
    may be `source(self, x, t)`. Its other methods are those of a `PLaplaceProblem`, without
    `exponent`, `flux_coefficient` and `exact_flux`.
    """

    diffusion: float = 0.0
    #: False for a run that was stored when `diffusion` could only be a name of the user's own.
    _diffuses = True

    def check(self) -> None:
        super().check()
        if diffusion_of(self):
            _warn_if_diffusion_has_two_meanings(self)
            self.require("diffusion", 0 < self.diffusion < math.inf, "zero or positive, and finite")
            if self.gamma < 1:
                self.require("eps", self.eps > 0, "positive with diffusion and gamma < 1")
        elif not isinstance(self.diffusion, numbers.Real | fd.Constant) and not _is_used(
            "diffusion", _own_classes(type(self))
        ):
            warnings.warn(
                f"{self.name}'s `diffusion` is ignored: it must be a number.", stacklevel=2
            )
        if hasattr(self, "exponent") and inspect.ismethod(self.exponent):
            raise InputError("`exponent` belongs to a PLaplaceProblem. A network has `gamma`.")
        if type(self).exact is not Problem.exact and type(self).source is Problem.source:
            raise InputError("A network's source cannot be derived from `exact`. Define `source`.")


class TensorNetworkProblem(NetworkProblem):
    """-div((C + r I) grad u) = S, and dC/dt = grad u (x) grad u - nu (|C|^2 + eps)^(gamma/2 - 1) C.

    |C| is the Frobenius norm. `initial_conductivity` gives a matrix, or a multiple of I.
    """

    def check(self) -> None:
        super().check()
        if self.gamma <= 1:
            self.require("eps", self.eps > 0, "positive for a tensor with gamma <= 1")


class PLaplaceProblem(Problem):
    """-div(k |grad u|^(p - 2) grad u) + a u = S. Subclass it, and define the methods you need."""

    p: float = 4.0
    #: False for a run that was stored when `flux_coefficient` could only be the user's own name.
    _has_coefficient = True

    def flux_coefficient(self, x: Any) -> Any:
        """k > 0: a number, an expression, a Function, or a dict by region."""
        return 1.0

    def exponent(self, x: Any) -> Any:
        """The exponent, which may vary in space."""
        return self.p

    def source(self, x: Any) -> Any:
        """A value, `PointSources`, or a list of these and a `Reaction`. A network's may be `Loads`.

        The default is the source that `exact` implies, or else zero.
        """
        if self.exact(x) is None:
            return 0.0
        flux = with_constants(self.exact_flux(x))
        return Variable(surface.source_of(flux, extract_unique_domain(x)), _Derived())

    def exact_flux(self, x: Any) -> Any:
        """k |grad u|^(p - 2) grad u of the exact solution."""
        # Adding 0 |x|^2 ties a constant to the mesh, so that it has a gradient.
        tied = self.exact(x) + fd.Constant(0.0) * fd.dot(x, x)
        gradient = surface.gradient(tied, extract_unique_domain(x))
        p = self.exponent(x)
        p = fd.Constant(p) if isinstance(p, numbers.Real) else p  # or p = 4 gets its own kernel
        # The shift keeps the power and its derivative finite where the gradient vanishes.
        flux = (fd.dot(gradient, gradient) + 1e-100) ** (p / 2 - 1) * gradient
        if not has_coefficient(self):
            return flux
        return scalar(self.flux_coefficient(x), extract_unique_domain(x), COEFFICIENT) * flux

    def check(self) -> None:
        super().check()
        if callable(self.p):
            raise InputError("p must be a number. For one that varies, define `exponent(self, x)`.")
        self.require("p", 1 < self.p < math.inf, "above 1 and finite")


class _Derived(Label):
    """Marks the source that `exact` implies, so that it is known in a subclass's list."""


def is_derived(source: Any) -> bool:
    return isinstance(source, Variable) and isinstance(source.label(), _Derived)


def has_coefficient(problem: Problem) -> bool:
    """A `flux_coefficient` that is no method of x, or is a network's, is the user's own."""
    if not (isinstance(problem, PLaplaceProblem) and problem._has_coefficient):
        return False
    method = problem.flux_coefficient
    if (
        not inspect.isroutine(method)
        or getattr(method, "__func__", None) is PLaplaceProblem.flux_coefficient
    ):
        return False
    try:
        inspect.signature(method).bind(None)
    except TypeError:
        return False
    return True


def _warn_of_an_idle_coefficient(problem: Problem) -> None:
    own = _own_classes(type(problem))
    is_set = any("flux_coefficient" in vars(each) for each in own)
    if is_set and not has_coefficient(problem) and not _is_used("flux_coefficient", own):
        warnings.warn(
            f"{problem.name}'s `flux_coefficient` is ignored: it must be a PLaplaceProblem's "
            "method, `def flux_coefficient(self, x)`.",
            stacklevel=2,
        )


def _warn_if_diffusion_has_two_meanings(problem: Problem) -> None:
    """In release 0.1 the name was free for a number of the user's own."""
    readers = {
        code.co_qualname
        for code in _codes(_own_classes(type(problem)))
        for step in dis.get_instructions(code)
        if step.opname in ("LOAD_ATTR", "LOAD_CONST") and step.argval == "diffusion"
    }
    if readers:
        warnings.warn(
            f"{TWO_MEANINGS} in {problem.name}: {min(readers)} reads it, and since release 0.2 it "
            "is also the D that adds D^2 laplace(c) to the flow. If it is a number of your own, "
            "rename it, say to `my_diffusion`: then c does not diffuse, as in release 0.1.",
            stacklevel=2,
        )


def diffusion_of(problem: Problem) -> float:
    """D. A `diffusion` that is no number, or is not a network's, is the user's own."""
    if not (isinstance(problem, NetworkProblem) and problem._diffuses):
        return 0.0
    value = problem.diffusion
    return float(value) if isinstance(value, numbers.Real | fd.Constant) else 0.0


def takes_time(problem: Problem) -> bool:
    """Whether the source has a second argument that is required, or is called t."""
    later = list(inspect.signature(problem.source).parameters.values())[1:2]
    return any(
        argument.name == "t"
        or (argument.default is argument.empty and argument.kind is argument.POSITIONAL_OR_KEYWORD)
        for argument in later
    )


def _refuse_misspelt_overrides(cls: type[Problem]) -> None:
    """A misspelt `source` or `gamma` would silently leave the default in force."""
    kinds: list[type[Problem]] = [PLaplaceProblem, NetworkProblem]
    kind, other_kind = kinds if issubclass(cls, PLaplaceProblem) else reversed(kinds)
    own_classes = _own_classes(cls)
    for each in own_classes:
        inherited = [
            *METHODS,
            *(name for parent in each.__mro__[1:] for name in _parameters(parent)),
        ]
        for name, value in vars(each).items():
            if name.startswith("_") or name in (*inherited, *dir(kind)):
                continue
            meant = _meant(name, METHODS if inspect.isfunction(value) else inherited)
            if not meant and kind is PLaplaceProblem:
                meant = nearest(name, ["flux_coefficient"], cutoff=0.75)
            if name in other_kind.parameter_types() and not _is_used(name, own_classes):
                _object_to(
                    name,
                    f"{each.__name__} sets `{name}`, which belongs to a {other_kind.__name__}. "
                    f"A {kind.__name__} has {', '.join(kind.parameter_types())}.",
                )
            if meant and meant not in vars(each) and not _is_used(name, own_classes):
                _object_to(
                    meant,
                    f"{each.__name__} defines `{name}`, which nothing uses. Did you mean "
                    f"`{meant}`? If not, start its name with an underscore.",
                )


def _object_to(name: str, message: str) -> None:
    if name not in LATER_NAMES:
        raise InputError(message)
    warnings.warn(message, stacklevel=2)


def _own_classes(cls: type[Problem]) -> list[type]:
    given = (*PLaplaceProblem.__mro__, *TensorNetworkProblem.__mro__)
    return [each for each in cls.__mro__ if each not in given]


def _parameters(cls: type) -> list[str]:
    return list(cls.parameter_types()) if issubclass(cls, Parametrised) else []


def _require_signatures(problem: Problem) -> None:
    for name in (name for name in METHODS if hasattr(problem, name)):
        try:
            arguments = 2 if name == "source" and takes_time(problem) else 1
            inspect.signature(getattr(problem, name)).bind(*[None] * arguments)
        except TypeError:
            argument = "level" if name == "mesh" else "x"
            raise InputError(
                f"`{name}` must be a method: `def {name}(self, {argument})`."
            ) from None


def _meant(name: str, known: Any) -> str | None:
    # `boundary_conditions`, `get_mesh` and `exact_solution` hold the right word.
    words = name.lower().split("_")
    held = [candidate for candidate in known if candidate in METHODS and candidate in words]
    return nearest(name, known, cutoff=0.75) or next(iter(held), None)


def _is_used(name: str, classes: list[type]) -> bool:
    """Whether any method of the classes mentions the attribute, as it would a helper."""
    return any(name in code.co_names for code in _codes(classes))


def _codes(classes: list[type]) -> Iterator[CodeType]:
    """Those of the classes' methods and properties, and of the functions defined inside them."""
    members = (value for each in classes for value in vars(each).values())
    functions = (inspect.unwrap(getattr(m, "fget", getattr(m, "func", m))) for m in members)
    codes = [function.__code__ for function in functions if inspect.isfunction(function)]
    for code in codes:
        yield code
        codes.extend(constant for constant in code.co_consts if inspect.iscode(constant))

"""Checks for mistakes in a user's problem class that would otherwise be silently ignored."""

from __future__ import annotations

import dis
import inspect
import warnings
from collections.abc import Iterator, Sequence
from types import CodeType
from typing import Any

from ..errors import InputError, nearest
from .laws.tracing import STORAGE_ADVICE, reads_u
from .parameters import Parametrised
from .time import ONLY_THESE, takes_time

METHODS = ("mesh", "source", "boundary", "exact", "initial_conductivity", "exponent")
#: User code may use these names for other purposes, so a likely misspelling only gives a warning.
LATER_NAMES = ("diffusion", "flux_coefficient")
TWO_MEANINGS = "`diffusion` may have two meanings"


def refuse_misspelt_overrides(cls: type, kind: Any, other_kind: Any) -> None:
    """A misspelt `source` or `gamma` would leave the default of the base class `kind` in force."""
    later = [name for name in LATER_NAMES if callable(getattr(kind, name, None))]
    for each in _user_classes(cls):
        inherited = [
            *METHODS,
            *(name for parent in each.__mro__[1:] for name in _parameters(parent)),
        ]
        for name, value in vars(each).items():
            if name.startswith("_") or name in (*inherited, *dir(kind)) or is_used(name, cls):
                continue
            if name in other_kind.parameter_types():
                _raise_or_warn(
                    name,
                    f"{each.__name__} sets `{name}`, which belongs to a {other_kind.__name__}. "
                    f"A {kind.__name__} has {', '.join(kind.parameter_types()) or 'a `law`'}.",
                )
            meant = _intended_name(name, METHODS if inspect.isfunction(value) else inherited)
            if (meant := meant or _intended_name(name, later)) and meant not in vars(each):
                _raise_or_warn(
                    meant,
                    f"{each.__name__} defines `{name}`, which nothing uses. Did you mean "
                    f"`{meant}`? If not, start its name with an underscore.",
                )


def accepts(function: Any, arguments: int) -> bool:
    """Whether it can be called with so many arguments."""
    try:
        inspect.signature(function).bind(*[None] * arguments)
    except TypeError:
        return False
    return True


def require_signatures(problem: Any, names: Sequence[str] = METHODS) -> None:
    for name in (name for name in names if hasattr(problem, name)):
        method = getattr(problem, name)
        if not accepts(method, 1 + takes_time(problem, name)):
            argument, hint = "level" if name == "mesh" else "x", ""
            if name in ("boundary", "exact"):
                hint = f" In time it is `def {name}(self, x, t)`."
            elif name != "source" and accepts(method, 2):
                hint = f" {STORAGE_ADVICE if reads_u(method) else ONLY_THESE}"
            raise InputError(f"`{name}` must be a method: `def {name}(self, {argument})`.{hint}")


def warn_if_diffusion_has_two_meanings(problem: Any) -> None:
    """Warn if the user's methods read `diffusion`, since they may not mean the coefficient D."""
    readers = {
        code.co_qualname
        for code in _code_objects(_user_classes(type(problem)))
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


def is_used(name: str, cls: type) -> bool:
    """Whether any of the user's own methods refers to the attribute `name`."""
    return any(name in code.co_names for code in _code_objects(_user_classes(cls)))


def is_idle(name: str, cls: type) -> bool:
    """Whether the user's classes define the attribute `name`, and never refer to it."""
    return any(name in vars(each) for each in _user_classes(cls)) and not is_used(name, cls)


def own_members(cls: type) -> dict[str, Any]:
    """The public attributes that the user's classes define."""
    members = (vars(each).items() for each in reversed(_user_classes(cls)))
    return {name: value for items in members for name, value in items if name[0] != "_"}


def _raise_or_warn(name: str, message: str) -> None:
    if name not in LATER_NAMES:
        raise InputError(message)
    warnings.warn(message, stacklevel=2)


def _user_classes(cls: type) -> list[type]:
    return [each for each in cls.__mro__[:-1] if not each.__module__.startswith(f"{__package__}.")]


def _parameters(cls: type) -> list[str]:
    return list(cls.parameter_types()) if issubclass(cls, Parametrised) else []


def _intended_name(name: str, known: Any) -> str | None:
    # Names such as `boundary_conditions`, `get_mesh` and `exact_solution` contain the intended one.
    words = name.lower().split("_")
    contained = [candidate for candidate in known if candidate in METHODS and candidate in words]
    return nearest(name, known, cutoff=0.75) or next(iter(contained), None)


def _code_objects(classes: list[type]) -> Iterator[CodeType]:
    """Yield the code of the classes' methods and properties, and of their nested functions."""
    members = (value for each in classes for value in vars(each).values())
    functions = (inspect.unwrap(getattr(m, "fget", getattr(m, "func", m))) for m in members)
    codes = [function.__code__ for function in functions if inspect.isfunction(function)]
    for code in codes:
        yield code
        codes.extend(constant for constant in code.co_consts if inspect.iscode(constant))

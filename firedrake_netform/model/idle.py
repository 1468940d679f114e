"""Warns of what a user's class defines as if the solver would read it, though nothing does."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Collection
from typing import Any

from ..laws import Law
from ..rules import Cost, Rule
from . import spelling
from .conditions import Dirichlet, Flux, Loads, Obstacle, PointSources, Reaction, Robin, Storage
from .fluctuation import Fluctuating
from .laws.tracing import STORAGE_ADVICE, reads_u

IN_SOURCE, IN_BOUNDARY = "List it in `source`.", "Return it from `boundary`."
AS_LAW = "Only an nf.FluxProblem has a law, which its method `law` returns."
AS_RULE = "Only an nf.RuleProblem has a cost or a rule, which its method `rule` returns."
#: By the words in a name, where such a thing belongs.
ADVICE = {
    word: advice
    for words, advice in {
        "obstacle": "List nf.Obstacle in `source`.",
        "reaction absorption": "List nf.Reaction in `source`.",
        "load loads sink sinks rhs forcing fluctuating fluctuation": IN_SOURCE,
        "dirichlet neumann robin bc bcs": IN_BOUNDARY,
        "law mu viscosity": AS_LAW,
        "coefficient conductivity permeability diffusivity": (
            "A network has `r` and `initial_conductivity`, and any other problem the method "
            "`flux_coefficient(self, x)`."
        ),
        "cost rule mobility metabolic metabolism decay": AS_RULE,
        "storage capacity": "List nf.Storage in `source`.",
        "anisotropy": "Return nf.laws.Anisotropic from an nf.FluxProblem's `law`.",
        "initial u0": "A network starts from `initial_conductivity`, and nf.evolve from `initial`.",
    }.items()
    for word in words.split()
}
#: Single letters count only as methods of x.
SYMBOLS = {"k": ["coefficient"], "f": ["rhs"], "S": ["rhs"], "a": ["reaction"], "g": ["bc"]}
BY_TYPE = {
    Law: AS_LAW,
    Rule | Cost: AS_RULE,
    Dirichlet | Flux | Robin: IN_BOUNDARY,
    Loads | Obstacle | PointSources | Reaction | Storage | Fluctuating: IN_SOURCE,
}


def warn_of_idle_members(problem: Any, read: Collection[str]) -> None:
    """`read` has the names that the solver does read."""
    for name, value in spelling.own_members(type(problem)).items():
        advice = name not in read and _advice(name, value)
        if advice and not spelling.is_used(name, type(problem)):
            warnings.warn(
                f"{problem.name}'s `{name}` is ignored. {advice} If it is for your own use, start "
                "its name with an underscore.",
                stacklevel=2,
            )


def warn_of_idle_parameters(problem: Any, names: Collection[str]) -> None:
    """A `RuleProblem` may have these from a built-in problem, but only its rule could read them."""
    kinds = (kind for kind in type(problem).__mro__ if "gamma" in vars(kind))
    built_in = next((k for k in kinds if k.__module__.startswith("firedrake_netform.")), None)
    for name in names:
        is_set = getattr(problem, name, None) != getattr(built_in, name, None)
        if is_set and not spelling.is_used(name, type(problem)):
            message = f"{problem.name}'s `{name}` is ignored, since its `rule` does not use it."
            warnings.warn(message, stacklevel=2)


def _advice(name: str, value: Any) -> str | None:
    # A method of x may be meant for us under many names, and anything else under only a few.
    is_data = inspect.isfunction(value) and value.__code__.co_varnames[1:2] in [("x",), ("c",)]
    is_split = is_data or name == "flux_coefficient"
    words = name.lower().split("_") if is_split else [name.lower()]
    by_type = (advice for kind, advice in BY_TYPE.items() if isinstance(value, kind))
    words += SYMBOLS.get(name, []) * is_data
    advice = next(by_type, None) or next(filter(None, map(ADVICE.get, words)), None)
    is_law = advice in (AS_LAW, ADVICE["coefficient"])
    return STORAGE_ADVICE if is_law and reads_u(value) else advice

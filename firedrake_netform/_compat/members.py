"""Subclasses that answer to the old names of members and of arguments. Old modules hold these."""

from __future__ import annotations

from functools import cache
from importlib import import_module
from operator import attrgetter
from typing import Any

from . import PACKAGE

#: By the class and the last part of its module's name, each old name of a member, and its path
#: today.
MEMBERS = {
    "active_set.ActiveSet": {"holds_the_strongest": "holds_largest_forces"},
    "assembler.Assembler": {"slopes": "gradient"},
    "block_system.BlockSystem": {
        "absorption": "reaction",
        "held": "is_fixed",
        "tables": "assembler",
    },
    "boundary.Boundary": {"given": "is_dirichlet"},
    "cell_gradients.Cells": {"hats": "basis_norms"},
    "condensation.Condensation": {name: f"inner.{name}" for name in ("ksp", "pc", "factorisation")},
    "diffusion.Diffusion": {"rate": "diagonal"},
    "medium.Graph": {"given": "is_dirichlet"},
    "solver.LinearSolver": {"blaming_options": "reporting_bad_options"},
    "sources.Sources": {
        "absorption": "reactions.M",
        "given": "boundary.is_dirichlet",
        "source_density": "density",
        "values": "boundary.values",
    },
}
#: The same for the constructors' arguments.
ARGUMENTS = {
    name: {"held": "is_fixed"}
    for name in ("sparsity.Pattern", "peeling.Peeling", "preconditioners.PMultigrid")
}


def alias(path: str) -> property:
    """It can be set, unless it leads into another object."""
    setter = None if "." in path else lambda self, value: setattr(self, path, value)
    return property(attrgetter(path), setter)


def with_old_names(value: Any) -> Any:
    """The subclass for one of our classes that has renamed anything. Other values pass through."""
    is_renamed = isinstance(value, type) and _key(value) in MEMBERS | ARGUMENTS
    return _subclass(value) if is_renamed and value.__module__.startswith(PACKAGE) else value


def _key(cls: type) -> str:
    return f"{cls.__module__.rpartition('.')[2]}.{cls.__name__}"


def aged(instance: Any) -> Any:
    """Give the old names to an object that present code has made for an old program."""
    if with_old_names(type(instance)) is not type(instance):
        object.__setattr__(instance, "__class__", with_old_names(type(instance)))
    return instance


@cache
def _subclass(cls: Any) -> type:
    members: dict[str, Any] = {old: alias(new) for old, new in MEMBERS.get(_key(cls), {}).items()}
    if renamed := ARGUMENTS.get(_key(cls)):
        members["__init__"] = lambda self, *arguments, **keywords: cls.__init__(
            self, *arguments, **{renamed.get(name, name): each for name, each in keywords.items()}
        )
    return type(cls.__name__, (cls,), members | {"__module__": __name__})


def __getattr__(name: str) -> type:
    """Lets pickle find a subclass."""
    if name != "Graph":  # the only one whose instances can be pickled and are of use
        raise AttributeError(name)
    return with_old_names(import_module(f"{PACKAGE}.graph.medium").Graph)

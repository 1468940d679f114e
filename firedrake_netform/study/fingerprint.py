"""A digest of a problem or a function that is the same in every process, until it is edited."""

from __future__ import annotations

import dis
import hashlib
import inspect
import math
import numbers
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, SimpleNamespace
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

PACKAGE = __name__.partition(".")[0]
#: Code that names one of these may keep a log or a cache in a container that it refers to.
MUTATORS = {"append", "add", "extend", "update", "pop", "setdefault", "STORE_SUBSCR"}
#: The objects of these libraries are written to, or carry numbers that differ between processes.
NOT_INPUT = {"matplotlib", "logging", "_io", "tqdm", "ufl", "mpi4py", "petsc4py"}


def digest(value: Any, with_switches: bool = True) -> str:
    """Without `with_switches`, it skips the flags, lists and dicts that code reads from outside."""
    return _hashed(_Reader(with_switches, lambda each: type(each).__name__).read(value))


def key(value: Any) -> str:
    """The same for swept values. Two that cannot be read never count as one."""
    return _hashed(_Reader(True, repr).read(value))


def _hashed(essence: Any) -> str:
    return hashlib.sha256(repr(essence).encode()).hexdigest()[:16]


def _is_users(thing: Any) -> bool:
    """Whether a function, a class or a module is not a library's."""
    module = getattr(thing, "__name__" if inspect.ismodule(thing) else "__module__", None) or ""
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    top = module.partition(".")[0]
    return (
        not (top in (PACKAGE, *sys.stdlib_module_names) and top != "__main__")
        and "-packages" not in file
    )


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for each in filter(inspect.iscode, code.co_consts):
        yield from _codes(each)


def _changed_by(functions: list, variables: dict[str, Any]) -> set[str]:
    """The variables that are the state of these functions, and so are not their input."""
    steps = [
        s for f in functions for code in _codes(f.__code__) for s in dis.get_instructions(code)
    ]
    stored = {s.argval for s in steps if s.opname in ("STORE_DEREF", "STORE_GLOBAL", "STORE_ATTR")}
    if any(MUTATORS & {step.opname, str(step.argval)} for step in steps):
        stored |= {name for name, each in variables.items() if isinstance(each, list | dict | set)}
    return stored


class _Reader:
    def __init__(self, with_switches: bool, unreadable: Callable[[Any], str]) -> None:
        self.with_switches, self.unreadable = with_switches, unreadable
        #: The names of variables and attributes that the code read so far assigns to.
        self.assigned: set[str] = set()
        self.open: set[int] = set()

    def read(self, value: Any) -> Any:
        if id(value) in self.open:
            return "itself"
        self.open.add(id(value))
        essence = self._essence(value)
        self.open.remove(id(value))
        return essence

    def _essence(self, value: Any) -> Any:
        if isinstance(value, numbers.Real) and not isinstance(value, bool):
            return math.floor(value) if float(value).is_integer() else float(value)
        if isinstance(value, str | bytes | bool | range | None):
            return value
        if isinstance(value, Path):
            return hashlib.sha256(value.read_bytes()).hexdigest() if value.is_file() else str(value)
        if isinstance(value, list | tuple):
            return [self.read(each) for each in value]
        if isinstance(value, set | frozenset):
            return sorted(repr(self.read(each)) for each in value)
        if isinstance(value, dict):
            return self.read(list(value.items()))
        if isinstance(value, np.ndarray) and value.dtype != object:
            return value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, pd.DataFrame | pd.Series):
            return value.to_csv()
        if isinstance(value, nx.Graph):
            return repr([list(value.nodes(data=True)), list(value.edges(data=True))])
        if isinstance(value, partial):
            return self.read([value.func, value.args, value.keywords])
        if inspect.ismethod(value):
            return self.read([value.__func__, value.__self__])
        if inspect.iscode(value):
            return value.co_code, value.co_names, self.read(value.co_consts)
        if inspect.isfunction(value) and _is_users(value):
            return self._function(value)
        if isinstance(value, np.vectorize) or hasattr(value, "cache_info"):
            return self.read(getattr(value, "pyfunc", None) or value.__wrapped__)
        if isinstance(value, SimpleNamespace):
            return self.read({k: v for k, v in vars(value).items() if k not in self.assigned})
        if inspect.isclass(value) or inspect.isroutine(value) or inspect.ismodule(value):
            own = inspect.isclass(value) and _is_users(value) and self._members(value, {})
            return getattr(value, "__name__", ""), own
        if isinstance(value, property):
            return self.read(value.fget)
        return self._object(value)

    def _function(self, function: Any) -> Any:
        code = function.__code__
        names = sorted({name for each in _codes(code) for name in each.co_names})
        outside = {
            name: function.__globals__[name] for name in names if name in function.__globals__
        }
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # it may be unassigned
                outside[name] = cell.cell_contents
        for module in [
            each for each in outside.values() if inspect.ismodule(each) and _is_users(each)
        ]:
            outside |= {
                f"{module.__name__}.{n}": vars(module)[n] for n in names if n in vars(module)
            }
        defaults = function.__defaults__, function.__kwdefaults__
        return self.read([code, defaults, self._inputs([function], outside)])

    def _inputs(self, functions: list, variables: dict[str, Any]) -> dict[str, Any]:
        changed = _changed_by(functions, variables)
        self.assigned |= changed
        return {
            name: str(each) if isinstance(each, Path) else each  # whose file may be a log
            for name, each in variables.items()
            if name not in changed
            and not name.startswith("__")
            and (self.with_switches or not isinstance(each, bool | list | dict | set))
        }

    def _members(self, kind: type, of_instance: dict[str, Any]) -> Any:
        bases = [base for base in reversed(kind.__mro__) if _is_users(base)]
        members = {name: each for base in bases for name, each in vars(base).items()}
        methods = [f for name, f in members.items() if inspect.isfunction(f) and name != "__init__"]
        inputs = self._inputs(methods, members | of_instance)
        return [base.__name__ for base in kind.__mro__], self.read(sorted(inputs.items()))

    def _object(self, value: Any) -> Any:
        kind = type(value)
        if kind.__module__.partition(".")[0] == PACKAGE or _is_users(kind):
            own = getattr(value, "__dict__", {})
            caches = {name for name in own if name[0] == "_" and not _is_users(kind)}
            return self._members(kind, {name: own[name] for name in own.keys() - caches})
        if kind.__module__.startswith("firedrake"):  # a Function, a Constant or a mesh
            data = getattr(getattr(value, "coordinates", value), "dat", None)
            return kind.__name__, data is not None and self.read(np.sort(data.data_ro, axis=None))
        if not isinstance(value, Iterator) and kind.__module__.partition(".")[0] not in NOT_INPUT:
            import joblib

            with suppress(Exception):  # not all can be pickled
                return joblib.hash(value)
        return self.unreadable(value)

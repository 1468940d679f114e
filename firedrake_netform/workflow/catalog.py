"""Find a problem class by its built-in name, or in a user's file."""

from __future__ import annotations

import inspect
import linecache
import sys
import tokenize
import types
from importlib import import_module
from pathlib import Path

from ..errors import InputError, unknown
from ..model.problem import KINDS, EllipticProblem, FlowProblem, Problem


def built_in() -> dict[str, type[Problem]]:
    problems = import_module("firedrake_netform.problems")
    return {name: getattr(problems, name) for name in problems.__all__}


def find(spec: str) -> type[Problem]:
    """`spec` is a built-in name in any letter case, `file.py`, or `file.py:Class`."""
    file, suffix, name = spec.rpartition(".py")
    if suffix and (not name or name.startswith(":")):
        path = Path(file + suffix).resolve()
        try:
            with tokenize.open(path) as stream:
                source = stream.read()
        except (OSError, SyntaxError, UnicodeError) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(f"Cannot read {file + suffix}: {cause}.") from None
        return from_source(source, path, name[1:])
    for known, cls in built_in().items():
        if known.casefold() == spec.casefold():
            return cls
    raise InputError(f"{unknown('problem', spec, built_in())} Or give a file.py.")


def from_source(source: str, path: Path, name: str) -> type[Problem]:
    """Execute a file's source, and return its class `name`, or else its only problem class."""
    module = types.ModuleType(f"netform_case_{len(sys.modules)}")
    vars(module).update(__file__=str(path), __source__=source)
    sys.modules[module.__name__] = module
    linecache.cache[str(path)] = (len(source), None, source.splitlines(True), str(path))
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    classes = {
        key: value
        for key, value in vars(module).items()
        if inspect.isclass(value) and issubclass(value, EllipticProblem | FlowProblem)
    }
    if name:
        if name not in classes:
            raise unknown(f"problem in {path.name},", name, classes)
        return classes[name]
    own = {key: cls for key, cls in classes.items() if cls.__module__ == module.__name__}
    if len(set(own.values())) == 1:
        return next(iter(own.values()))
    if not own:
        raise InputError(f"{path.name} defines no subclass of {KINDS}.")
    raise InputError(
        f"{path.name} defines {', '.join(own)}. Name one, as in {path.name}:{next(iter(own))}."
    )


def describe(cls: type[Problem]) -> dict[str, str | None]:
    """What `restore` needs to find the class again."""
    description: dict[str, str | None] = {"class": cls.__qualname__, "file": None, "source": None}
    if cls in built_in().values():
        return description | {"origin": "built-in"}
    module = sys.modules.get(cls.__module__)
    try:
        source = getattr(module, "__source__", None) or inspect.getsource(module or cls)
        description |= {"file": inspect.getfile(cls), "source": source}
    except (OSError, TypeError):
        return description | {"origin": "script"}
    # A script cannot be executed again to restore the class, since that would repeat its solves.
    importable = cls.__module__ != "__main__" and getattr(module, cls.__qualname__, None) is cls
    return description | {"origin": "file" if importable else "script"}


def restore(description: dict[str, str]) -> type[Problem]:
    if description["origin"] == "built-in":
        return built_in()[description["class"]]
    if description["origin"] == "file":
        return from_source(description["source"], Path(description["file"]), description["class"])
    raise InputError(
        f"{description['class']} was defined in a script or notebook. Resume it from there, "
        "with nf.resume(folder, problem=...). nf.load and nf.forms take it too."
    )

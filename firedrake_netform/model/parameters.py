"""Classes whose annotated attributes are parameters, checked when they are set."""

from __future__ import annotations

import ast
import copy
import inspect
import math
import numbers
from typing import Any, Self

from ..errors import InputError, unknown


class Parametrised:
    """`p: float = 4.0` in a subclass makes `p` a keyword of its constructor."""

    def __init__(self, **values: Any) -> None:
        self._set(values)

    @classmethod
    def parameter_types(cls) -> dict[str, str]:
        """The name of each parameter's annotation, base classes first."""
        types = {}
        for base in reversed(cls.__mro__):
            for name, annotation in inspect.get_annotations(base).items():
                if not name.startswith("_") and "ClassVar" not in str(annotation):
                    types[name] = getattr(annotation, "__name__", str(annotation))
        # A subclass may derive an inherited parameter from others, which fixes it.
        return {
            name: kind
            for name, kind in types.items()
            if not isinstance(getattr(cls, name, None), property)
        }

    @classmethod
    def parse(cls, name: str, text: str) -> Any:
        """The value of a parameter that was typed on the command line."""
        if cls.parameter_types().get(name) == "str":
            return text
        if text.lower() in ("true", "false"):
            return text.lower() == "true"
        try:
            return ast.literal_eval(text)
        except (ValueError, SyntaxError):
            try:
                return float(text)
            except ValueError:
                return text

    @property
    def parameters(self) -> dict[str, Any]:
        """The current values, without those that a subclass defines as methods."""
        values = {name: getattr(self, name) for name in self.parameter_types()}
        return {name: value for name, value in values.items() if not inspect.ismethod(value)}

    def replace(self, **values: Any) -> Self:
        """A copy with some parameters changed."""
        other = copy.copy(self)
        other._set(values)
        return other

    def check(self) -> None:
        """Raise `InputError` if a parameter is out of range. Subclasses extend this."""

    def require(self, name: str, holds: bool, what: str) -> None:
        if not holds:
            raise InputError(f"{name} must be {what}, not {getattr(self, name)!r}.")

    def _set(self, values: dict[str, Any]) -> None:
        types = self.parameter_types()
        for name in values:
            if name not in types:
                raise unknown(f"parameter of {type(self).__name__},", name, types)
        for name, kind in types.items():
            if name not in values and not hasattr(self, name):
                raise InputError(f"{type(self).__name__} needs a value for {name}.")
            if name in values:
                setattr(self, name, _converted(name, kind, values[name]))
        self.check()

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value!r}" for name, value in self.parameters.items())
        return f"{type(self).__name__}({values})"


def _converted(name: str, kind: str, value: Any) -> Any:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    is_stray_text = isinstance(value, str) and "str" not in kind
    if kind.startswith("float") and is_number and not math.isnan(value):
        return value if hasattr(value, "block_variable") else float(value)  # pyadjoint's own
    if kind == "float" or (kind.startswith("float") and (is_number or is_stray_text)):
        if hasattr(value, "ufl_shape"):
            raise InputError(
                f"{name} must be a number. Use a Function or a formula in the problem's methods, "
                "and return a p of that kind from `exponent`."
            )
        raise InputError(f"{name} must be a number, not {value!r}.")
    if kind == "int":
        if not (is_number and float(value).is_integer()):
            raise InputError(f"{name} must be a whole number, not {value!r}.")
        return int(value)
    if kind == "bool" and value not in (True, False):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return value


class FlowParameters(Parametrised):
    """What any network has, on a mesh and on a graph alike."""

    r: float | Any = 1e-4
    t_end: float = 200.0

    def check(self) -> None:
        super().check()
        self._require_number("t_end")
        self.require("t_end", self.t_end >= 0, "zero or positive")
        if isinstance(self.r, numbers.Real):
            self.require("r", 0 <= float(self.r) < math.inf, "zero or positive, and finite")

    def _require_number(self, *names: str) -> None:
        for name in (name for name in names if inspect.isroutine(getattr(self, name))):
            raise InputError(
                f"{name} must be a number, not a method. Only r and nu may vary, and the "
                "parameters of an nf.RuleProblem's rule."
            )


class NetworkParameters(FlowParameters):
    """The constants of the paper's model."""

    gamma: float = 0.75
    nu: float | Any = 0.05
    eps: float = 1e-3

    @classmethod
    def parameter_types(cls) -> dict[str, str]:
        types = super().parameter_types()
        return {name: types[name] for name in ("gamma", "nu", "r", "eps") if name in types} | types

    def check(self) -> None:
        super().check()
        self._require_number("gamma", "eps")
        self.require("gamma", 0 < self.gamma < math.inf, "positive and finite")
        if isinstance(self.nu, numbers.Real):
            self.require("nu", 0 < float(self.nu) < math.inf, "positive and finite")
        self.require("eps", 0 <= self.eps < math.inf, "zero or positive, and finite")

"""Turns a user's formula into a function of its variables and parameters, for arrays and UFL."""

from __future__ import annotations

import copy
import inspect
import operator
import warnings
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from ... import laws
from ...errors import InputError

#: NumPy's counterparts of UFL's operators, by the names of their classes.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "Sum": operator.add, "Product": operator.mul, "Division": np.divide, "Power": operator.pow,
    "Erf": lambda x: special.erf(np.positive(x, dtype=float)),
    "Abs": np.abs, "Sqrt": np.sqrt, "Exp": np.exp, "Ln": np.log,
    "Sin": np.sin, "Cos": np.cos, "Tan": np.tan, "Sinh": np.sinh, "Cosh": np.cosh, "Tanh": np.tanh,
    "Asin": np.arcsin, "Acos": np.arccos, "Atan": np.arctan, "Atan2": np.arctan2,
    "MinValue": np.minimum, "MaxValue": np.maximum, "Conditional": np.where,
    "LT": np.less, "LE": np.less_equal, "GT": np.greater, "GE": np.greater_equal,
    "EQ": np.equal, "NE": np.not_equal,
    "AndCondition": np.logical_and, "OrCondition": np.logical_or, "NotCondition": np.logical_not,
}  # fmt: skip
STORAGE_ADVICE = (
    "A law cannot depend on u. For a conductivity k(T), solve for its integral u = K(T), under the "
    "law nf.laws.Power(2). In nf.evolve, list what is stored as a function of that u in `source`: "
    "for k = 1 + T it is nf.Storage(lambda u: fd.sqrt(1 + 2 * u) - 1)."
)


@dataclass(frozen=True)
class Formula:
    """`mu(s, *values)` takes a value for each of the `parameters`, which are as the user gave."""

    mu: Callable[..., Any]
    parameters: dict[str, Any]


class Traced(laws.Law):
    """A law whose formula no longer depends on the user's variables."""

    def __init__(self, formula: Formula) -> None:
        self.formula = formula


def reads_u(function: Callable[..., Any]) -> bool:
    """Whether it needs an argument that is named like the unknown."""
    arguments = (
        inspect.signature(function).parameters.values() if inspect.isroutine(function) else ()
    )
    return any(each.name in ("u", "T") and each.default is each.empty for each in arguments)


def formula_of(law: laws.Law) -> Formula:
    if isinstance(law, Traced):
        return law.formula
    if isinstance(law, laws._Arithmetic):
        given = {field.name: getattr(law, field.name) for field in fields(law)}  # type: ignore[arg-type]

        def mu(s: Any, *values: Any) -> Any:
            other = copy.copy(law)
            vars(other).update(zip(given, values, strict=True))
            return other.mu(s)

        return Formula(mu, {f"The law's {name}": value for name, value in given.items()})
    if reads_u(law.mu):
        if len(inspect.signature(law.mu).parameters) > 1:
            raise InputError(STORAGE_ADVICE)
        warnings.warn(f"The law's argument is s = |grad u|. {STORAGE_ADVICE}", stacklevel=2)
    if not isinstance(law, laws.Table):
        try:
            return traced(law.mu, 1, "law")
        except InputError:
            raise
        except (ModuleNotFoundError, TypeError, ValueError, AttributeError):
            pass
    try:  # the formula is not one of UFL, but it may be one of NumPy
        with np.errstate(all="ignore"):
            np.broadcast_to(np.asarray(1.0 * law.mu(np.ones((2, 1))), float), (2, 1))
    except (TypeError, ValueError) as error:
        raise InputError(
            "A law's mu must be a scalar formula in s. Use fd.sqrt, fd.exp and fd.conditional in "
            f"place of `math` and `if`. Evaluating this one gave: {error}"
        ) from None
    return Formula(law.mu, {})


def symbols(count: int) -> list:
    """Scalars of UFL that have no value, so that `math` and `if` raise an error on them."""
    import ufl

    class Variable(ufl.classes.Terminal):
        ufl_shape = ()

        def __init__(self, number: int) -> None:
            super().__init__()
            self.number = number

        def evaluate(self, *_: Any) -> None:
            raise TypeError("a variable has no single value")

        def ufl_domains(self) -> tuple:
            return ()

        def __repr__(self) -> str:
            return f"variable {self.number}"

    return [Variable(number) for number in range(count)]


def traced(
    function: Callable[..., Any], count: int, what: str, splits_tests: bool = True
) -> Formula:
    """Record a function of `count` variables as a UFL expression. `what` names it in messages.

    Its largest parts that hold no variable become the parameters. With `splits_tests`, a
    conditional is never such a part, so its test is made on the means of its two sides.
    """
    import ufl

    variables = symbols(count)
    Variable = type(variables[0])
    tree = ufl.as_ufl(function(*variables))
    if tree.ufl_shape:
        raise TypeError

    @cache
    def varies(node: Any) -> bool:
        is_split = splits_tests and isinstance(node, ufl.classes.Condition)
        return isinstance(node, Variable) or is_split or any(map(varies, node.ufl_operands))

    def parameters_in(node: Any) -> list:
        if isinstance(node, Variable):
            return []
        if not (varies(node) or isinstance(node, ufl.classes.Condition)):
            return [node]
        if type(node).__name__ not in OPERATIONS:
            raise InputError(f"A {what} cannot apply UFL's {type(node).__name__} to its variables.")
        return [part for each in node.ufl_operands for part in parameters_in(each)]

    parts = list(dict.fromkeys(parameters_in(tree)))

    def evaluated(*values: Any) -> Any:
        known = dict(zip([*variables, *parts], values, strict=True))
        in_ufl = isinstance(values[0], ufl.classes.Expr)
        return _value(tree, known, ufl.as_ufl if in_ufl else None)

    numbers = (ufl.classes.RealValue, ufl.classes.Zero)
    given = (float(part) if isinstance(part, numbers) else part for part in parts)
    return Formula(evaluated, {f"Coefficient {n} of the {what}": v for n, v in enumerate(given, 1)})


def _value(node: Any, known: dict, as_ufl: Callable | None) -> Any:
    if node not in known:
        operands = [_value(each, known, as_ufl) for each in node.ufl_operands]
        if as_ufl:
            known[node] = node._ufl_expr_reconstruct_(*map(as_ufl, operands))
        else:
            known[node] = OPERATIONS[type(node).__name__](*operands)
    return known[node]

"""How a network adapts, for a `RuleProblem` or a graph. s is |grad u|, or |dU| / L on an edge.

A parameter is a number or any other value of a problem. On a graph it may have an entry by edge,
or be the name of a column of the edges.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from typing import Any

from .errors import InputError


class _Adaptation:
    """Formulas, and the `parameters` that they take by name."""

    def __init__(self, formulas: dict[str, Any], parameters: dict[str, Any]) -> None:
        for name, formula in formulas.items():
            if not callable(formula) or hasattr(formula, "ufl_shape"):
                arguments = "c, s, t" if name == "rate" else "c"
                raise InputError(
                    f"The {name} must be a function, as in lambda {arguments}: ..., "
                    f"not {formula!r}."
                )
        self.formulas, self.parameters = formulas, parameters

    def _require_positive(self, *names: str, or_zero: bool = False) -> None:
        for name in names:
            value = self.parameters[name]
            is_number = isinstance(value, numbers.Real)
            if is_number and not (0 < float(value) < math.inf or (or_zero and value == 0)):
                least = "zero or positive," if or_zero else "positive"
                raise InputError(f"{name} must be {least} and finite, not {value!r}.")

    def __repr__(self) -> str:
        shown = (
            f"{name}={repr(value) if isinstance(value, numbers.Real | str) else '...'}"
            for name, value in self.parameters.items()
        )
        return f"{type(self).__name__}({', '.join(shown)})"


class Rule(_Adaptation):
    """dc/dt = rate(c, s, t) + D^2 laplace(c), as in `Rule(lambda c, s, t: (c * s) ** 1.2 - c)`.

    The formula may use `x`, Constants and Functions, and need not take t. A rule has no energy.

    Args:
        parameters: further arguments of the formula, by name.
    """

    def __init__(self, rate: Callable[..., Any], /, **parameters: Any) -> None:
        super().__init__({"rate": rate}, parameters)


class Cost(_Adaptation):
    """The gradient flow under the cost m(c), as in `Cost(lambda c: fd.ln(1 + 4 * c) / 2)`.

    It is dc/dt = mobility(c) (s^2 - m'(c) + D^2 laplace(c)). The formulas are as for a `Rule`.

    Args:
        mobility: a positive function of c, which is 1 by default.
        parameters: further arguments of the two formulas, by name.
    """

    def __init__(
        self,
        cost: Callable[..., Any],
        /,
        mobility: Callable[..., Any] | None = None,
        **parameters: Any,
    ) -> None:
        formulas = {"cost": cost} | ({} if mobility is None else {"mobility": mobility})
        super().__init__(formulas, parameters)


class Metabolic(Cost):
    """m(c) = nu/gamma (c^2 + eps)^(gamma/2), of Haskovec, Markowich and Zampini (2025)."""

    def __init__(
        self,
        gamma: Any = 0.75,
        nu: Any = 1.0,
        eps: Any = 0.0,
        mobility: Callable[..., Any] | None = None,
    ) -> None:
        is_power = isinstance(eps, numbers.Real) and eps == 0

        def cost(c: Any, gamma: Any, nu: Any, eps: Any) -> Any:
            return nu / gamma * (abs(c) ** gamma if is_power else (c**2 + eps) ** (gamma / 2))

        super().__init__(cost, mobility, gamma=gamma, nu=nu, eps=eps)
        self._require_positive("gamma", "nu")
        self._require_positive("eps", or_zero=True)


class Facca(Rule):
    """dc/dt = (c s)^beta - c, of Facca, Cardin and Putti (2021). Veins branch for beta > 1."""

    def __init__(self, beta: Any = 1.0) -> None:
        super().__init__(lambda c, s, beta: (c * s) ** beta - c, beta=beta)
        self._require_positive("beta")


class Tero(Rule):
    """dc/dt = q^exponent / (1 + q^exponent) - c with q = c s: Tero et al.'s slime mould (2010)."""

    def __init__(self, exponent: Any = 1.8) -> None:
        def rate(c: Any, s: Any, exponent: Any) -> Any:
            stimulus = (c * s) ** exponent
            return stimulus / (1 + stimulus) - c

        super().__init__(rate, exponent=exponent)
        self._require_positive("exponent")


class RonellenfitschKatifori(Rule):
    """dc/dt = (c s)^(2 / (1 + gamma)) - c + kappa exp(-t / rho), in a growing tissue (2016)."""

    def __init__(self, gamma: Any = 0.5, kappa: Any = 1.0, rho: Any = 1.0) -> None:
        def rate(c: Any, s: Any, t: Any, gamma: Any, kappa: Any, rho: Any) -> Any:
            return (c * s) ** (2 / (1 + gamma)) - c + kappa * math.e ** (-t / rho)

        super().__init__(rate, gamma=gamma, kappa=kappa, rho=rho)
        self._require_positive("gamma", "rho")
        self._require_positive("kappa", or_zero=True)

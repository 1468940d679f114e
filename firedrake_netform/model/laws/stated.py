"""From a law as the user states it, one of `nf.laws` or a dict of these, to arrays and to UFL."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from ... import laws
from ...errors import InputError
from . import Array, CellLaw
from .formula import LEAK, FormulaLaw, UniformLaw, energy_by_quadrature
from .metabolic import Metabolism
from .power import PowerLaw
from .regions import ByRegion
from .tracing import formula_of

#: Evaluates a parameter. The string names it in error messages.
Values = Callable[[Any, str], Any]


class Places:
    """The cells of a mesh or the edges of a graph."""

    #: Gives a parameter's value in each.
    values: Values
    from_all_ranks: Callable[[Any], list] = staticmethod(lambda value: [value])

    def name(self, cell: int | None) -> str:
        """For messages. All ranks call it."""
        raise NotImplementedError

    def extremes(self, values: Array) -> tuple[float, float]:
        mine = np.min(values, initial=np.inf), np.max(values, initial=-np.inf)
        lows, highs = zip(*self.from_all_ranks(mine), strict=True)
        return float(min(lows)), float(max(highs))

    def parameter(self, value: Any, what: str) -> Array:
        """A number if the value is the same everywhere, and an array if not."""
        low, high = self.extremes(values := self.values(value, what))
        return high if high - low <= 1e-13 * abs(high) else values

    def refuse(self, reason: str, cell: int | None, pattern: str) -> NoReturn:
        """Raise the error of the first rank that names a cell."""
        reports = self.from_all_ranks((reason, self.name(cell)))
        raise InputError(pattern.format(*next(report for report in reports if report[1])))


def numerical(stated: Any, places: Places) -> CellLaw:
    """The law for the solvers. Raises `InputError` if its flux falls anywhere."""
    parts = _parts(stated)
    if not isinstance(stated, dict):
        return _numerical(stated, places, "")
    if any(map(is_infinite, parts.values())):
        raise InputError("p = inf cannot hold in a region alone. Use a large p there.")
    region = _regions(stated, places, "The regions that have a law")
    return ByRegion(
        [
            _numerical(part, places, f", in the region {key!r}", region == number)
            for number, (key, part) in enumerate(parts.items())
        ],
        region,
    )


def is_infinite(stated: Any) -> bool:
    """Whether it is the power law with p = inf."""
    p = stated.p if isinstance(stated, laws.Power) else None
    return isinstance(p, numbers.Real) and p == math.inf


def _parts(stated: Any) -> dict[Any, laws.Law]:
    parts = stated if isinstance(stated, dict) and stated else {None: stated}
    for part in (part for part in parts.values() if not isinstance(part, laws.Law)):
        is_class = isinstance(part, type) and issubclass(part, laws.Law)
        hint = " Call it." if is_class else " Wrap a formula in nf.Law(...)." * callable(part)
        raise InputError(f"A law must be one of nf.laws or an nf.Law, not {part!r}.{hint}")
    return parts


def _regions(stated: dict, places: Places, what: str, inside: Array = None) -> np.ndarray:
    """Each cell's position in the dict, which must cover all cells, or those `inside`."""
    numbered = {key: float(number) for number, key in enumerate(stated, start=1)}
    region = np.rint(places.values(numbered, "The law")).astype(int) - 1
    missing = np.flatnonzero((region < 0) & (True if inside is None else inside))
    if any(places.from_all_ranks(len(missing))):
        places.refuse(f"{what} leave out", next(iter(missing), None), "{} {}.")
    return region


def _numerical(law: laws.Law, places: Places, where: str, inside: Array = None) -> CellLaw:
    def parameter(value: Any, what: str) -> Array:
        values = places.parameter(value, what)
        if isinstance(value, dict):  # a viscosity of zero elsewhere would be an oversight
            _regions(value, places, f"{what} is given for regions that", inside)
        return values

    if isinstance(law, laws.Power) and inside is None:
        if is_infinite(law):
            return Metabolism(gamma=1.0)  # whose steady state is the limit, by Evans and Gangbo
        p = parameter(law.p, "The exponent")
        if (lowest := places.extremes(p)[0]) > 1 + 1e-12:
            return PowerLaw(p)
        if lowest < 1 - 1e-12:
            raise InputError(
                f"The exponent must be above 1 everywhere, or exactly 1, but falls to {lowest:g}."
            )
    formula = formula_of(law)
    values = [parameter(value, what) for what, value in formula.parameters.items()]
    is_uniform = not any(map(np.ndim, values))
    measured = law._measured if isinstance(law, laws.Table) else (np.nan, np.nan)
    result = FormulaLaw(formula.mu, values, measured)
    if is_uniform and not (uniform := UniformLaw(formula.mu, values, measured)).has_pole():
        result = uniform
    cells: Any = slice(None) if inside is None else np.flatnonzero(inside)
    reason, cell = result.in_cells(cells).fault()
    if (least := places.extremes(result.in_cells(cells).above_threshold())[0]) < math.inf:
        result.leak = LEAK * least
    if is_uniform and reason:
        raise InputError(f"{reason}{where}.")
    if any(places.from_all_ranks(reason)):
        places.refuse(
            reason + where,
            cell if inside is None or cell is None else cells[cell],
            "{}, at {}.",
        )
    return result


def mu_in_ufl(stated: Any, s: Any, coefficient: Values) -> Any:
    """mu(s). `coefficient` turns a parameter into UFL."""
    if is_infinite(stated):
        raise InputError("At p = inf, `exact` does not determine the flux. Define `source` too.")
    return _by_region(stated, coefficient, lambda law, mu: mu(s))


def energy_in_ufl(stated: Any, s: Any, coefficient: Values) -> Any:
    """The integral of the flux from 0 to s."""

    def energy(law: laws.Law, mu: Callable[[Any], Any]) -> Any:
        return law._energy(s) if isinstance(law, laws.Table) else energy_by_quadrature(mu, s)

    return _by_region(stated, coefficient, energy)


def _by_region(stated: Any, coefficient: Values, expression: Callable[..., Any]) -> Any:
    from ufl import as_ufl, conditional

    result = None
    for key, law in _parts(stated).items():
        formula = formula_of(law)
        values = [coefficient(value, what) for what, value in formula.parameters.items()]
        try:
            part = as_ufl(expression(law, lambda s: formula.mu(s, *values)))  # noqa: B023
        except (TypeError, ValueError, AttributeError):
            raise InputError(
                "This needs the law in UFL. Write it with fd.sqrt and the like, not with NumPy."
            ) from None
        inside = None if result is None else coefficient({key: 1.0}, "The law")
        result = part if inside is None else conditional(inside > 0.5, part, result)
    return result

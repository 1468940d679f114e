"""From a rule as the user states it, or a dict of these by region, to the flow's `Dynamics`."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from ... import rules
from ...errors import InputError
from ..laws import Array
from ..laws.dynamics import Dynamics
from ..laws.metabolic import Metabolism
from ..laws.stated import Places
from .formulas import formulas_of, parts_of
from .numerical import FormulaCost, FormulaRule, Traits

#: A formula is examined at these c, and at every tenth of them if it varies from cell to cell.
SAMPLES = np.logspace(-20, 20, 801)
#: An elasticity within this of a bound counts as on it.
SLACK = 1e-6


def dynamics_of(stated: Any, places: Places, r: Array) -> Dynamics:
    """Raises `InputError` for what the flow cannot follow."""
    for key, part in parts_of(stated).items():
        _require_cover(part.parameters, key, places)
    if isinstance(stated, dict):
        _require_cover({"rule": stated}, None, places)
    if isinstance(stated, rules.Metabolic) and "mobility" not in stated.formulas:
        gamma, nu, eps = stated.parameters.values()
        if isinstance(gamma, numbers.Real) and isinstance(eps, numbers.Real):
            return Metabolism(float(gamma), _positive(nu, places), float(eps), r)
    formulas = formulas_of(
        stated, lambda value, what: places.parameter(value, what) + np.float64(0)
    )
    law = FormulaRule(formulas, r, places)
    with np.errstate(all="ignore"):
        if (mobility := formulas.mobility) and _anywhere(
            law, lambda c: (mobility(c) < 0) & (c <= 1)
        ):
            raise InputError("The mobility must be positive, but is negative for some c up to 1.")
        if formulas.cost and not mobility:
            cost = FormulaCost(formulas, r, places)
            if not _anywhere(cost, lambda c: cost.slope(c) < 0):
                cost.traits = _traits(cost)
                return cost
        law.traits = Traits(_reaches_zero(law))
    return law


def has_infinite_decay(law: Dynamics) -> bool:
    """Whether dc/dt tends to -inf as c does to zero, so that no diffusion could revive a cell."""
    if not isinstance(law, FormulaRule):
        return isinstance(law, Metabolism) and law.reaches_zero and not law.is_convex
    return _decay_persists(law, 2.0)


def _positive(nu: Any, places: Places) -> Array:
    values = places.parameter(nu, "nu")
    if (least := places.extremes(values)[0]) <= 0:
        raise InputError(f"nu must be positive, but falls to {least:g}.")
    return values


def _require_cover(values: dict[str, Any], key: Any, places: Places) -> None:
    """A dict by region must cover the mesh, or the region `key`. Zero would be an oversight."""
    for name in (name for name, value in values.items() if isinstance(value, dict)):
        if name != "rule":
            places.values(values[name], f"The rule's {name}")  # a graph refuses any dict here
        covered = places.values(dict.fromkeys(values[name], 1.0), f"The {name}")
        needed = 1.0 if key is None else places.values({key: 1.0}, "The rule")
        missing = np.flatnonzero(covered < needed - SLACK)
        if any(places.from_all_ranks(len(missing))):
            reason = f"The {name} is given for regions that leave out"
            places.refuse(reason, next(iter(missing), None), "{} {}.")


def _anywhere(law: FormulaRule, test: Callable[[Array], Array]) -> bool:
    """Whether a test holds in any cell at any of the samples."""
    is_uniform = np.size(law.rate(np.ones(1), 1.0)) == 1
    samples = [SAMPLES[:, None]] if is_uniform else SAMPLES[::10, None]
    return any(law.places.from_all_ranks(any(np.any(test(c)) for c in samples)))


def _decay_persists(law: FormulaRule, factor: float) -> bool:
    """Whether without a flux, c anywhere falls at least `factor` times as fast when far smaller."""
    with np.errstate(all="ignore"):
        later, earlier = (-law.rate(np.full(1, c), 0.0) for c in (1e-80, 1e-40))
    return any(law.places.from_all_ranks(np.any((later >= factor * earlier) & (later > 0))))


def _reaches_zero(law: FormulaRule) -> bool:
    return _decay_persists(law, 0.99)


def _traits(cost: FormulaCost) -> Traits:
    steeper, steep = (cost.slope(np.full(1, c)) for c in (1e40, 1e20))
    is_bounded = np.isfinite(steeper) & (steeper <= (1 + SLACK) * steep)
    least, most = cost.places.extremes(1.0 * is_bounded)
    is_convex = least == most and not _anywhere(cost, lambda c: cost.elasticity(c) < -SLACK)
    return Traits(
        _reaches_zero(cost),
        is_convex,
        is_superlinear=is_convex and not most,
        is_concave_in_square=not _anywhere(cost, lambda c: cost.elasticity(c) > 1 + SLACK),
    )

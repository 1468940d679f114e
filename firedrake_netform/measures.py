"""Private: the user's own columns in a history or a table, and a run's states at its `times`."""

from __future__ import annotations

import math
import numbers
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from .errors import InputError

T = TypeVar("T")
#: Maps a result to a dict of numbers, or to something that has a `summary`.
Measure = Callable[[Any], Any]


def require_function(function: Any, name: str) -> None:
    if not (function is None or callable(function)):
        example = 'lambda result: {"peak": result.summary["c_max"]}'
        raise InputError(f"`{name}` must be a function such as {example}, not {function!r}.")


def as_columns(returned: Any, name: str) -> dict[str, Any]:
    """What the user's function `name` has returned, as values that any table can hold."""
    values = getattr(returned, "summary", returned)
    if not hasattr(values, "items"):
        raise InputError(
            f"`{name}` must return a dict of columns, a result or veins, not {returned!r}."
        )
    return {str(key): _plain(value, f"{key!r} of `{name}`") for key, value in values.items()}


def _plain(value: Any, what: str) -> Any:
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(value, list | tuple):
        return [_plain(each, what) for each in value]
    if isinstance(value, bool | int | str | None):
        return value
    if isinstance(value, numbers.Real) or type(value).__name__ == "Constant":
        return float(value)
    hint = " Assemble it first." * hasattr(value, "integrals")
    raise InputError(f"The {what} must be a number or text, not a {type(value).__name__}.{hint}")


def beside(own: dict[str, Any], ours: Mapping[str, Any], name: str) -> dict[str, Any]:
    """Refuse a column of the user's that would hide another value of the same name."""
    for key in (key for key in own if key in ours and repr(own[key]) != repr(ours[key])):
        raise InputError(f"`{name}` returns {key!r}, which is a column already. Rename it.")
    return own


def measured(measure: Measure | None, result: Any, ours: Mapping[str, Any]) -> dict[str, Any]:
    """The columns of a study's `measure`, in a row that has `ours` too."""
    if measure is None:
        return {}
    own = as_columns(returned := measure(result), "measure")
    if hasattr(returned, "summary"):  # its warning has been given, and the names are not the user's
        own = {key: own[key] for key in own if key not in {*ours, "warning"}}
    return beside(own, ours, "measure")


def watched(watch: Measure, now: Any, row: dict[str, Any]) -> dict[str, Any]:
    """The columns of `watch` for a row of the history."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "This (result has not converged|run has not finished)")
        return beside(as_columns(watch(now), "watch"), row, "watch")


def blame_watch(error: Exception, result: Any) -> None:
    error.result = result  # type: ignore[attr-defined]
    error.add_note(
        f"`watch` failed at step {result.summary['steps']}. The run so far is this exception's "
        "`result`, and is in its folder if it has one."
    )


def stops(times: Any) -> tuple[float, ...]:
    try:
        is_list = np.iterable(times) and not (isinstance(times, str | bytes) and times)
        return tuple(sorted({float(t) for t in (times if is_list else [times])}))
    except (TypeError, ValueError):
        raise InputError(f"times must be a list of numbers, not {times!r}.") from None


def warn_of_missed(times: Iterable[float], summary: Mapping[str, Any]) -> None:
    if missed := [t for t in times if t > summary.get("t", math.inf)]:
        message = f"The run is at rest at t = {summary['t']:g}, and ends before t = {missed[0]:g}."
        warnings.warn(message, stacklevel=4)


def at_time(t: Any, states: Mapping[float, T]) -> T:
    """The state at a time, up to rounding."""
    if not isinstance(t, numbers.Real):
        raise InputError(f"`at` takes a time, not {t!r}.")
    for time in sorted(states, key=lambda time: abs(time - float(t)))[:1]:
        if math.isclose(time, t, rel_tol=1e-9):
            return states[time]
    if not states:
        raise InputError('This result has no time. That needs method="flow", or nf.evolve.')
    raise InputError(
        f"There is no state at t = {t:g}, but only at {', '.join(f'{k:g}' for k in sorted(states))}"
        ". A run keeps those of its `times` that it reaches, unless a release before 0.4 stored it."
    )

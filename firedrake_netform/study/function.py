"""A row of a sweep from the user's own function."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..measures import Measure, as_columns, beside, measured
from ..output.ownership import Owner
from ..output.terminal import on_first_rank


def require_arguments(function: Callable[..., Any], names: list[str]) -> None:
    try:
        inspect.signature(function).bind_partial(**dict.fromkeys(names))
        inspect.signature(function).bind(**dict.fromkeys(names + ["out"] * takes_out(function)))
    except TypeError as error:
        raise InputError(f"The sweep cannot call {_name(function)}: {error}.") from None


def takes_out(function: Callable[..., Any]) -> bool:
    return "out" in inspect.signature(function).parameters


def _name(function: Any) -> str:
    return getattr(getattr(function, "func", function), "__name__", "function")


def row(
    function: Callable[..., Any],
    swept: dict[str, Any],
    fixed: dict[str, Any],
    measure: Measure | None,
    folder: Path | None,
    resumes: bool,
) -> dict[str, Any]:
    """What follows the swept values."""
    arguments = fixed | swept
    if folder and resumes:  # a run that was cut short would be in the way of its repetition
        on_first_rank(lambda: (owner := Owner(folder, "run")).remove(owner.files()))
    if takes_out(function) and "out" not in arguments:
        is_needed = (
            folder
            or inspect.signature(function).parameters["out"].default is inspect.Parameter.empty
        )
        arguments |= {"out": folder} if is_needed else {}
    returned = function(**arguments)
    summary = as_columns(returned, _name(function))
    own = measured(measure, returned, swept | summary)
    if not hasattr(returned, "summary"):
        beside(
            summary,
            as_columns({k: v for k, v in swept.items() if k in summary}, "sweep"),
            _name(function),
        )
    if folder and not takes_out(function):
        _keep(returned, folder)
    return own | {"converged": True} | summary


def _keep(returned: Any, folder: Path) -> None:
    from ..graph.output import folder as graph_folder
    from ..graph.output.result import GraphResult
    from ..venation.network import Veins

    if isinstance(returned, GraphResult):
        graph_folder.write(returned, folder)
    elif isinstance(returned, Veins):
        returned.write(folder)
    else:
        raise InputError(
            "To keep each run, give the function an argument `out`, and pass it on to the solve."
        )

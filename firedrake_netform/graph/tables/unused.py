"""Warns of the columns and attributes of a graph that look meant for the model, and are not."""

from __future__ import annotations

import dataclasses
import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ...errors import nearest
from .columns import COEFFICIENT, EDGES, NODES, Columns, folded

#: Under a law, these look as if they were meant as the coefficient.
LOOK_ALIKES = (COEFFICIENT, "k", "conductivity", "initial_conductivity", "conductance")
#: Other words for a column that is absent.
MEANT = {"fixedhead": "fixed_pressure", "len": "length", "l": "length"}
SINKS = ("demand", "sink", "load", "supply", "inflow", "outflow")
OF_A_RULE = ("cost", "rule", "mobility", "law")


def warn_of_unused(
    tables: Sequence[pd.DataFrame], named: Sequence[Columns], parameters: dict, law: Any
) -> None:
    """The nodes and the edges are as the user gave them."""
    stated = vars(law) if law else parameters
    values = {folded(name): value for name, value in stated.items()}
    for table, columns, other in zip(tables, named, tables[::-1], strict=True):
        found, advice = columns.matched(list(table)), _advice(columns, other, parameters, law)
        used = [*found.values(), *(value for value in stated.values() if isinstance(value, str))]
        for heading in (each for each in table if each not in used):
            name = _without_unit(heading)
            text, same = advice.get(name), values.get(name)
            if MEANT.get(name, "") in {*columns.numeric} - {*found}:
                text = f"To use it, give columns={{{MEANT[name]!r}: {heading!r}}}."
            if name in SINKS and "source" in found and "source" not in columns.chosen:
                text = "Only 'source' drives the flow, and a sink's is negative."
                same = table[found["source"]]
            if columns.kind == EDGES.kind and COEFFICIENT not in found:
                text = text or _as_coefficient(heading, table, law, found)
            if text and table[heading].notna().any() and not _repeats(table[heading], same):
                warnings.warn(f"The {columns.kind}' {heading!r} is ignored. {text}", stacklevel=2)


def _without_unit(heading: Any) -> str:
    return folded(re.split(r"[(\[]", str(heading))[0])


def _repeats(column: pd.Series, values: Any) -> bool:
    """Whether the column has these values, up to their sign, so that nothing is lost."""
    with suppress(TypeError, ValueError):
        return np.allclose(
            np.abs(column.to_numpy(float)), np.abs(np.asarray(values, float)), atol=0
        )
    return False


def _advice(columns: Columns, other: pd.DataFrame, parameters: dict, law: Any) -> dict[str, str]:
    """By folded heading. `other` is the table of the other kind."""
    theirs = EDGES if columns.kind == NODES.kind else NODES
    advice = dict.fromkeys(
        OF_A_RULE, "The rule is an argument of the solve, and may name a column."
    )
    advice |= {name: f"{name} is one number, an argument of the solve." for name in parameters}
    if "nu" in parameters and theirs is NODES:
        advice["nu"] = "To use it, give nu the name of this column, as in nu='nu'."
    for name in {*theirs.numeric} - {"x", "y", "z", "source", *other}:
        advice[name] = f"It belongs to the {theirs.kind}."
    if theirs is NODES and dataclasses.is_dataclass(law):
        advice |= {name: f"To use it, give the law {name}={name!r}." for name in vars(law)}
    return {folded(name): text for name, text in advice.items()}


def _as_coefficient(heading: Any, edges: pd.DataFrame, law: Any, found: Mapping) -> str | None:
    as_law = f"columns={{{COEFFICIENT!r}: {heading!r}}}"
    if law:
        if _without_unit(heading) == "resistance":
            return f"Its inverse belongs in a column {COEFFICIENT!r}."
        is_like = nearest(_without_unit(heading), (*LOOK_ALIKES, "coeff"), cutoff=0.8)
        return is_like and f"To multiply the law's flux by it, give {as_law}."
    is_result = folded(heading) == "conductivity" and "flux" in edges
    if is_result or "initial_conductivity" in found or _without_unit(heading) not in LOOK_ALIKES:
        return None
    return (
        f"To start from it, give columns={{'initial_conductivity': {heading!r}}}. For pipes that "
        f"do not adapt, give a `law` and {as_law}."
    )


def warn_of_graph_attributes(attributes: Mapping, parameters: dict[str, float]) -> None:
    for name, value in attributes.items():
        is_same = pd.to_numeric(str(value), errors="coerce") == parameters.get(name)
        if name in (*parameters, *OF_A_RULE) and not is_same:
            warnings.warn(
                f"The graph's attribute {name!r} is ignored. The model's parameters are arguments "
                "of the solve.",
                stacklevel=2,
            )

"""Warns of the columns and attributes of a graph that look meant for the model, and are not."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..errors import nearest
from .columns import COEFFICIENT, EDGES, NODES, Columns, folded

#: Under a law, these look as if they were meant as the coefficient.
LOOK_ALIKES = (COEFFICIENT, "k", "conductivity", "initial_conductivity", "conductance")
SINKS = ("demand", "sink", "load", "supply", "inflow", "outflow")
OF_A_RULE = ("cost", "rule", "mobility", "law")


def warn_of_unused(
    table: pd.DataFrame, columns: Columns, parameters: dict[str, float], law: Any
) -> None:
    """`table` is as the user gave it. A column that repeats a parameter's value loses nothing."""
    found = columns.matched(list(table))
    named = [value for value in vars(law).values() if isinstance(value, str)] if law else []
    advice = {folded(name): text for name, text in _advice(columns, found, parameters, law).items()}
    values = {folded(name): value for name, value in (vars(law) if law else parameters).items()}
    for heading in (each for each in table if each not in [*found.values(), *named]):
        name, given = folded(heading), pd.to_numeric(table[heading].map(str), errors="coerce")
        text = advice.get(name)
        if columns.kind == EDGES.kind and COEFFICIENT not in found:
            text = text or _as_coefficient(heading, table, law, found)
        is_same = name in values and given.tolist() == pd.Series(values[name], table.index).tolist()
        if text and table[heading].notna().any() and not is_same:
            warnings.warn(f"The {columns.kind}' {heading!r} is ignored. {text}", stacklevel=2)


def _advice(columns: Columns, found: Mapping, parameters: Mapping, law: Any) -> dict[str, str]:
    other = EDGES if columns.kind == NODES.kind else NODES
    advice = dict.fromkeys(OF_A_RULE, "One model holds for all edges, as the arguments say.")
    advice |= {name: f"{name} is one number, an argument of the solve." for name in parameters}
    for name in {*other.numeric} - {"x", "y", "z", "source"}:
        advice[name] = f"It belongs to the {other.kind}."
    if other is NODES and dataclasses.is_dataclass(law):
        advice |= {name: f"To use it, give the law {name}={name!r}." for name in vars(law)}
    if other is EDGES and "source" in found and "source" not in columns.chosen:
        advice |= dict.fromkeys(SINKS, "Only 'source' drives the flow, and a sink's is negative.")
    return advice


def _as_coefficient(heading: Any, edges: pd.DataFrame, law: Any, found: Mapping) -> str | None:
    as_law = f"columns={{{COEFFICIENT!r}: {heading!r}}}"
    if law:
        is_like = nearest(str(heading), LOOK_ALIKES, cutoff=0.8)
        return is_like and f"To multiply the law's flux by it, give {as_law}."
    is_result = folded(heading) == "conductivity" and "flux" in edges
    if is_result or "initial_conductivity" in found or folded(heading) not in LOOK_ALIKES:
        return None
    return (
        f"To start from it, give columns={{'initial_conductivity': {heading!r}}}. For pipes that "
        f"do not adapt, give a `law` and {as_law}."
    )


def warn_of_graph_attributes(attributes: Mapping, parameters: dict[str, float]) -> None:
    for name, value in attributes.items():
        if name in (*parameters, *OF_A_RULE) and pd.to_numeric(
            str(value), "coerce"
        ) != parameters.get(name):
            warnings.warn(
                f"The graph's attribute {name!r} is ignored. The model's parameters are arguments "
                "of the solve.",
                stacklevel=2,
            )

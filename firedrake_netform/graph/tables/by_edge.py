"""The parameters of a law or a rule, which may differ from edge to edge."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...model.laws import Array
from ...model.laws.stated import Places
from . import inputs


class Edges(Places):
    def __init__(self, edges: pd.DataFrame) -> None:
        self.edges = edges

    def values(self, value: Any, what: str) -> Array:
        """A number, one for each edge, or the name of a column."""
        if isinstance(value, str) and value in self.edges:
            name, value = value, inputs.numbers(self.edges, "edges", value)
            blank = f"{name} is blank. It must be a finite number, in a column without blanks."
            inputs.refuse(self.edges, "edges", np.isnan(value), lambda _: blank)
        if isinstance(value, pd.Series) and not value.index.equals(self.edges.index):
            raise InputError(f"{what} is a Series whose index is not the edges'. Give a list.")
        with suppress(TypeError, ValueError):
            value = float(value) if hasattr(value, "ufl_shape") else value  # a Constant
            values = np.broadcast_to(
                np.ma.filled(np.ma.asarray(value, float), np.nan), len(self.edges)
            )
            if np.isfinite(values).all():
                return values
        raise InputError(
            f"{what} must be a finite number, a list with one for each of the {len(self.edges)} "
            f"edges, or the name of a column without blanks, not {value!r}."
        )

    def name(self, cell: Any) -> str:
        return "the edge from {!r} to {!r}".format(
            *(self.edges[end].tolist()[cell] for end in ("from", "to"))
        )

"""What a solve returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import firedrake as fd
import pandas as pd


@dataclass(eq=False, repr=False)
class Result:
    """The pressure `u`, the conductivity `c`, a row of `history` per step, and a `summary`."""

    u: fd.Function
    c: fd.Function
    history: pd.DataFrame
    summary: dict[str, Any]
    #: A row for each mesh of an adaptive solve, whose other fields belong to the last mesh.
    refinements: pd.DataFrame | None = None
    #: The pressure under each of several `Loads`. `u` is then their weighted mean.
    pressures: list[fd.Function] | None = None

    @property
    def mesh(self) -> fd.MeshGeometry:
        return self.u.function_space().mesh()

    def __repr__(self) -> str:
        shown = ("case", "converged", "cells", "steps", "energy")
        return f"Result({', '.join(f'{key}={self.summary.get(key)!r}' for key in shown)})"

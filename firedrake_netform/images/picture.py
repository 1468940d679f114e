"""`read_image`, and the `Picture` that it returns."""

from __future__ import annotations

import math
import numbers
import os
import warnings
from functools import cached_property
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import networkx as nx
import numpy as np

from .. import installed
from ..errors import InputError, unknown
from . import decoding, outline, segmentation, tones
from .formula import Formula, cell_means

POLARITIES = ("light", "dark")


def read_image(
    path: str | Path | np.ndarray,
    pixel: float = 1.0,
    *,
    polarity: str | None = None,
    threshold: float | None = None,
) -> Picture:
    """Read a PNG, TIFF or JPEG of up to 80 megapixels, or take an array of rows from the top.

    What a masked array masks is not measured.

    pixel: the length of a pixel. The origin is the lower left corner, and y points up.
    polarity: "light" or "dark", the tone of the veins or the shape. By default it is detected.
    threshold: the least contrast of a vein with its background, where black on white has 1. By
        default it follows from the picture's noise and contrast.
    """
    if isinstance(pixel, bool) or not (isinstance(pixel, numbers.Real) and 0 < pixel < math.inf):
        raise InputError(f"pixel must be a positive length, not {pixel!r}.")
    if polarity not in (None, *POLARITIES):
        raise unknown("polarity", polarity, POLARITIES)
    require_threshold(threshold)
    if isinstance(path, np.ndarray):
        name, pixels = "the array", path
    elif isinstance(path, str | os.PathLike):
        name, pixels = str(path), decoding.decode(Path(path).expanduser())
    else:
        raise InputError(f"read_image takes a file's path or an array, not {path!r}.")
    pixels, unmasked = decoding.unmasked(pixels[::-1] if pixels.ndim else pixels, name)
    brightness, visible = tones.flattened(*decoding.brightness_and_opacity(pixels, name))
    if unmasked is not None:
        visible = unmasked if visible is None else visible & unmasked
    polarity = polarity or tones.polarity_of(brightness, visible)
    values = brightness if polarity == "light" else 1 - brightness
    picture = Picture(values, float(pixel), polarity, threshold, name, visible)
    picture._file = None if isinstance(path, np.ndarray) else Path(path).expanduser().absolute()
    return picture


def require_threshold(threshold: Any) -> None:
    if not (
        threshold is None or (isinstance(threshold, numbers.Real) and 0 <= float(threshold) < 1)
    ):
        raise InputError(
            "A picture's threshold must be a contrast from 0 to below 1, where black on white has "
            f"1, not {threshold!r}."
        )


class Picture(Formula):
    """A picture in the plane. `values[j, i]` belongs to the point `pixel` (i + 1/2, j + 1/2).

    The values are the brightness from 0 to 1, reversed if the `polarity` is "dark". A picture, or
    arithmetic with one, may stand wherever a problem gives a value, and `picture(x)` is a Function
    of its cell means. `width` and `height` are lengths.
    """

    def __init__(
        self,
        values: np.ndarray,
        pixel: float,
        polarity: str,
        threshold: float | None,
        name: str,
        visible: np.ndarray | None,
    ) -> None:
        self.values, self.pixel, self.polarity, self.threshold = values, pixel, polarity, threshold
        self.height, self.width = (pixel * count for count in values.shape)
        self.name, self._visible = name, visible
        self._file: Path | None = None
        self._means: WeakKeyDictionary[Any, np.ndarray] = WeakKeyDictionary()

    def __call__(self, x: Any) -> Any:
        import firedrake as fd
        from ufl.domain import extract_unique_domain

        if not hasattr(x, "ufl_shape"):
            raise InputError(f"A picture is called with a mesh's coordinates x, not with {x!r}.")
        mesh = extract_unique_domain(x)
        if mesh not in self._means:
            values = self.values if self._visible is None else self.values * self._visible
            self._means[mesh] = cell_means(values, self.pixel, mesh, self.name)
        field = fd.Function(space := fd.FunctionSpace(mesh, "DG", 0))
        field.dat.data_wo[space.cell_node_map().values[:, 0]] = self._means[mesh]
        return field

    def mesh(self, cells: int = 20_000) -> Any:
        """About so many triangles that fill the outline. Its boundary is named "outline"."""
        installed.require_firedrake()
        from ..mesh.outline import triangulated

        outline.require_count("cells", cells)
        size = math.sqrt(self._outline.area / cells / outline.TRIANGLE)
        return triangulated({"outline": outline.rim(self._outline, size)}, size)

    def graph(self, nodes: int = 5_000, *, source: Any) -> nx.Graph:
        """A disordered lattice of about so many nodes that fills the outline, for `solve_graph`.

        source: a point (x, y), or several. A flux of 1 enters at the nearest nodes, and all other
            nodes are equal sinks.
        """
        return outline.lattice(self._outline, nodes, source)

    def _segmented(self, threshold: float | None = None) -> segmentation.Segmentation:
        threshold = self.threshold if threshold is None else threshold
        return segmentation.segment(self.values, threshold, self._visible)

    @cached_property
    def _outline(self) -> Any:
        found = self._segmented()
        if not found.blade.any():
            raise InputError(
                f"{self.name} shows no {self.polarity} veins or shape, so it has no outline."
            )
        if 0.7 < found.veins.sum() / found.blade.sum() < 1 - outline.NOTICEABLE / 4:
            warnings.warn(f"The holes in the shape of {self.name} are filled.", stacklevel=4)
        return outline.traced(found.blade, self.pixel)

    def __repr__(self) -> str:
        rows, columns = self.values.shape
        return f"Picture({self.name!r}, {columns} x {rows}, pixel={self.pixel:g}, {self.polarity})"

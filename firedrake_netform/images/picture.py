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
from scipy import ndimage

from .. import installed
from ..errors import InputError, unknown
from . import decoding, leaves, outline, segmentation, tones
from .formula import Formula, cell_means
from .previews import window

POLARITIES = ("light", "dark")


def read_image(
    path: str | Path | np.ndarray,
    pixel: float = 1.0,
    *,
    polarity: str | None = None,
    threshold: float | None = None,
    mask: Any = None,
) -> Picture:
    """Read a PNG, TIFF or JPEG of up to 80 megapixels, or take an array of rows from the top.

    What a masked array masks is not measured.

    Args:
        pixel: the length of a pixel. The origin is the lower left corner, and y points up.
        polarity: "light" or "dark", the tone of the veins or the shape. By default it is detected.
        threshold: the least contrast of a vein with its background, where black on white has 1. By
            default it follows from the picture's noise and contrast.
        mask: the region to measure. It is an array or a picture of the same size, of which the true
            or white pixels count, or the corners (x, y) of a polygon.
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
    if mask is not None and pixels.ndim in (2, 3):
        hidden = ~leaves.region_of(mask, pixels.shape[:2], pixel)
        pixels = np.ma.masked_where(np.broadcast_to(hidden.T, pixels.T.shape).T, pixels)
    pixels, unmasked = decoding.unmasked(pixels[::-1] if pixels.ndim else pixels, name)
    brightness, visible = tones.flattened(*decoding.brightness_and_opacity(pixels, name))
    if unmasked is not None:
        visible = unmasked if visible is None else visible & unmasked
        if mask is not None and (found := _leaves_within(brightness, visible)) is not None:
            brightness, visible, mask = leaves.without_backdrop(brightness, found), found, None
    picture = _of_brightness(brightness, float(pixel), polarity, threshold, name, visible)
    picture._file = None if isinstance(path, np.ndarray) else Path(path).expanduser().absolute()
    if mask is not None:  # a part of a leaf may hold a vein that is wide only beside that part
        picture._widest = window(brightness)
    return picture


def _leaves_within(brightness: np.ndarray, region: np.ndarray) -> np.ndarray | None:
    """A region that is drawn around leaves on their backdrop shrinks to them."""
    (box,) = ndimage.find_objects(region.view(np.uint8))
    found = None if tones.two_levels(brightness) else leaves.on_backdrop(brightness[box])
    if found is None or not leaves.FILLING < found[region[box]].mean() < 1:
        return None
    region[box] &= found
    return region


def _of_brightness(
    brightness: np.ndarray,
    pixel: float,
    polarity: str | None,
    threshold: float | None,
    name: str,
    visible: np.ndarray | None,
) -> Picture:
    found = polarity or tones.polarity_of(brightness, visible)
    values = brightness if found == "light" else 1 - brightness
    picture = Picture(values, pixel, found, threshold, name, visible)
    picture._given_polarity = polarity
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
    of its cell means. `width` and `height` are lengths. Of one of the `blades`, `corner` is where
    its origin lies in the scan.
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
        self.corner, self._widest = (0.0, 0.0), 0
        self._given_polarity: str | None = None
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

    def blades(self) -> list[Picture]:
        """A picture of each leaf on a plain backdrop, row by row from the top, and from the left.

        Leaves that touch count as one. A picture without such leaves gives only itself.
        """
        shapes = leaves.on_backdrop(self.values) if self._visible is None else self._visible
        if shapes is None or not shapes.any():
            return [self]
        is_drawing, blades = tones.levels_of_drawing(self.values, self._visible), []
        for number, (box, own) in enumerate(leaves.separated(shapes, self.name), start=1):
            name, settings = (
                f"{self.name}, leaf {number}",
                (self.pixel, self.polarity, self.threshold),
            )
            values, own = (np.pad(each, leaves.MARGIN) for each in (self.values[box], own))
            if is_drawing:
                blade = Picture(
                    np.where(own, values, np.float32(is_drawing[0])), *settings, name, own
                )
            else:
                values = leaves.without_backdrop(
                    values if self.polarity == "light" else 1 - values, own
                )
                blade = _of_brightness(
                    values, self.pixel, self._given_polarity, self.threshold, name, own
                )
            bottom, left = (self.pixel * (side.start - leaves.MARGIN) for side in box)
            blade.corner, blade._file = (self.corner[0] + left, self.corner[1] + bottom), self._file
            blade._widest = self._widest
            blades.append(blade)
        return blades

    def mesh(self, cells: int = 20_000) -> Any:
        """About so many triangles that fill the outline. Its boundary is named "outline"."""
        installed.require_firedrake()
        from ..mesh.outline import triangulated

        outline.require_count("cells", cells)
        size = math.sqrt(self._outline.area / cells / outline.TRIANGLE)
        return triangulated({"outline": outline.rim(self._outline, size)}, size)

    def graph(self, nodes: int = 5_000, *, source: Any) -> nx.Graph:
        """A disordered lattice of about so many nodes that fills the outline, for `solve_graph`.

        Args:
            source: a point (x, y), or several. A flux of 1 enters at the nearest nodes, and all
                other nodes are equal sinks.
        """
        return outline.lattice(self._outline, nodes, source)

    def _segmented(self, threshold: float | None = None) -> segmentation.Segmentation:
        threshold = self.threshold if threshold is None else threshold
        return segmentation.segment(self.values, threshold, self._visible, self._widest)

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

"""The veins in a conductivity on a plane mesh, on a surface or in a solid."""

from __future__ import annotations

from functools import partial
from typing import Any

import firedrake as fd
import networkx as nx
import numpy as np

from ..errors import InputError
from ..output.figures.raster import Raster
from ..output.figures.views import box_of
from . import roots
from .geometry import Blade
from .network import Veins
from .tracing.field import REGIONAL_CONTRAST, Pixels, on_pixels
from .tracing.from_pixels import traced

#: The level above the background that a hint suggests as a threshold, as a share of the range.
FAINT = 0.4


def from_field(
    c: fd.Function,
    pressures: list[tuple[float, fd.Function]],
    threshold: float | None,
    root: Any = None,
) -> Veins:
    """`pressures` has each load's weight and u."""
    mesh = c.function_space().mesh()
    if mesh.topological_dimension < 2:
        raise InputError("Veins need a two-dimensional or a three-dimensional mesh.")
    places = roots.places_of(root, mesh.geometric_dimension)
    return on_pixels(partial(_measured, threshold, places), c, pressures)


def _measured(given: float | None, root_places: np.ndarray, pixels: Pixels) -> Veins:
    c, grid, inside = pixels.c, pixels.grid, pixels.inside

    def network_in(mask: np.ndarray, height: np.ndarray) -> tuple[nx.MultiGraph, Blade]:
        mask, images = pixels.with_images(mask, height)
        return traced(mask, images, grid.origin, grid.pixel, inside, root_places)

    threshold = pixels.usual_threshold() if given is None else given
    network, blade = network_in(pixels.ridges(threshold), c)
    if not network and given is not None and given > pixels.ground:
        network, blade = network_in(c > given, c - pixels.ground)
    blade.area, blade.is_solid = pixels.area, pixels.is_solid
    backdrop = (pixels.shown, grid.extent) if isinstance(grid, Raster) else box_of(pixels.corners)
    is_signed, fed = len(pixels.pressures) == 1, roots.in_network(network, root_places)
    veins = Veins.of(network, threshold, blade.area, is_signed, backdrop, blade, fed)
    if not network:
        veins.summary["warning"] = "No veins were found: " + (
            _why_empty(c[inside], threshold) if pixels.is_coherent else "c is constant, or noise."
        )
    elif pixels.doubt:
        veins.summary["warning"] = pixels.doubt
    return veins


def _why_empty(c: np.ndarray, threshold: float) -> str:
    low, ground, high = np.percentile(c, (0, 50, 100))
    if threshold >= high:
        return f"the threshold {threshold:.3g} is above the largest c, {high:.3g}."
    if ground - low > 3 * (high - ground):
        return (
            f"c has valleys below its usual level of {ground:.3g}, and veins are ridges. If the "
            f"field is inverted, measure {high:.3g} - c."
        )
    return (
        f"c has no long ridge with a contrast of {REGIONAL_CONTRAST:g} times its background. Its "
        f"median is {ground:.4g} and its maximum {high:.4g}. To measure all ridges above a level, "
        f"give it, as in threshold={ground + FAINT * (high - ground):.4g}."
    )

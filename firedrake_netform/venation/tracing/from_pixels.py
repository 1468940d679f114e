"""The veins in a mask of pixels, which may come from a field or from a picture."""

from __future__ import annotations

import networkx as nx
import numpy as np
from scipy import ndimage

from .. import areoles, roots
from ..chains import arc_lengths
from ..geometry import Blade, point_count
from . import profiles, skeleton


def traced(
    mask: np.ndarray,
    images: profiles.Images,
    origin: np.ndarray,
    pixel: float,
    blade: np.ndarray,
    root_places: np.ndarray,
) -> tuple[nx.MultiGraph, Blade]:
    """The measured network, with a node near each root, and its `blade`.

    Images are indexed [y, x] or [z, y, x] from the pixel at `origin`.
    """
    network, faces = skeleton.centre_lines(mask, images.radii, images.c, images.cell), None
    for place in root_places:
        roots.split(network, (place - origin)[::-1] / pixel, images.radii)
    if mask.ndim == 2:
        lines = np.zeros_like(mask)
        for *_, path in network.edges(data="path"):
            lines[tuple(path.astype(int).T)] = True
        faces = areoles.in_pixels(network, lines, _bodies(mask, lines, images.c))
        faces *= [pixel**2, *[pixel] * 3]
        faces[["x", "y"]] += origin
    profiles.measure(network, images)
    if mask.ndim == 3 and not images.surface:  # a cross-section is then an area
        for *_, edge in network.edges(data=True):
            edge["flux"] *= pixel
    if images.surface:
        for _, node in network.nodes(data=True):
            node["normal"] = images.surface.nearest(node["place"][None])[1][0, ::-1]
    points = images.onto_tissue(_random_points(blade, point_count(network)))
    tissue = Blade(
        float(blade.sum()) * pixel**mask.ndim, faces, origin + pixel * points[:, ::-1], True
    )
    return _in_coordinates(network, origin, pixel), tissue


def _bodies(mask: np.ndarray, lines: np.ndarray, c: np.ndarray) -> np.ndarray:
    """The pixels of the veins around the `lines`, without the specks between them."""
    if not lines.any():
        return lines
    mask = skeleton.above_half_height(mask, lines, c)
    pieces, count = ndimage.label(mask | lines, np.ones((3, 3)))
    return (np.bincount(pieces[lines], minlength=count + 1) > 0)[pieces]


def _random_points(inside: np.ndarray, count: int) -> np.ndarray:
    """A regular grid of points could fall in step with a regular network."""
    random, pixels = np.random.default_rng(0), np.flatnonzero(inside)
    chosen = random.choice(pixels, count) if len(pixels) else pixels
    points = np.column_stack(np.unravel_index(chosen, inside.shape))
    return points + random.uniform(-0.5, 0.5, points.shape)[:, ::-1]


def _in_coordinates(network: nx.MultiGraph, origin: np.ndarray, pixel: float) -> nx.MultiGraph:
    numbers = {node: number for number, node in enumerate(network)}
    for _, node in network.nodes(data=True):
        node["place"] = origin + pixel * node["place"][::-1]
    for *_, edge in network.edges(data=True):
        edge["path"], edge["start"] = origin + pixel * edge["path"][:, ::-1], numbers[edge["start"]]
        edge |= {"length": arc_lengths(edge["path"])[-1], "width": pixel * edge["width"]}
    return nx.relabel_nodes(network, numbers)

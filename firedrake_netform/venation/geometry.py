"""The shape of a network in its tissue: angles, tortuosity, and what each vein serves."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from ..mesh.shapes import search_tree
from .chains import arc_lengths

#: A branch's direction is taken so many of its widths beyond the edge of its junction.
ANGLE_WIDTHS = 3.0
#: The tissue is sampled at so many random points, which gives the mean distance to about 0.3%.
BLADE_POINTS = 100_000
#: A large network gets so many for each segment.
POINTS_PER_SEGMENT = 100


@dataclass
class Blade:
    """A network's tissue, with `points` spread over it, and `areoles` if it is plane."""

    #: Of a solid, the volume.
    area: float
    areoles: pd.DataFrame | None = None
    points: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    #: Whether the veins' widths are lengths, unlike those of a graph's edges.
    has_widths: bool = False
    is_solid: bool = False


def point_count(network: nx.MultiGraph) -> int:
    return max(BLADE_POINTS, POINTS_PER_SEGMENT * network.number_of_edges())


def tortuosity(path: np.ndarray) -> float:
    """A path's length over its chord. A closed path has none."""
    chord = np.linalg.norm(path[-1] - path[0])
    return float(arc_lengths(path)[-1] / chord) if chord > 0 else np.nan


def junction_angles(network: nx.MultiGraph, blade: Blade | None) -> pd.DataFrame:
    """In degrees, between neighbouring branches of each junction, or in a solid between any two."""
    rows: list[tuple[Any, float]] = []
    for node in (node for node, degree in network.degree if degree > 2):
        if blade is None:
            break
        edges = [(other, edge) for _, other, edge in network.edges(node, data=True)]
        radius, ways = max(edge["width"] for _, edge in edges) / 2, []
        for other, edge in edges:
            reach = radius + ANGLE_WIDTHS * edge["width"] if blade.has_widths else 0.0
            forwards = [True, False] if other == node else [edge["start"] == node]
            ways += [_direction(edge["path"][:: 1 if f else -1], reach) for f in forwards]
        if blade.is_solid:
            pairs = itertools.combinations(ways, 2)
            angles = [np.arctan2(np.linalg.norm(np.cross(a, b)), a @ b) for a, b in pairs]
        else:
            normal = network.nodes[node].get("normal")
            plane = np.eye(2, len(ways[0])) if normal is None else np.linalg.svd([normal])[2][1:]
            turns = np.sort(np.arctan2(*(plane @ np.transpose(ways))[::-1]))
            angles = list(np.diff(turns, append=turns[0] + 2 * np.pi))
        rows += [(node, angle) for angle in np.degrees(angles).tolist()]
    return pd.DataFrame(rows, columns=["junction", "angle"]).astype({"angle": float})


def _direction(path: np.ndarray, reach: float) -> np.ndarray:
    """From a path's start to its first point beyond `reach`, or to its farthest."""
    distances = np.linalg.norm(path - path[0], axis=1)
    return path[np.argmax(distances > reach if distances.max() > reach else distances)] - path[0]


def supply(paths: list[np.ndarray], blade: Blade | None) -> tuple[float, np.ndarray]:
    """The tissue's mean distance from a centre line, and how much of it is nearest to each."""
    if not (paths and blade and len(blade.points)):
        return np.nan, np.full(len(paths), np.nan)
    paths = [path[:, : blade.points.shape[1]] for path in paths]
    lengths = [arc_lengths(path) for path in paths]
    total = sum(along[-1] for along in lengths)
    # This spacing is about a tenth of the distance, and errs by under 0.1%.
    spacing = max((blade.area / total) ** (0.5 if blade.is_solid else 1) / 40, total / 4e6)
    samples = [
        np.column_stack([np.interp(even, along, axis) for axis in path.T])
        for path, along in zip(paths, lengths, strict=True)
        for even in [np.linspace(0, along[-1], int(along[-1] / spacing) + 2)]
    ]
    # The segments of a junction share its point, so none of them gets it.
    samples = [
        np.vstack([0.999 * s[0] + 0.001 * s[1], s[1:-1], 0.999 * s[-1] + 0.001 * s[-2]])
        for s in samples
    ]
    distances, nearest = search_tree(np.concatenate(samples)).query(blade.points)
    owners = np.repeat(np.arange(len(paths)), [len(each) for each in samples])[nearest]
    return float(distances.mean()), blade.area * np.bincount(owners, None, len(paths)) / len(owners)

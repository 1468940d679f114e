"""Where a network is fed."""

from __future__ import annotations

import warnings
from typing import Any

import networkx as nx
import numpy as np

from ..errors import InputError

#: A root gets a warning beyond the first share of the network's diameter, and an error beyond 1.
FAR = 0.1


def places_of(root: Any, dimension: int) -> np.ndarray:
    """A row for each point that the user gave."""
    if root is None:
        return np.empty((0, dimension))
    try:
        places = np.array(root, float, ndmin=2)
    except (TypeError, ValueError):
        places = np.empty(0)
    if places.shape[1:] != (dimension,) or not (len(places) and np.isfinite(places).all()):
        point = f"({', '.join('xyz'[:dimension])})"
        raise InputError(f"root must be a point {point}, or a list of them, not {root!r}.")
    return places


def split(network: nx.MultiGraph, place: np.ndarray, radii: np.ndarray) -> None:
    """Give a skeleton a node on the path nearest to `place`, unless one is about as near."""
    edges = list(network.edges(keys=True, data=True))
    if not edges:
        return
    distances = [np.linalg.norm(edge["path"] - place, axis=1) for *_, edge in edges]
    nearest = int(np.argmin([each.min() for each in distances]))
    (first, second, key, edge), own = edges[nearest], distances[nearest]
    path, index = edge["path"], int(own.argmin())
    radius = float(radii[tuple(path[index].astype(int))])
    if own[[0, -1]].min() > own.min() + 3 * radius + 2:
        start, end = (first, second) if edge["start"] == first else (second, first)
        network.remove_edge(first, second, key)
        network.add_node(node := max(network) + 1, place=path[index], radius=radius)
        network.add_edge(start, node, start=start, path=path[: index + 1])
        network.add_edge(node, end, start=node, path=path[index:])


def nearest_nodes(nodes: dict[Any, np.ndarray], places: np.ndarray, size: float) -> list:
    """Among `nodes` with their places, in a network of this diameter."""
    names, points, found = list(nodes), np.array(list(nodes.values())), []
    for place in places if names else ():
        distances = np.linalg.norm(points - place, axis=1)
        nearest = int(distances.argmin())
        message = (
            f"The root {_text(place)} is far from the veins: the nearest is at "
            f"{_text(points[nearest])}. It takes the coordinates of the axes of `plot`."
        )
        if distances[nearest] > size:
            raise InputError(message)
        if distances[nearest] > FAR * size:
            warnings.warn(message, stacklevel=5)
        found.append(names[nearest])
    return list(dict.fromkeys(found))


def in_network(network: nx.MultiGraph, places: np.ndarray) -> list:
    if not (len(places) and network):
        return []
    points = np.concatenate([path for *_, path in network.edges(data="path")])
    return nearest_nodes(dict(network.nodes("place")), places, diameter(points))


def diameter(points: np.ndarray) -> float:
    return float(np.linalg.norm(np.ptp(points, axis=0)))


def _text(place: np.ndarray) -> str:
    return f"({', '.join(f'{each:.6g}' for each in place)})"

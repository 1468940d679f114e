"""The connected components of a mesh or a graph, and the balance of the sources on each."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..model.laws import TINY, Array

#: Without Dirichlet data, the sources must sum to zero within this relative tolerance.
SOURCE_TOLERANCE = 1e-6


def components(size: int, links: np.ndarray) -> tuple[int, np.ndarray]:
    """Count the connected components and label the nodes. Each row of `links` joins its nodes."""
    first = np.repeat(links[:, 0], links.shape[1] - 1)
    graph = coo_array((np.ones(len(first), bool), (first, links[:, 1:].ravel())), (size, size))
    return connected_components(graph, directed=False)


class Components:
    """`of_node` labels each node's connected component. `sum` and `max` reduce by component."""

    def __init__(self, size: int, links: np.ndarray) -> None:
        self.count, self.of_node = components(size, links)
        #: Breaks ties between nodes.
        self.priority = -np.arange(size, dtype=float)

    def sum(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.of_node, values, self.count).astype(float)

    def max(self, values: np.ndarray) -> np.ndarray:
        np.maximum.at(result := np.full(self.count, -np.inf), self.of_node, values)
        return result

    def without(self, nodes: np.ndarray) -> np.ndarray:
        """Mark the components that contain no node of the mask `nodes`."""
        return self.sum(nodes) == 0

    def peaks(self, values: np.ndarray) -> np.ndarray:
        """A mask with one node in each component, where `values` is largest."""
        candidates = np.where(values == self.max(values)[self.of_node], self.priority, -np.inf)
        return self.priority == self.max(candidates)[self.of_node]

    def net_sources(self, load: Array, floating: Array) -> tuple[Array, Array, Array]:
        """By component: the net source if floating, the gross source, and if net is too large."""
        net, gross = np.where(floating, self.sum(load), 0.0), self.sum(np.abs(load))
        return net, gross, np.abs(net) > SOURCE_TOLERANCE * gross

    def balanced(self, load: Array, net: Array, gross: Array) -> Array:
        return balanced(load, self.of_node, net, gross)


def balanced(load: Array, piece: Array, net: Array, gross: Array) -> Array:
    """Remove each component's `net` source from the load, in proportion to |load|.

    This keeps zero entries zero, since at large p even a tiny source drives a large gradient.
    """
    return load - (net / np.maximum(gross, TINY))[piece] * np.abs(load)

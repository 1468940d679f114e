"""The nodal data of a mesh or a graph: Dirichlet values, loads and connected components."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..model.laws import TINY, Array
from .protocols import SOURCE_TOLERANCE, Medium

#: The load minus the reaction to the offset is set to zero below this relative size.
ROUNDING = 1e-13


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


class NodalMedium(Medium):
    """Translates between the problem's pressures and the solvers' u.

    The solvers subtract an `offset` from u on each connected component, to avoid cancellation.
    They scale each of several loads by its entry of `shares`, the square root of its weight.
    """

    components: Components
    #: The pure Neumann components, on which u is determined only up to a constant.
    floating: Array
    #: The nodes' weights in the mean of u.
    mass: Array

    def set_nodal_data(
        self, is_dirichlet: Array, values: Array, load: Array, weights: Any, bounds: Array = None
    ) -> None:
        """Set the Dirichlet `values` at the `given` nodes, the loads, their weights, and bounds."""
        components, self.is_dirichlet, self.values = self.components, is_dirichlet, values
        has_values = ~components.without(is_dirichlet)
        top, bottom = (
            np.where(has_values, components.max(np.where(is_dirichlet, each, -np.inf)), 0.0)
            for each in (values, -values)
        )
        levels = (top - bottom) / 2
        if self.reaction:  # without Dirichlet data, the offset's reaction balances the net load
            capacity = components.sum(self.reaction(1.0))
            free = ~has_values & (capacity > 0)
            levels[free] = components.sum(load)[free] / capacity[free]
        if bounds is not None:  # where u is constant, the offset is that constant
            low, high = components.max(bounds[0]), -components.max(-bounds[1])
            drift = np.where(components.sum(load) > 0, high, low)
            is_resting = components.without(is_dirichlet | (self.reaction.diagonal > 0))
            levels = np.where(is_resting & np.isfinite(drift), drift, levels)
            levels = np.where(has_values, levels, np.clip(levels, low, high))
        self.offset = levels[components.of_node]
        self.bounds = None if bounds is None else bounds - self.offset
        self.shares = np.sqrt(weights)[:, None] if load.ndim > 1 else 1.0
        self.lift = self.shares * np.where(is_dirichlet, values - self.offset, 0.0)
        self.set_load(load)
        # Fixing one node removes a floating component's null space for every linear solver. c is
        # large at the largest source, so that node is strongly coupled to the rest.
        peaks = components.peaks(np.abs(np.atleast_2d(self.load)).sum(axis=0))
        self.is_fixed = is_dirichlet | (self.floating[components.of_node] & peaks)

    def set_load(self, load: Array) -> None:
        load = self.shares * load
        self.constant_work = self.total(load * (self.shares * self.offset + self.lift))
        if self.reaction:
            offset_reaction = self.reaction(self.offset)
            self.constant_work -= self.total(offset_reaction * (self.offset / 2 + self.lift))
            self.constant_work -= self.reaction.constant
            rounding = ROUNDING * (np.abs(load) + self.reaction.diagonal * np.abs(self.offset))
            load = np.where(np.abs(load - offset_reaction) > rounding, load - offset_reaction, 0.0)
        self.load = np.where(self.is_dirichlet, 0.0, load)

    def mean_of_loads(self, u: Array) -> Array:
        return (self.shares * u).sum(axis=0) if u.ndim > 1 else u

    def nodal_pressure(self, u: Array) -> Array:
        """The pressure under one load, with zero mean on each floating component."""
        u = u + self.offset
        return np.where(self.is_dirichlet, self.values, u - self.floating_means(self.mass * u))

    def floating_means(self, moments: Array) -> Array:
        """By node, the mean over its floating component, from values multiplied by `mass`."""
        if not self.floating.any():
            return 0.0
        means = self.components.sum(moments) / self.components.sum(self.mass)
        return np.where(self.floating, means, 0.0)[self.components.of_node]

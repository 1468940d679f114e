"""Random departures from a graph's one load: sinks that fluctuate, and edges that are cut.

Both add a variance to each edge's pressure gradient. The exact variance needs a linear solve for
each sink or edge, so on a large graph it is estimated from a few solves with random signs.
"""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..errors import InputError
from ..model.fluctuation import Fluctuating
from .medium import Graph, GraphMedium


class RandomLoads(ABC):
    #: Whether `moments` are estimates, and how many rows of sources they solve for.
    is_sampled: bool
    count: int
    random: np.random.Generator
    summary: dict[str, Any]

    @abstractmethod
    def draw(self, k: np.ndarray) -> None:
        """Take a new sample for `moments`. k is the conductivity."""

    @abstractmethod
    def moments(self, medium: GraphMedium, k: np.ndarray, u: np.ndarray) -> tuple[Any, np.ndarray]:
        """By edge, the mean and the mean square of the change of the flux, over the conductivity k.

        u is the pressure without any such change.
        """

    def _probes(self, order: np.ndarray, size: int) -> np.ndarray:
        """Deal the entries in `order` to the rows in turn, each with a random sign.

        The rows' outer products sum to the identity in the mean, and exactly so among any `count`
        successive entries (Bekas, Kokiopoulou and Saad, Appl. Numer. Math. 57, 2007).
        """
        rows = np.zeros((self.count, size))
        rows[np.arange(len(order)) % self.count, order] = self.random.choice((-1, 1), len(order))
        return rows


class FluctuatingSinks(RandomLoads):
    #: Up to so many independent sinks are treated exactly.
    MOST_EXACT = 128

    def __init__(self, graph: Graph, noise: Fluctuating, points: np.ndarray) -> None:
        self.graph, self.noise, self.waves = graph, noise, noise.waves(points)
        # Without sinks, the flow leaves through fixed pressures, and the sources fluctuate.
        self.sinks = graph.sources.clip(max=0) if graph.sources.min() < 0 else graph.sources
        if not (sinks := np.count_nonzero(self.sinks)):
            raise InputError("Fluctuating needs nodes with a source or a sink, and there are none.")
        if noise.length and not (points.size and np.isfinite(points).all()):
            raise InputError("Fluctuating has a length, so each node needs its x and y.")
        self.is_sampled = bool(noise.length) or sinks > max(self.MOST_EXACT, noise.samples)
        self.count = noise.samples if self.is_sampled else sinks
        self.random, self.pieces = np.random.default_rng(noise.seed), graph.components()
        self.summary = {"sigma": float(noise.sigma), "seed": int(noise.seed)}

    def deviations(self, conductances: np.ndarray) -> np.ndarray:
        sources, sinks = self.graph.sources, self.sinks
        if self.noise.length:
            noise = next(self.waves)
        else:  # sinks on one branch of the network go to different rows
            order = _along_the_veins(self.graph, self.pieces.of_node, conductances)
            noise = self._probes(order[sinks[order] != 0], len(sources))
        floating = self.pieces.without(self.graph.is_dirichlet())
        return self.noise.deviations(noise, sinks, sources - sinks, self.pieces, floating)

    def draw(self, k: np.ndarray) -> None:
        self.sample = self.deviations(k)

    def moments(self, medium: GraphMedium, k: np.ndarray, u: np.ndarray) -> tuple[Any, np.ndarray]:
        slopes = medium.slopes_under(k, self.sample)
        return 0.0, np.einsum("ij,ij->j", slopes, slopes)


class Damage(RandomLoads):
    """One edge at a time is cut (Katifori, Szollosi and Magnasco, Phys. Rev. Lett. 104, 2010).

    Scale the fluxes y so that |y|^2 is the power, and let P project on to the circulations. Then
    cutting the edge e changes y by -P[:, e] y[e] / P[e, e].
    """

    #: Up to so many edges are treated exactly, and more by so many samples.
    MOST_EXACT, SAMPLES = 1000, 32

    def __init__(self, graph: Graph) -> None:
        # The nodes of fixed pressure are one node to the circulations.
        ends = np.where(graph.is_dirichlet()[graph.ends], -1, graph.ends).tolist()
        bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(ends))))
        self.edges = np.flatnonzero([frozenset(pair) not in bridges for pair in ends])
        if not len(self.edges):
            raise InputError("Damage needs a graph with a loop: here each cut would split it.")
        if bridges:
            warnings.warn(
                f"Damage spares {len(bridges)} of the {len(ends)} edges, since no other route "
                "could take their flux.",
                stacklevel=2,
            )
        self.is_sampled = len(self.edges) > self.MOST_EXACT
        self.count = self.SAMPLES if self.is_sampled else len(self.edges)
        self.random, self.summary = np.random.default_rng(0), {"damaged_edges": len(self.edges)}

    def draw(self, k: np.ndarray) -> None:
        if self.is_sampled:
            self.first = self.random.standard_normal((self.count, len(k)))
            self.second = self._probes(self.random.permutation(self.edges), len(k))
        else:
            self.first = self._probes(self.edges, len(k))

    def moments(self, medium: GraphMedium, k: np.ndarray, u: np.ndarray) -> tuple[Any, np.ndarray]:
        scale, edges, count = np.sqrt(k * medium.volumes), self.edges, self.count

        def projected(rows: np.ndarray) -> np.ndarray:
            return rows - scale * medium.slopes_under(k, (scale * rows) @ medium.gradient)

        # P[e, e] is the sum of squares of a row of P. If it is sampled, it follows a chi-squared
        # law, whose moments give unbiased estimates of its inverse and of the square of that.
        first = projected(self.first)
        factors = (count - 2, np.sqrt((count - 2) * (count - 4))) if self.is_sampled else (1, 1)
        strengths = np.zeros(len(k))
        strengths[edges] = (scale * medium.slopes(u))[edges] / (first[:, edges] ** 2).sum(axis=0)
        mean = -projected(factors[0] * strengths) / len(edges)
        if self.is_sampled:
            changes = projected(factors[1] * strengths * self.second)
        else:
            changes = first * strengths[edges, None]
        square = np.maximum((changes**2).sum(axis=0) / len(edges), mean**2)
        scale = np.where(scale > 0, scale, np.inf)
        return mean / scale, square / scale**2


def _along_the_veins(graph: Graph, pieces: np.ndarray, conductances: np.ndarray) -> np.ndarray:
    """The nodes in depth-first order of the strongest spanning tree."""
    size = len(graph.sources)
    # A further node, joined to each component, makes one tree of a forest.
    firsts = np.unique(pieces, return_index=True)[1]
    ends = np.vstack([graph.ends, np.column_stack([firsts, np.full_like(firsts, size)])])
    weights = np.append(1 / conductances, np.ones(len(firsts)))
    links = sparse.csr_matrix((weights, tuple(ends.T.astype(np.int32))), (size + 1, size + 1))
    return csgraph.depth_first_order(csgraph.minimum_spanning_tree(links), size, False, False)[1:]

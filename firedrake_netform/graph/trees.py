"""A spanning tree whose edges can be swapped, for the cost sum of L |Q|^exponent."""

from __future__ import annotations

import networkx as nx
import numpy as np

from .medium import Graph

#: A swap may remove any of so many edges on either side of the new one. Those further away carry
#: much more flux, and are hardly ever worth removing.
REACH = 6


class Tree:
    """The spanning forest that prefers the `strongest` edges, with all fixed pressures as one root.

    Each node but a root has a `parent` and an `edge` to it, which carries the `flux` from all the
    sources at and below that node.
    """

    def __init__(
        self, graph: Graph, sources: np.ndarray, exponent: float, strongest: np.ndarray
    ) -> None:
        given, size = graph.is_dirichlet(), len(sources)
        self.ends = np.where(given[graph.ends], given.argmax(), graph.ends).tolist()
        self.lengths, self.exponent = graph.lengths, exponent
        forest, pieces, self.spare = nx.empty_graph(size), nx.utils.UnionFind(), []
        for edge in np.argsort(-strongest, kind="stable").tolist():
            one, other = self.ends[edge]
            if pieces[one] != pieces[other]:
                pieces.union(one, other)
                forest.add_edge(one, other, number=edge)
            elif one != other:
                self.spare.append(edge)
        self.parent, self.edge = np.full(size, -1).tolist(), np.full(size, -1)
        self.flux, self.rounding = sources.copy(), 1e-12 * np.abs(sources).sum()
        for piece in nx.connected_components(forest):
            root = max(piece, key=lambda node: (given[node], abs(sources[node])))
            for above, node in reversed(list(nx.bfs_edges(forest, root))):
                self.parent[node], self.edge[node] = above, forest[above][node]["number"]
                self.flux[above] += self.flux[node]

    def _sizes(self, flux: np.ndarray) -> np.ndarray:
        """A small power of a rounding error is not small, so that must be zero."""
        sizes = np.abs(flux)
        sizes[sizes < self.rounding] = 0.0
        return sizes

    def fluxes(self) -> np.ndarray:
        """The size of the flux in each of the graph's edges."""
        result, used = np.zeros(len(self.ends)), self.edge >= 0
        result[self.edge[used]] = self._sizes(self.flux[used])
        return result

    def cost(self) -> float:
        return float(self.lengths @ self.fluxes() ** self.exponent)

    def sweep(self, temperature: float, random: np.random.Generator) -> int:
        """Offer each spare edge once, and count the swaps.

        It closes a cycle, from which an edge is removed with a probability in proportion to
        exp(-cost / temperature).
        """
        swaps = 0
        noises = temperature * random.gumbel(size=(len(self.spare), 2 * REACH + 1))
        for slot, noise in zip(random.permutation(len(self.spare)).tolist(), noises, strict=True):
            new = self.spare[slot]
            left, right = self._paths(*self.ends[new])
            # The cycle's fluxes and lengths in one direction, with the new edge in their midst.
            middle, cycle = len(left), np.array([*left[::-1], 0, *right])
            flux, edges = self.flux[cycle], self.edge[cycle]
            flux[middle], edges[middle] = 0.0, new
            flux[:middle] *= -1
            first = max(middle - REACH, 0)
            shifts = flux[first : middle + REACH + 1]
            costs = self._sizes(flux - shifts[:, None]) ** self.exponent @ self.lengths[edges]
            costs[middle - first] *= 1 - 1e-9  # rounding error is no gain
            if (cut := first + int((costs - noise[: len(costs)]).argmin())) != middle:
                self.spare[slot], swaps = int(edges[cut]), swaps + 1
                self.flux[left] += flux[cut]
                self.flux[right] -= flux[cut]
                if cut < middle:
                    self._hang(left[: middle - cut], new, -flux[cut])
                else:
                    self._hang(right[: cut - middle], new, flux[cut])
        return swaps

    def _paths(self, one: int, other: int) -> tuple[list[int], list[int]]:
        """The nodes from each up to their common ancestor, without that."""
        left: list[int] = []
        right: list[int] = []
        parent, seen = self.parent, set()
        while True:  # climb on both sides in turn, so as not to go up to the root
            if one >= 0:
                if one in seen:
                    return left, right[: right.index(one)]
                seen.add(one)
                left.append(one)
                one = parent[one]
            if other >= 0:
                if other in seen:
                    return left[: left.index(other)], right
                seen.add(other)
                right.append(other)
                other = parent[other]

    def _hang(self, path: list[int], edge: int, flux: float) -> None:
        """Reverse a path that has lost its top edge, and hang its first node from the new one."""
        above = sum(self.ends[edge]) - path[0]
        for node in path:
            self.parent[node], above = above, node
            self.edge[node], edge = edge, self.edge[node]
            self.flux[node], flux = flux, -self.flux[node]

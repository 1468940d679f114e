"""The laws of branching: Strahler's orders and Murray's exponent."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import networkx as nx
import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import stdtrit

#: A best exponent outside this range says that the widths follow no such law.
EXPONENTS = (0.2, 30.0)
#: An exponent needs so many junctions, and a 95% interval within this share of it on each side.
FEWEST_JUNCTIONS, UNCERTAIN = 3, 0.5


def murray(junctions: list[np.ndarray]) -> dict[str, float]:
    """The summary's entries, with the jackknife's standard error (MacKinnon and White, 1985)."""
    count = len(junctions)
    x = murray_exponent(junctions) if count >= FEWEST_JUNCTIONS else np.nan
    error = np.nan
    if np.isfinite(x):
        misfits = _misfits(junctions)
        slopes = (misfits(x + 1e-4) - misfits(x - 1e-4)) / 2e-4
        error = float(np.linalg.norm(slopes * misfits(x) / (slopes @ slopes - slopes**2 + 1e-300)))
        x = x if stdtrit(count - 1, 0.975) * error < UNCERTAIN * x else np.nan
    return {"murray_exponent": x, "murray_error": error, "murray_junctions": count}


def murray_exponent(junctions: list[np.ndarray]) -> float:
    """The x for which the sum of width^x is conserved at junctions, by least squares in log width.

    A junction has a row (width, inflow) for each branch. Without inflows, the widest feeds it.
    """
    if not junctions:
        return np.nan
    misfits, tried = _misfits(junctions), np.geomspace(*EXPONENTS, 60)

    def total(exponent: float) -> float:
        return float(np.sum(misfits(exponent) ** 2))

    best = int(np.argmin([total(exponent) for exponent in tried]))
    if best in (0, len(tried) - 1):
        return np.nan
    bounds = tried[[best - 1, best + 1]]
    return float(minimize_scalar(total, bounds=bounds, options={"xatol": 1e-9}).x)


def _misfits(junctions: list[np.ndarray]) -> Callable[[float], np.ndarray]:
    """By junction, the logarithm of the ratio of the widths in and out, under an exponent."""
    sides: list[np.ndarray] = []
    for widths, inflows in (junction.T for junction in junctions):
        feeds = inflows > 0
        if feeds.all() or not feeds.any():
            feeds = np.arange(len(widths)) == widths.argmax()
        sides.append(
            np.column_stack([widths / widths.max(), feeds, np.full(len(widths), len(sides))])
        )
    widths, feeds, number = np.concatenate(sides).T

    def misfits(exponent: float) -> np.ndarray:
        into, out = (
            np.bincount(number.astype(int), widths**exponent * side) for side in (feeds, 1 - feeds)
        )
        return np.log((into + 1e-300) / (out + 1e-300)) / exponent

    return misfits


def set_strahler_orders(
    network: nx.MultiGraph, roots: Sequence = (), is_signed: bool = False
) -> list:
    """Order a maximum spanning forest towards the roots, and give each of its edges its `parent`.

    A piece without a root gets one. Returns the roots, or else that of the longest piece.
    """
    for *_, edge in network.edges(data=True):
        known = np.isfinite(edge["flux"])
        edge["strength"] = abs(edge["flux"]) if known else edge["width"] * edge["conductivity"]
        edge["order"] = 1
    pieces = [piece for piece in nx.connected_components(network) if piece.isdisjoint(roots)]
    pieces.sort(key=lambda piece: -sum(length for *_, length in network.edges(piece, "length")))
    guessed = [(_source if is_signed else _stem)(network, piece) for piece in pieces]
    # All roots hang from one more node, so the tree of each piece splits at its weakest links.
    fed, feed = nx.MultiGraph(network.edges(keys=True, data=True)), object()
    fed.add_node(feed)
    fed.add_edges_from(((feed, root) for root in (*roots, *guessed)), strength=np.inf)
    forest = nx.maximum_spanning_tree(fed, "strength")
    above: dict = {node: [] for node in forest}
    for parent, child in reversed(list(nx.bfs_edges(forest, feed))):
        if parent is not feed:
            highest = max(above[child], default=1)
            above[parent].append(order := highest + (above[child].count(highest) > 1))
            key = next(iter(forest[parent][child]))
            network.edges[parent, child, key].update(order=order, parent=parent)
    return list(roots) or guessed[:1]


def _source(network: nx.MultiGraph, piece: set) -> object:
    """The node where most flux enters the network or leaves it. In a tie, where it enters."""
    net = dict.fromkeys(piece, 0.0)
    for first, second, edge in network.edges(piece, data=True):
        net[first] += (flux := edge["flux"] if edge["start"] == first else -edge["flux"])
        net[second] -= flux
    return max(net, key=lambda node: max(net[node], -0.99 * net[node]))


def _stem(network: nx.MultiGraph, piece: set) -> object:
    """The node from which the veins' strength best follows the length that lies beyond them.

    That is their correlation, on the strongest tree. Moving the root across an
    edge changes that edge's term alone.
    """
    tree, first = nx.maximum_spanning_tree(network.subgraph(piece), "strength"), next(iter(piece))
    links = [(*ends, *tree[ends[0]][ends[1]].values()) for ends in nx.bfs_edges(tree, first)]
    beyond = dict.fromkeys(piece, 0.0)
    for parent, child, edge in reversed(links):
        beyond[parent] += beyond[child] + edge["length"]
    if not (whole := beyond[first]):
        return first
    shares = np.array([edge["length"] for *_, edge in links]) / whole
    strengths = np.array([edge["strength"] for *_, edge in links])
    strengths -= shares @ strengths
    below = np.array([beyond[child] for _, child, _ in links]) / whole + shares / 2
    down, up = (shares * [x * strengths, x, x * x] for x in (below, 1 - below))
    sums = {first: down.sum(axis=1)}
    for (parent, child, _), change in zip(links, (up - down).T, strict=True):
        sums[child] = sums[parent] + change
    covariances, means, squares = np.transpose(list(sums.values()))
    return list(sums)[np.argmax(covariances / np.sqrt(squares - means**2 + 1e-9))]

"""The veins of a solved graph: its conducting edges, joined between tips and junctions."""

from __future__ import annotations

from typing import Any

import networkx as nx
import numpy as np
import shapely

from ..errors import InputError
from ..graph.adaptation import ACTIVE
from ..graph.solving import GraphResult
from ..graph.tables import inputs
from ..images.blade import ENCLOSED
from . import areoles, laws, roots
from .chains import chains
from .geometry import Blade, point_count
from .network import Veins

#: The least c may be a floor if it is below this share of the largest.
FLOOR = 0.1


def from_graph(result: GraphResult, threshold: float | None, root: Any = None) -> Veins:
    ends, ids, edges = result.ends, result.nodes["id"].tolist(), result.edges
    is_signed = "loads" not in result.summary
    c, flux = (
        edges[name].to_numpy(float)
        for name in ("conductivity", "flux" if is_signed else "rms_flux")
    )
    lengths, widths = inputs.lengths_of(result.nodes, edges, ends), c**0.25  # Poiseuille's law
    points = inputs.positions(result.nodes)
    points = np.pad(
        points,
        ((0, 0), (0, max(2 - points.shape[1], 0))),
        constant_values=0 if points.size else np.nan,
    )
    has_floor = threshold is None and "rule" in result.summary and FLOOR * c.max() > c.min()
    threshold = ACTIVE * c.max() if threshold is None else threshold
    active = nx.MultiGraph()
    active.add_edges_from(
        (*ends[edge].tolist(), edge) for edge in np.flatnonzero(c > threshold).tolist()
    )
    network, fed = nx.MultiGraph(), _roots(root, ids, points, active)
    for chain in chains(active, fed):
        tails, heads, members = map(list, zip(*chain, strict=True))
        start, end = tails[0], heads[-1]
        network.add_nodes_from((ids[node], {"place": points[node]}) for node in (start, end))
        signs = np.where(ends[members, 0] == tails, 1, -1) if is_signed else 1
        # Towards a sink within the segment, the flux runs both ways.
        direction = np.copysign(1, (signs * flux[members]) @ lengths[members])
        measures = {
            "width": widths[members],
            "conductivity": c[members],
            "flux": direction * np.abs(flux[members]),
        }
        network.add_edge(
            ids[start],
            ids[end],
            start=ids[start],
            path=points[[*tails, end]],
            length=lengths[members].sum(),
            **{name: np.average(v, weights=lengths[members]) for name, v in measures.items()},
        )
    area, blade = np.nan, None
    if inputs.is_in_space(points):
        blade = Blade(np.nan, is_solid=True)
    elif not np.isnan(points).any():
        hull = shapely.multipoints(points[:, :2]).convex_hull
        area, blade = hull.area or np.nan, _blade(network, points[ends, :2], hull)
    veins = Veins.of(network, threshold, area, is_signed, None, blade, [ids[each] for each in fed])
    if blade and blade.areoles is None and not blade.is_solid:
        veins.summary["warning"] = "Some veins cross without a node, so there are no areoles."
    if has_floor and c.min() > threshold and veins.summary["loops"]:
        veins.summary["warning"] = (
            "No edge has died out, so each counts as a vein. If the rule keeps a floor under c, "
            f"give a threshold above it, such as threshold={2 * c.min():.2g}."
        )
    if is_signed:
        sources = inputs.inflows(result.nodes)
        veins.summary |= laws.murray(_junctions(active, ends, widths, flux, sources))
    return veins


def _roots(root: Any, ids: list, points: np.ndarray, active: nx.MultiGraph) -> list[int]:
    """Points, or else the ids of nodes. A tuple that may be either is a point."""
    named = root if isinstance(root, list) else [root]
    has_places = np.isfinite(points).all()
    try:
        places = roots.places_of(root, points.shape[1])
    except InputError:
        if has_places and not all(np.ndim(each) < 2 and each in ids for each in named):
            raise
    else:
        if has_places or root is None:
            candidates = {node: points[node] for node in active}
            return roots.nearest_nodes(candidates, places, roots.diameter(points))
    for each in named:
        if each not in ids or ids.index(each) not in active:
            raise InputError(f"The root {each!r} is not the id of a node on a vein.")
    return [ids.index(each) for each in named]


def _junctions(
    active: nx.MultiGraph,
    ends: np.ndarray,
    widths: np.ndarray,
    flux: np.ndarray,
    sources: np.ndarray,
) -> list[np.ndarray]:
    """A junction's own source counts as a branch, as wide as the edges that carry such a flux."""
    carrying = sorted(
        (key for *_, key in active.edges if flux[key]), key=lambda key: abs(flux[key])
    )
    log_flux, log_width = np.log(np.abs(flux[carrying])), np.log(widths[carrying])
    if len(carrying) < 2 or np.ptp(log_flux) < 1e-6:
        return []
    trend, junctions = np.polyfit(log_flux, log_width, 1), []
    for node in (node for node, degree in active.degree if degree > 2):
        keys = [key for *_, key in active.edges(node, keys=True)]
        branches = [
            *zip(widths[keys], np.where(ends[keys, 1] == node, 1, -1) * flux[keys], strict=True)
        ]
        if source := sources[node]:
            branches.append((np.exp(np.polyval(trend, np.log(abs(source)))), source))
        junctions.append(np.array(branches))
    return junctions


def _blade(network: nx.MultiGraph, edges: np.ndarray, hull: shapely.Geometry) -> Blade:
    """What all `edges` enclose, dead ones too. If that is little, it is their convex `hull`."""
    faces = areoles.plane_faces(edges)
    if faces is None or shapely.area(faces).sum() < ENCLOSED * hull.area:
        faces = np.array([hull])
    low, high = np.reshape(hull.bounds, (2, 2))
    points = np.random.default_rng(0).uniform(low, high, (2 * point_count(network), 2))
    inside = shapely.STRtree(faces).query(shapely.points(points), "within")[0]
    return Blade(float(shapely.area(faces).sum()), areoles.in_plane(network), points[inside])

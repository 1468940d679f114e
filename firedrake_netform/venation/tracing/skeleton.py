"""From a mask of pixels to a network of centre lines, whose points are indices of the mask."""

from __future__ import annotations

import itertools
import statistics
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
from scipy import ndimage
from skimage.morphology import skeletonize

from ...images.blade import filled
from ...images.distances import at_nearest, distance_to
from ...mesh.shapes import search_tree
from ..chains import arc_lengths, joined, path_from
from .thinning import thinned

#: A hole is filled as an artefact if its radius is below this share of the surrounding vein's.
SMALL_HOLE = 0.7
#: A hole is also filled if its mean c is more than this share of that vein's.
SHALLOW_HOLE = 0.7
#: A hole of so few pixels is always filled.
PINHOLE = 3
#: A hole is judged by about this many of its pixels.
HOLE_SAMPLES = 200
#: A branch is pruned unless it sticks out of its junction by twice its own width. These bounds on
#: that length are in radii of the junction.
SPUR = (0.75, 1.5)
#: Two forks are one junction if they are closer than so many widths of their thin branches.
CROSSING = 1.1
#: They stay apart if those branches are side veins, with at most this share of the main vein's
#: width, and the cosine between them exceeds the second number.
SIDE_VEIN, PARALLEL = 0.7, 0.85
#: A component is dropped unless it is so many times as long as both its radius and a cell.
SPECK = 8.0
#: A vein leaves the picture if it covers at most so many of its radii of the frame.
EXIT = 5.0


def without_false_holes(
    mask: np.ndarray, c: np.ndarray, shell: np.ndarray | None = None
) -> np.ndarray:
    """`shell` has the voxels of a surface, off which the mask goes on along the normals."""
    if shell is not None:
        holes = ndimage.label(shell & ~mask, np.ones((3, 3, 3)))[0]
        lines = partial(thinned, mask & shell, distance_to(~mask))
        return at_nearest(shell, mask | _false_holes(holes, mask, lines, c))[0]
    if mask.ndim == 3:
        return filled(mask)
    holes = ndimage.label(np.pad(~mask, 1, constant_values=True))[0]
    holes = (holes[1:-1, 1:-1] - 1).clip(0)  # The outside is number 1.
    return mask | _false_holes(holes, mask, partial(skeletonize, mask), c)


def _false_holes(
    holes: np.ndarray, mask: np.ndarray, lines: Callable[[], np.ndarray], c: np.ndarray
) -> np.ndarray:
    """Those of the numbered `holes` that are small or shallow beside the veins around them."""
    if not (holes.any() and mask.any() and len(thin := np.argwhere(lines()))):
        return np.zeros_like(mask)
    random, samples = np.random.default_rng(0), []
    for number, box in enumerate(ndimage.find_objects(holes), start=1):
        pixels = np.argwhere(holes[box] == number)
        if len(pixels) > HOLE_SAMPLES:
            pixels = pixels[random.integers(len(pixels), size=HOLE_SAMPLES)]
        samples.append(pixels + [side.start for side in box])
    points = np.concatenate(samples)
    nearest = thin[search_tree(thin).query(points)[1]]
    inner, outer = (
        search_tree(np.argwhere(side & ndimage.binary_dilation(~side))) for side in (mask, ~mask)
    )
    labels = on(holes, points), np.arange(1, len(samples) + 1)
    radii = ndimage.maximum(inner.query(points)[0], *labels)
    is_small = radii < SMALL_HOLE * ndimage.mean(outer.query(nearest)[0], *labels)
    is_small |= np.bincount(labels[0])[1:] <= PINHOLE
    # Where a faint vein's height passes through zero, the ratio has no bound.
    ratios = (on(c, points) / (on(c, nearest) + np.float64(1e-300))).clip(-2, 2)
    return np.append(False, is_small | (ndimage.mean(ratios, *labels) > SHALLOW_HOLE))[holes]


def centre_lines(mask: np.ndarray, radii: np.ndarray, c: np.ndarray, cell: float) -> nx.MultiGraph:
    """`radii` is each pixel's distance from the mask's edge. Nodes get theirs as `radius`.

    Those where a vein leaves a plane image have `is_exit`.
    """
    if mask.ndim == 3:
        network = _traced(thin := thinned(mask, radii), radii)
    else:
        threads, cuts = _exits(mask, radii)
        whole = skeletonize(np.pad(mask, 3) | threads)
        network = _traced(thin := whole[3:-3, 3:-3].copy(), radii)
        whole[3:-3, 3:-3] = False
        for _, node in network.nodes(data=True):
            row, column = node["place"].astype(int)
            node["is_exit"] = whole[row + 2 : row + 5, column + 2 : column + 5].any()
            node["is_cut"] = cuts[row, column]
    while _prune_spurs(network, radii) or merge_close_junctions(network, radii, is_placed=False):
        network = joined(network)
    for piece in list(nx.connected_components(network)):
        paths = [path for *_, path in network.edges(piece, "path")]
        length, pixels = sum(arc_lengths(path)[-1] for path in paths), np.concatenate(paths)
        radius = on(radii, pixels).max()
        if SPECK * cell <= length < SPECK * radius:  # the mask may be much wider than the vein
            low, high = (
                (pixels.min(axis=0) - 2 * radius).clip(0) // 1,
                pixels.max(axis=0) + 2 * radius,
            )
            box = tuple(map(slice, low.astype(int), high.astype(int)))
            body = above_half_height(radii[box] > 0, thin[box], c[box])  # also off a surface
            radius = on(distance_to(~body), pixels - low).mean()
        if length < SPECK * max(radius, cell):
            network.remove_nodes_from(piece)
    if mask.ndim == 3:
        _trim_tips(network, radii)
    return network


def _trim_tips(network: nx.MultiGraph, radii: np.ndarray) -> None:
    """Thinning in space runs out to the rim of a rounded end. Draw it back to that end's centre."""
    for tip in [node for node, degree in network.degree if degree == 1]:
        ((*_, edge),) = network.edges(tip, data=True)
        path = path_from(tip, edge)
        depths = on(radii, path[: (len(path) + 1) // 2])
        path = path[np.argmax(depths - 0.5 * arc_lengths(path)[: len(depths)]) :]
        edge["path"], network.nodes[tip]["place"] = (
            path[:: 1 if edge["start"] == tip else -1],
            path[0],
        )


def _exits(mask: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In a margin of 3 pixels, a thread on each vein that crosses the frame, and where it is cut.

    Thinning keeps it, and would otherwise draw the vein's end back by its radius.
    """
    threads, cuts = np.zeros(np.add(mask.shape, 6), bool), np.zeros_like(mask)
    for turns in range(4):
        side, depths, margin, cut = (np.rot90(each, turns) for each in (mask, radii, threads, cuts))
        for (run,) in ndimage.find_objects(ndimage.label(side[0])[0]):
            radius, middle = depths[0, run].max(), (run.start + run.stop - 1) // 2
            near = slice(max(run.start - int(2 * radius), 0), run.stop + int(2 * radius))
            # A vein that only touches the frame has another radius further in.
            further = depths[min(int(1.5 * radius) + 1, len(side) - 1), near].max()
            if run.stop - run.start <= EXIT * radius and 0.6 < further / radius < 1.4:
                margin[:4, middle + 3] = cut[: int(radius / 2) + 1, run] = True
    return threads, cuts


def above_half_height(mask: np.ndarray, lines: np.ndarray, c: np.ndarray) -> np.ndarray:
    """A vein's edge is at half the height of its crest, whatever the threshold of the mask."""
    if c.min(where=mask, initial=np.inf) > c.max() / 2:  # as in a binary picture
        return mask
    return mask & (c > at_nearest(lines, c)[0] / 2)


def on(image: np.ndarray, path: np.ndarray) -> np.ndarray:
    return image[tuple(np.rint(path).astype(int).T)]


def _neighbours(thin: np.ndarray) -> list[list[int]]:
    """For each true pixel, in the order of `argwhere`, the numbers of those that it touches."""
    padded = np.ascontiguousarray(np.pad(thin, 1))
    flat, pixels = padded.ravel(), np.flatnonzero(padded)
    neighbours: list[list[int]] = [[] for _ in pixels]
    for step in itertools.product((0, 1, -1), repeat=thin.ndim):
        if (offset := np.dot(step, padded.strides)) <= 0:
            continue
        linked = flat[pixels + offset]
        # A diagonal beside two shorter steps would close a false loop.
        for part in set(itertools.product(*((0, each) for each in step))) - {step}:
            if any(part):
                linked &= ~flat[pixels + np.dot(part, padded.strides)]
        others = np.searchsorted(pixels, pixels[linked] + offset)
        for one, other in zip(np.flatnonzero(linked).tolist(), others.tolist(), strict=True):
            neighbours[one].append(other)
            neighbours[other].append(one)
    return neighbours


def _runs(neighbours: list[list[int]]) -> Iterator[list[int]]:
    """Walk from each tip and junction to the next, and then round the cycles that are left."""
    is_stop = [len(others) != 2 for others in neighbours]
    for first in np.argsort(np.logical_not(is_stop), kind="stable").tolist():
        while neighbours[first]:
            run = [first]
            while len(run) == 1 or not (is_stop[run[-1]] or run[-1] == first):
                run.append(neighbours[run[-1]].pop())
                neighbours[run[-1]].remove(run[-2])
            yield run


def _traced(thin: np.ndarray, radii: np.ndarray) -> nx.MultiGraph:
    network, places, sizes = nx.MultiGraph(), np.argwhere(thin).astype(float), radii[thin]
    for run in _runs(_neighbours(thin)):
        for node in (run[0], run[-1]):
            network.add_node(node, place=places[node], radius=float(sizes[node]))
        network.add_edge(run[0], run[-1], start=run[0], path=places[run])
    return network


def _own_radius(edge: dict[str, Any], node: Any, radii: np.ndarray) -> float:
    """A branch's radius where it has left the junction, within which it seems as thick as that."""
    along = on(radii, path_from(node, edge))
    first = min(int(along[0]), len(along) - 1)
    return statistics.median(along[first : 4 * first + 8].tolist())


def _prune_spurs(network: nx.MultiGraph, radii: np.ndarray) -> bool:
    radius, degree, spurs = dict(network.nodes("radius")), dict(network.degree), []
    for first, second, key, edge in network.edges(keys=True, data=True):
        tip, base = sorted((first, second), key=degree.__getitem__)
        if tip == base:
            is_spur = arc_lengths(edge["path"])[-1] < 2 * (1 + SPUR[1]) * radius[base]
        elif is_spur := degree[tip] == 1 < degree[base] and not network.nodes[tip].get("is_exit"):
            least = np.clip(4 * _own_radius(edge, base, radii), *np.multiply(SPUR, radius[base]))
            is_spur = arc_lengths(edge["path"])[-1] + radius[tip] < radius[base] + least + 1
            is_spur |= network.nodes[tip].get("is_cut", False)  # the corner of an oblique exit
        if is_spur:
            spurs.append((first, second, key))
    network.remove_edges_from(spurs)
    return bool(spurs)


def merge_close_junctions(network: nx.MultiGraph, radii: np.ndarray, is_placed: bool = True) -> set:
    """Merge the two forks of each crossing, and return the merged nodes.

    The forks of side veins along a thick one may lie as close, but not beside their own widths.
    """
    merged: set = set()
    changed: set = set()
    by_length = sorted(network.edges(keys=True, data=True), key=lambda each: len(each[3]["path"]))
    for first, second, key, link in by_length:
        if first == second or changed & {first, second}:
            continue
        one, other = network.nodes[first], network.nodes[second]
        span, gap = one["radius"] + other["radius"], np.linalg.norm(one["place"] - other["place"])
        is_close = gap < CROSSING * span and len(link["path"]) < 5 * span
        if not is_close or min(network.degree[first], network.degree[second]) < 3:
            continue
        (radius, way), (other_radius, other_way) = (
            _thinnest_branch(network, node, link, radii) for node in (first, second)
        )
        is_one = gap < CROSSING * (radius + other_radius)
        if way.any() and other_way.any() and len(link["path"]) > 2:
            # Thinning displaces the forks of side veins. Placing may make them change places.
            ahead = np.subtract(*path_from(first, link)[[-1, 0]]) @ (other["place"] - one["place"])
            is_one = is_placed and (ahead < 0 or (is_one and way @ other_way < PARALLEL))
        if is_one:
            network.remove_edge(first, second, key)
            _contract(network, first, second, path_from(first, link))
            merged.add(first)
            changed |= {first, second, *network[first]}
    return merged


def _thinnest_branch(
    network: nx.MultiGraph, node: Any, link: dict[str, Any], radii: np.ndarray
) -> tuple[float, np.ndarray]:
    """Its radius, and its direction beyond the junction if it is a side vein, or else zero."""
    branches = (edge for *_, edge in network.edges(node, data=True) if edge is not link)
    sized = sorted(((_own_radius(e, node, radii), e) for e in branches), key=lambda pair: pair[0])
    (radius, edge), reach = sized[0], int(network.nodes[node]["radius"]) + 1
    beyond = path_from(node, edge)[reach : 4 * reach]
    is_side_vein = len(beyond) > reach and radius < SIDE_VEIN * sized[-1][0]
    way = beyond[-1] - beyond[0] if is_side_vein else np.zeros(radii.ndim)
    return radius, way / (np.linalg.norm(way) or 1.0)


def _contract(network: nx.MultiGraph, kept: Any, gone: Any, link: np.ndarray) -> None:
    """Move both nodes to the middle of the `link` between them, along which their paths grow."""
    middle, one, other = len(link) // 2, network.nodes[kept], network.nodes[gone]
    leads = {kept: link[middle:0:-1], gone: link[middle:-1]}
    for first, second, key, edge in list(network.edges((kept, gone), keys=True, data=True)):
        network.remove_edge(first, second, key)
        start, end = (first, second) if edge["start"] == first else (second, first)
        path = np.vstack([leads.get(start, link[:0]), edge["path"], leads.get(end, link[:0])[::-1]])
        start, end = (kept if node == gone else node for node in (start, end))
        network.add_edge(start, end, **edge | {"start": start, "path": path})
    one.update(is_exit=False, place=link[middle], radius=max(one["radius"], other["radius"]))
    network.remove_node(gone)

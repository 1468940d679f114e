"""Centre and measure a skeleton's paths by the profiles of c across them. Lengths are in pixels."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
from scipy import ndimage

from ...output.figures.voxels import Surface
from ..chains import arc_lengths
from .skeleton import SIDE_VEIN, merge_close_junctions

#: Within so many radii of a junction, a profile would cut the other branches too.
CLEARANCE = 1.5
#: A profile that is so many times as wide as its path's median has run into another vein.
TOO_WIDE = 1.5
SAMPLES = 40
#: In a solid, a cross-section has so many profiles, evenly turned about the path.
DIAMETERS = 4
#: A junction lies at least this share as deep as the centre line of its thickest vein.
DEEP = 0.85


@dataclass
class Images:
    """c, each load's pressure times the root of its weight, and each pixel's depth in a vein.

    They resolve no less than `cell` pixels. A vein that leaves `inside` ends there.
    """

    c: np.ndarray
    pressures: list[np.ndarray]
    inside: np.ndarray
    radii: np.ndarray
    cell: float
    surface: Surface | None = None

    def onto_tissue(self, points: np.ndarray) -> np.ndarray:
        return self.surface.nearest(points)[0] if self.surface else points

    def across(self, points: np.ndarray, tangents: np.ndarray) -> np.ndarray:
        """By point, the directions of its profiles."""
        if self.surface:
            return _unit(np.cross(tangents, self.surface.nearest(points)[1]))[:, None]
        if self.c.ndim == 2:
            return (tangents[:, ::-1] * [1, -1])[:, None]
        first = _unit(np.cross(tangents, np.eye(3)[np.abs(tangents).argmin(axis=1)]))[:, None]
        turns = np.pi * np.arange(DIAMETERS)[:, None] / DIAMETERS
        return np.cos(turns) * first + np.sin(turns) * np.cross(tangents[:, None], first)


def sample(image: np.ndarray, points: np.ndarray, order: int = 1) -> np.ndarray:
    return ndimage.map_coordinates(image, points.T, float, order, mode="nearest").T


def _smoothed(path: np.ndarray, reach: float) -> np.ndarray:
    """Resample at unit spacing, and smooth the pixel staircase that would overstate the length."""
    along = arc_lengths(path)
    even = np.linspace(0, along[-1], max(round(along[-1]), 2) + 1)
    path = np.column_stack([np.interp(even, along, axis) for axis in path.T])
    # The ends stay in place if the deviation from the chord is continued as an odd function.
    chord = path[0] + (even / (even[-1] or 1.0))[:, None] * (path[-1] - path[0])
    period = np.concatenate([path - chord, (chord - path)[-2:0:-1]])
    return chord + ndimage.gaussian_filter1d(period, reach, axis=0, mode="wrap")[: len(path)]


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300)


def _first_below(profiles: np.ndarray, levels: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """By profile, the fractional index after `starts` at which it falls to its level, or NaN."""
    below = (profiles < levels[..., None]) & (np.arange(profiles.shape[-1]) > starts[..., None])
    after = below.argmax(axis=-1)
    high, low = _at(profiles, after - 1), _at(profiles, after)
    share = ((levels - low) / (high - low + 1e-300)).clip(0, 1)
    return np.where(below.any(axis=-1), after - share, np.nan)


def _at(profiles: np.ndarray, indices: np.ndarray) -> np.ndarray:
    return np.take_along_axis(profiles, indices[..., None], axis=-1)[..., 0]


def _filled(profiles: np.ndarray, is_own: np.ndarray) -> np.ndarray:
    """A hollow vein is one vein, so fill the dips within the mask."""
    own = np.where(is_own, profiles, -np.inf)
    rising, falling = (
        np.maximum.accumulate(own[..., ::way], axis=-1)[..., ::way] for way in (1, -1)
    )
    return np.maximum(profiles, np.minimum(rising, falling))


def _centre(shifts: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """The middle of each chord through a disc is the projection of the disc's centre."""
    return (shifts[..., None] * normals).sum(axis=1) / max(normals.shape[1] / 2, 1)


class Course:
    """Cross-sections along a path: their `centres`, `widths` at half height and peak `crests`."""

    def __init__(self, images: Images, path: np.ndarray, clearances: list[float]) -> None:
        self.images, radius = images, float(np.median(sample(images.radii, path)))
        points = images.onto_tissue(_smoothed(path, max(radius / 2, images.cell)))
        tangents, along = _unit(np.gradient(points, axis=0)), arc_lengths(points)
        # The axes are the point, the profile through it, and the sample on that.
        normals, radii = images.across(points, tangents), sample(images.radii, points)[:, None]
        step, middle = (1.6 * np.maximum(radii, radius) + images.cell) / SAMPLES, SAMPLES
        offsets = step[..., None] * np.arange(-middle, middle + 1)
        across = points[:, None, None] + offsets[..., None] * normals[:, :, None]
        profiles = _filled(sample(images.c, across), np.abs(offsets) <= radii[..., None])
        top = middle // 2 + profiles[..., middle // 2 : -middle // 2].argmax(axis=-1)
        crests = _at(profiles, top)
        halves = (crests + profiles.min(axis=-1)) / 2
        right = _first_below(profiles, halves, top) - middle
        left = middle - _first_below(profiles[..., ::-1], halves, 2 * middle - top)
        chords, shifts = step * (right - left), np.nan_to_num(step * (left + right) / 2)
        count = np.isfinite(chords).sum(axis=1)
        widths = np.where(count, np.nansum(chords, axis=1) / np.maximum(count, 1), 2 * radius)
        clear = (count > 0) & (along >= clearances[0]) & (along <= along[-1] - clearances[1])
        if clear.sum() > 2:
            clear &= widths < TOO_WIDE * np.median(widths[clear])
        else:  # too short for a clear profile
            clear = np.abs(along - along[-1] / 2) <= max(along[-1] / 6, 1)
            # Thinning bends a thick vein towards each side vein. Its deepest points hardly move.
            depths = sample(images.radii, across) * (np.abs(offsets) <= radius / 2)
            weights = (depths - depths.max(axis=-1, keepdims=True) + 1).clip(0) * (depths > 0)
            shifts = ((weights + 1e-300) * offsets).sum(axis=-1) / (weights + 1e-300).sum(axis=-1)
            chord = np.diff((points + _centre(shifts, normals))[[0, -1]], axis=0)
            tangents = np.broadcast_to(_unit(chord), tangents.shape)
        self.centres, self.widths = (points + _centre(shifts, normals))[clear], widths[clear]
        self.crests, self.halves = crests.max(axis=1)[clear], halves.mean(axis=1)[clear]
        self.width, self.radius = float(np.median(self.widths)), radius
        within = np.abs(offsets - shifts[..., None]) < widths[:, None, None]
        rings = np.pi * np.abs(offsets) if normals.shape[1] > 1 else 1.0
        self.conductances = (step * (profiles * within * rings).sum(axis=-1)).mean(axis=1)[clear]
        #: A link within a junction has no direction of its own.
        self.tangents, self.has_direction = tangents[clear], along[-1] > radius / 2

    def ray(self, end: int) -> tuple[np.ndarray, np.ndarray]:
        """A point near the first (0) or last (-1) cross-section, and the outward tangent there."""
        count = int(2 * self.width + 3 * self.images.cell)
        centres = (self.centres[::-1] if end else self.centres)[:count]
        if len(centres) < count / 2:
            return centres.mean(axis=0), self.tangents[end] * (1 if end else -1)
        near, far = (half.mean(axis=0) for half in np.array_split(centres, 2))
        return near, _unit(near - far)

    def tip(self, end: int) -> np.ndarray:
        """The centre of the vein's rounded end, or the point where it meets the boundary."""
        (point, direction), images = self.ray(end), self.images
        section = np.linalg.norm(self.centres - point, axis=1).argmin()
        distance = np.linalg.norm(self.centres[end] - point)
        line = point + np.arange(distance + 2 * self.width + 2)[:, None] * direction
        line = images.onto_tissue(line)
        in_frame = ((line > -0.5) & (line < np.subtract(images.c.shape, 0.5))).all(axis=1)
        inside = in_frame & (sample(images.inside, line, order=0) > 0)
        beyond = np.arange(len(line)) >= distance
        values = sample(images.c, line) * (sample(images.radii, line) > 0) * in_frame
        # A vein that fades has fallen to half long before it ends.
        level = (
            min(self.halves[section], self.halves[end])
            if self.crests[end] < 0.8 * self.crests[section]
            else self.halves[section]
        )
        stop = _first_below(values[None], np.array([level]), np.array([0]))[0]
        if not np.isfinite(stop):
            return self.centres[end]
        if not inside[beyond & (np.arange(len(line)) <= stop + 2)].all():
            return point + stop * direction
        return point + max(stop - self.widths[section] / 2, 0) * direction

    def between(self, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        """The centre line from one place to another, omitting cross-sections beyond them."""
        # The junctions of a very short path may have moved past its few cross-sections.
        kept = np.full(len(self.centres), len(self.centres) > self.width or (first == last).all())
        for end, place in ((0, first), (-1, last)):
            behind = (self.centres - place) @ self.ray(end)[1] < -1
            if behind.any():
                order = slice(None, None, -1 if end else 1)
                kept &= np.logical_or.accumulate(behind[order])[order]
        kept |= (first == last).all() and not kept.any()  # or a small loop would have no length
        path = np.vstack([first, self.centres[kept], last])
        if not self.has_direction:
            self.tangents = _unit(last - first)[None]
        return self.images.onto_tissue(_smoothed(path, max(self.width / 4, self.images.cell)))

    def flux(self) -> float:
        """The flux along the path. Under several loads it is the unsigned root mean square."""
        shift = max(self.width / 2, self.images.cell)
        behind, ahead = (self.centres + sign * shift * self.tangents for sign in (-1, 1))
        fluxes = [
            np.median(self.conductances * (sample(u, behind) - sample(u, ahead))) / (2 * shift)
            for u in self.images.pressures
        ]
        return float(fluxes[0] if len(fluxes) == 1 else np.linalg.norm(fluxes or np.nan))


def measure(network: nx.MultiGraph, images: Images) -> None:
    """Move the nodes and paths to the crests, and give each edge its measures."""
    for ends, edge in _edges(network):
        forks = [network.nodes[node]["radius"] * (network.degree[node] > 2) for node in ends]
        edge["course"] = Course(images, edge["path"], [CLEARANCE * radius for radius in forks])
    _place_nodes(network, images, network)
    # Thinning splits a crossing into two forks, which have now moved together.
    while merged := merge_close_junctions(network, images.radii):
        _place_nodes(network, images, merged)
    _straighten(network)
    for ends, edge in _edges(network):
        course = edge.pop("course")
        edge["path"] = course.between(*(network.nodes[node]["place"] for node in ends))
        edge |= {"width": course.width, "conductivity": float(np.median(course.crests))}
        edge["flux"] = course.flux()


def _edges(network: nx.MultiGraph) -> Iterator[tuple[tuple, dict[str, Any]]]:
    """Each edge, after its nodes in the order of its path."""
    for first, second, edge in network.edges(data=True):
        yield (first, second) if edge["start"] == first else (second, first), edge


def _place_nodes(network: nx.MultiGraph, images: Images, nodes: Iterable) -> None:
    branches: dict[Any, list] = {node: [] for node in network}
    for ends, edge in _edges(network):
        for node, end in zip(ends, (0, -1), strict=True):
            branches[node].append((edge["course"], end, edge["path"][end]))
    for node in nodes:
        data, (course, end, fork) = network.nodes[node], branches[node][0]
        if len(branches[node]) == 1:
            place = course.tip(end)
            to_frame = np.minimum(place + 0.5, np.subtract(images.c.shape, 0.5) - place).min()
            place = fork if data.get("is_exit") and to_frame > 1 else place
        elif len(branches[node]) == 2:
            place = course.centres[end]
        else:
            rays = [course.ray(end) for course, end, _ in branches[node] if course.has_direction]
            thickest = max(course.radius for course, *_ in branches[node])
            place = _intersection(rays, fork, data["radius"]).clip(
                0, np.subtract(images.c.shape, 1)
            )
            place = _deep(images.radii, place, DEEP * min(thickest, data["radius"]) - 1)
        data["place"] = images.onto_tissue(place[None])[0]


def _straighten(network: nx.MultiGraph) -> None:
    """Draw the close junctions of a thick vein into line, since it cannot bend within its width."""
    neighbours = {}
    for node in (node for node in network if len(network[node].keys() - {node}) > 2):
        branches = [
            (edge["course"].radius, other) for _, other, edge in network.edges(node, data=True)
        ]
        *_, (side, _), (radius, one), (_, other) = sorted(branches, key=lambda each: each[0])
        ends = [network.nodes[end] for end in (one, other)]
        reach = max(np.linalg.norm(end["place"] - network.nodes[node]["place"]) for end in ends)
        if side < SIDE_VEIN * radius and reach < 2 * radius and len({node, one, other}) == 3:
            neighbours[node] = ends
    for _ in range(2):
        for node, (one, other) in neighbours.items():
            way, own = _unit(other["place"] - one["place"]), network.nodes[node]
            own["place"] = one["place"] + way * (way @ (own["place"] - one["place"]))


def _deep(radii: np.ndarray, place: np.ndarray, depth: float) -> np.ndarray:
    """The nearest point of this depth. Side veins alone would pull a thick vein into a zigzag."""
    if sample(radii, place[None]) >= depth:
        return place
    low = (place - 3 * depth).clip(0).astype(int)
    box = tuple(map(slice, low, (place + 3 * depth).astype(int) + 2))
    points = low + np.argwhere(radii[box] >= min(depth + 1, radii[box].max()))
    return points[np.linalg.norm(points - place, axis=1).argmin()].astype(float)


def _intersection(rays: list, place: np.ndarray, radius: float) -> np.ndarray:
    """The least-squares intersection of the branches' lines, since thinning displaces a fork."""
    points, directions = np.reshape(rays, (-1, 2, len(place))).swapaxes(0, 1)
    across = np.eye(len(place)) - directions[:, :, None] * directions[:, None]
    pull = np.einsum("rij,rj->i", across, points - place)
    move = np.linalg.solve(across.sum(axis=0) + 0.01 * np.eye(len(place)), pull)
    return place + move * min(1.0, 3 * radius / (np.linalg.norm(move) + 1e-300))

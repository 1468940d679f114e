"""Give a file's sets of elements and of nodes their tags, and add the tags of a second file."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from ...errors import InputError
from .. import shapes
from ..formats.raw import FACET_SHAPES, NO_TAG, Block, Group, RawMesh, tags_in, warn_of_shared_tags


class Numbering:
    """Adds groups to a mesh's blocks. A group keeps its number, unless an earlier one has it."""

    def __init__(self, mesh: RawMesh) -> None:
        self.mesh = mesh
        self.taken = tags_in(mesh.blocks)
        self.named: dict[str, dict[int, Group]] = {}
        # A new tag must not be the number of a group that is still to come.
        least = max((_own_tag(group) or 0 for group in mesh.groups + mesh.node_sets), default=0)
        self.last = defaultdict[int, int](lambda: least)
        for dimension, tag in self.taken:
            self.last[dimension] = max(self.last[dimension], tag)

    def add(self, group: Group) -> None:
        for dimension in {block.dimension for block in group.blocks if len(block.nodes)}:
            tag, names = _own_tag(group), group.names
            if tag is None or (dimension, tag) in self.taken:
                tag = self.last[dimension] = self.last[dimension] + 1
                names = names or [f"{group.kind} {group.tag}"]
            self.taken.add((dimension, tag))
            for name in names:
                first = self.named.setdefault(name, {}).setdefault(dimension, group)
                distinct = name if first.kind == group.kind else f"{group.kind} {name}"
                self.mesh.names.append((dimension, tag, distinct))
            self.mesh.blocks += [
                Block(block.shape, block.corners, {tag: slice(None)})
                for block in group.blocks
                if block.dimension == dimension and len(block.nodes)
            ]

    def add_node_sets(self, facets: np.ndarray) -> None:
        """Each becomes the exterior facets that it spans, or else interior ones, or points."""
        _, first, counts = np.unique(shapes.numbered(facets), return_index=True, return_counts=True)
        facets, (count, width) = facets[first], (len(first), facets.shape[1])
        entries = np.ones(facets.size, bool), (facets.ravel(), np.arange(count).repeat(width))
        at_vertex = csr_array(entries, (len(self.mesh.points), count))
        has_facets = np.diff(at_vertex.indptr) > 0
        for group in self.mesh.node_sets:
            vertices = _vertices(group)
            vertices = vertices[(vertices >= 0) & (vertices < len(has_facets))]
            vertices = vertices[has_facets[vertices]]
            namesakes = [its for name in group.names for its in self.named.get(name, {}).values()]
            is_repeat = any(np.array_equal(_vertices(its), vertices) for its in namesakes)
            if not len(vertices) or (is_repeat and group.tag is None):
                continue
            near, hits = np.unique(at_vertex[vertices].indices, return_counts=True)
            spanned = near[hits == width]
            choices = (facets[spanned[counts[spanned] == 1]], facets[spanned], vertices[:, None])
            rows = next(its for its in choices if len(np.unique(its)) == len(vertices))
            self.add(replace(group, blocks=[Block(FACET_SHAPES[rows.shape[1]], rows)]))


def _own_tag(group: Group) -> int | None:
    return group.tag if group.tag is not None and 0 <= group.tag < NO_TAG else None


def _vertices(group: Group) -> np.ndarray:
    return np.unique(np.concatenate([block.corners.ravel() for block in group.blocks]))


def add_tags(path: Path, mesh: RawMesh, other: RawMesh) -> None:
    """Add the groups of the file `path`, whose vertices must be among the mesh's."""
    tagged = [block for block in other.blocks if block.groups]
    if not (tagged or other.groups or other.node_sets):
        raise InputError(f"{path} has no tags: whole numbers by cell or facet, or named sets.")
    vertex = np.append(_matching(other.points, mesh.points), -1)

    def moved(block: Block) -> Block:
        return Block(block.shape, vertex[block.corners.clip(-1, len(vertex) - 1)], block.groups)

    tagged = list(map(moved, tagged))
    for group in other.groups + other.node_sets:
        group.blocks = list(map(moved, group.blocks))
    added = tagged + [block for group in other.groups + other.node_sets for block in group.blocks]
    is_lost = any((block.nodes < 0).any() for block in added)
    if is_lost or _cell_counts(mesh.blocks + added) != _cell_counts(mesh.blocks):
        raise InputError(f"{path} tags elements that the mesh does not have. Is it another's?")
    warn_of_shared_tags(path, tags_in(mesh.blocks) & tags_in(tagged))
    mesh.blocks += tagged
    mesh.names += other.names
    mesh.groups += other.groups
    mesh.node_sets += other.node_sets


def _cell_counts(blocks: list[Block]) -> dict[str, int]:
    """How many distinct cells of each shape there are."""
    blocks = [block for block in blocks if len(block.nodes)]
    dimension = max((block.dimension for block in blocks), default=0)
    return {
        shape: shapes.numbered(np.vstack([b.corners for b in blocks if b.shape == shape])).max() + 1
        for shape in {block.shape for block in blocks if block.dimension == dimension}
    }


def _matching(points: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The position of each point among others, or -1. No points at all stand for those others."""
    reach = 1e-6 * np.abs(among).max(initial=0)  # one file may be in single precision
    if not len(points) or (points.shape == among.shape and np.abs(points - among).max() <= reach):
        return np.arange(len(among))
    distances, nearest = shapes.search_tree(among).query(points)
    return np.where(distances <= reach, nearest, -1)

"""The class from which release 0.2 built a mesh, for readers that users wrote against it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ..mesh.formats.raw import FACET_SHAPES, Block, Elements, Group, RawMesh, tags_in, vertices


class Listing(RawMesh):
    """It numbers each group at once. Each of `node_sets` is a name, a tag or None, and nodes."""

    def __init__(
        self, points: Any, blocks: list, names: Any = (), node_sets: Any = (), periodic: Any = None
    ) -> None:
        sets = [Group("node set", [name], vertices(nodes), tag) for name, tag, nodes in node_sets]
        super().__init__(points, blocks, list(names), node_sets=sets, periodic=periodic)

    def tag_for(self, name: str, dimension: int, tag: int | None = None) -> int:
        taken = {each for its, each in tags_in(self.blocks) if its == dimension}
        tag = max(taken, default=0) + 1 if tag is None or tag in taken else int(tag)
        self.names += [(dimension, tag, name)] * bool(name)
        return tag

    def add_group(self, name: str, rows: Sequence[np.ndarray]) -> None:
        found = [pair for pair in zip(self.blocks, rows, strict=False) if len(pair[1])]
        tags = {d: self.tag_for(name, d) for d in {block.dimension for block, _ in found}}
        for block, members in found:
            block.groups[tags[block.dimension]] = members

    def rows_of(self, elements: np.ndarray) -> list[np.ndarray]:
        spans = pairwise(Elements(self.blocks).starts)
        return [elements[(a <= elements) & (elements < b)] - a for a, b in spans]

    def add_sides(
        self, name: str, tag: int | None, elements: np.ndarray, sides: np.ndarray, order: Mapping
    ) -> None:
        found = [
            Block(FACET_SHAPES[len(corners)], block.nodes[:, corners])
            for side in np.unique(sides)
            for block in Elements(self.blocks).pick(elements[sides == side])
            for corners in [list(map(int, order[block.shape].split()[side]))]
        ]
        tag = self.tag_for(name, found[0].dimension, tag) if found else 0
        self.blocks += [Block(block.shape, block.nodes, {tag: slice(None)}) for block in found]

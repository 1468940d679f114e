"""A mesh as its file lists it, whatever the format."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...text import decoded

#: The dimension and the corners of each shape. Higher-order cells list their corners first.
SHAPES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "hexahedron": (3, 8),
    "wedge": (3, 6),
    "pyramid": (3, 5),
}
FACET_SHAPES = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}
#: PETSc's tags lie below this. FEniCS marks cells without a tag by the largest integer.
NO_TAG = 2**31 - 1


@dataclass
class Block:
    """Elements of one shape. `nodes` are positions in the points, and `groups` has rows by tag."""

    shape: str
    nodes: np.ndarray
    groups: dict[int, Any] = field(default_factory=dict)
    #: The corners of each side, by the format's label for it.
    sides: dict[Any, str] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        return SHAPES[self.shape][0]

    @property
    def corners(self) -> np.ndarray:
        return self.nodes[:, : SHAPES[self.shape][1]]

    def tag_by(self, tags: np.ndarray, least: int = 1) -> None:
        """Group the elements by their `tags`. A tag below `least` means no group."""
        self.groups |= {
            int(tag): rows for tag, rows in rows_by(tags).items() if least <= tag < NO_TAG
        }


@dataclass
class Group:
    """A set of elements that may have no number, or share it with a set of another `kind`."""

    kind: str
    names: list[str]
    blocks: list[Block]
    tag: int | None = None


@dataclass
class RawMesh:
    points: np.ndarray
    blocks: list[Block]
    #: The dimension, tag and name of each named group in `blocks`.
    names: list[tuple[int, int, str]] = field(default_factory=list)
    #: The groups that have yet to get their tags. Earlier ones have the first claim to theirs.
    groups: list[Group] = field(default_factory=list)
    #: Groups of vertices, which stand for the facets that they span.
    node_sets: list[Group] = field(default_factory=list)
    #: This returns the pairs of nodes that periodicity identifies.
    periodic: Callable[[], np.ndarray] | None = None


class Elements:
    """The elements of some blocks, numbered from 0 through all of them."""

    def __init__(self, blocks: list[Block]) -> None:
        self.blocks = blocks
        self.starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])

    def pick(self, elements: Any) -> list[Block]:
        elements, found = np.array(elements, int), []
        if ((elements < 0) | (elements >= self.starts[-1])).any():
            raise ValueError("a set has an element that is not listed")
        for index, rows in rows_by(np.searchsorted(self.starts, elements, "right") - 1).items():
            block = self.blocks[index]
            corners = block.corners[elements[rows] - self.starts[index]]
            found.append(Block(block.shape, corners, sides=block.sides))
        return found

    def sides(self, elements: Any, side: Any) -> list[Block]:
        found = []
        for block in self.pick(elements):
            if side not in block.sides:
                raise ValueError(f"a set has the side {side} of a {block.shape}, which has none")
            corners = list(map(int, block.sides[side]))
            found.append(Block(FACET_SHAPES[len(corners)], block.nodes[:, corners]))
        return found


def vertices(nodes: Any) -> list[Block]:
    return [Block("vertex", np.array(nodes, int).reshape(-1, 1))]


def tags_in(blocks: list[Block]) -> set[tuple[int, int]]:
    return {(block.dimension, tag) for block in blocks for tag in block.groups}


def rows_by(keys: np.ndarray) -> dict[Any, np.ndarray]:
    """The positions of each distinct key."""
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(order, starts[1:]), strict=False))


def positions(numbers: np.ndarray, wanted: Any) -> np.ndarray:
    """Where in `numbers` each of `wanted` is, and -1 if it is not."""
    order = np.argsort(numbers, kind="stable")
    found = order[np.searchsorted(numbers, wanted, sorter=order).clip(max=len(order) - 1)]
    return np.where(numbers[found] == wanted, found, -1)


def in_space(points: np.ndarray) -> np.ndarray:
    """The points with three coordinates each."""
    return np.pad(points.astype(float), ((0, 0), (0, 3 - points.shape[1])))


def decoded_name(characters: np.ndarray) -> str:
    """Decode a name that is stored as a null-terminated array of characters."""
    return decoded(characters.tobytes().partition(b"\0")[0]).strip()


def text_of(path: Path) -> str:
    """A text file's content, whatever its encoding and line ends."""
    return decoded(path.read_bytes()).lstrip().replace("\r\n", "\n").replace("\r", "\n")


def unsupported(path: Path, what: str, advice: str = "Convert it to Gmsh's .msh.") -> InputError:
    return InputError(f"The mesh {path} has {what}, which cannot be read. {advice}")


def leave_out(path: Path, what: str) -> None:
    """Warn of a set that is not understood. The domain and the other sets do not depend on it."""
    warnings.warn(f"In {path}, {what} cannot be read, and is left out.", stacklevel=2)


def warn_of_shared_tags(path: Path, shared: set[tuple[int, int]]) -> None:
    if numbers := sorted(tag for _, tag in shared if tag):  # 0 is often the filling
        warnings.warn(
            f"{path} gives the tags {numbers} a second time. Each stands for the elements of both.",
            stacklevel=2,
        )

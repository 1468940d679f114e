"""Gmsh's files: versions 2, 4.0 and 4.1, in text or binary.

Gmsh's own module would bring 100 MB and need OpenGL and X libraries, which clusters lack. meshio
loses groups, and refuses many sound files.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...text import decoded
from ..importing.periodic import images
from .raw import Block, RawMesh, positions
from .syntax.gmsh_stream import HEADER, Binary, Text, sections

#: By shape, each of Gmsh's element types and its number of nodes.
_TYPES = {
    "vertex": "15:1",
    "line": "1:2 8:3 26:4 27:5 28:6 62:7 63:8 64:9 65:10 66:11",
    "triangle": "2:3 9:6 20:9 21:10 22:12 23:15 24:15 25:21 42:28 43:36 44:45 45:55 46:66 52:18 "
    "53:21 54:24 55:27 56:30",
    "quad": "3:4 10:9 16:8 36:16 37:25 38:36 39:12 40:16 41:20 47:49 48:64 49:81 50:100 51:121 "
    "57:24 58:28 59:32 60:36 61:40",
    "tetra": "4:4 11:10 29:20 30:35 31:56 32:22 33:28 71:84 72:120 73:165 74:220 75:286 79:34 "
    "80:40 81:46 82:52 83:58 137:16",
    "hexahedron": "5:8 12:27 17:20 92:64 93:125 94:216 95:343 96:512 97:729 98:1000 99:32 100:44 "
    "101:56 102:68 103:80 104:92 105:104",
    "wedge": "6:6 13:18 18:15 90:40 91:75",
    "pyramid": "7:5 14:14 19:13",
}
TYPES = {
    int(number): (shape, int(nodes))
    for shape, words in _TYPES.items()
    for number, nodes in (word.split(":") for word in words.split())
}


def read(path: Path, content: bytes) -> RawMesh:
    if not (header := HEADER.search(content[:10_000])):
        raise InputError(f"The mesh {path} is cut short in its header. Export it again.")
    version = header[1].decode(errors="replace")
    if not re.fullmatch(r"2(\.\d)?|4(\.[01])?", version):
        raise InputError(f"{path} has Gmsh's version {version}. Export it as 2.2 or 4.1.")
    kind = Version2 if version.startswith("2") else Version4
    order = "<" if content[header.end() : header.end() + 1] == b"\1" else ">"
    size = int(header[3])
    reader = kind(path, (lambda body: Binary(body, order, size)) if header[2] == b"1" else Text)
    reader.is_4_0 = version in ("4", "4.0")
    try:
        for name, body in sections(content):
            try:
                reader.read(name, body)
            except InputError:
                raise
            except (ValueError, IndexError, OverflowError) as error:
                raise InputError(
                    f"Cannot read the section ${name} of {path}: {error}. If Gmsh opens the file, "
                    "export it from there as version 4.1."
                ) from None
    except EOFError as name:
        # After the elements only $Periodic matters. Other sections hold post-processing data.
        if not reader.blocks or str(name) in ("Nodes", "Elements", "Periodic"):
            raise InputError(
                f"The mesh {path} is cut short: it has no $End{name}. Export it again."
            ) from None
    if b"$Elements" not in content:
        raise InputError(f"The mesh {path} is cut short: it has no $Elements. Export it again.")
    return reader.listing()


class Reader:
    """The blocks hold the file's own node numbers until `listing` turns them into indices."""

    is_4_0 = False

    def __init__(self, path: Path, stream: Callable[[bytes], Text]) -> None:
        self.path, self.stream = path, stream
        self.numbers, self.points = [np.empty(0, int)], [np.empty((0, 3))]
        self.blocks: list[Block] = []
        self.names: list[tuple[int, int, str]] = []
        #: The pairs of each periodic link, its affine map, and its image's dimension and entity.
        self.links: list[tuple[np.ndarray, np.ndarray, tuple[int, int]]] = []
        self.nodes_of: dict[tuple[int, int], np.ndarray] = {}

    def read(self, name: str, body: bytes) -> None:
        if name == "PhysicalNames":
            text = decoded(body)
            lines = re.findall(r'^[ \t]*(\d)[ \t]+-?(\d+)[ \t]+"?(.*?)"?[ \t\r]*$', text, re.M)
            self.names += [(int(dimension), int(tag), name) for dimension, tag, name in lines]
        elif section := getattr(self, "_read_" + name.lower(), None):
            section(body)

    def _type(self, number: int) -> tuple[str, int]:
        if number not in TYPES:
            raise InputError(
                f"The mesh {self.path} has elements of Gmsh's type {number}, which Firedrake "
                "cannot use. Export it with `-order 1`, and without polygons."
            )
        return TYPES[number]

    def _read_periodic(self, body: bytes) -> None:
        """Read periodic links as text. A count of -1 announces an affine map, as in binary 4.0."""
        self._legacy_links(Text(body.replace(b"Affine", b"-1")))

    def _legacy_links(self, stream: Text) -> None:
        for _ in range(stream.one("i")):
            dimension, image, _ = stream.take("i", 3)
            count, affine = stream.one("n"), np.empty(0)
            if count < 0:
                affine, count = stream.take("f", 16), stream.one("n")
            self.links.append((stream.take("i", 2 * count), affine, (dimension, image)))

    def listing(self) -> RawMesh:
        numbers, points = np.concatenate(self.numbers), np.concatenate(self.points)
        if not len(numbers):
            raise InputError(f"The mesh {self.path} has no cells. Generate them before saving it.")
        ends = np.cumsum([block.nodes.size for block in self.blocks], dtype=int)
        found = positions(numbers, np.concatenate([[], *(b.nodes.ravel() for b in self.blocks)]))
        for block, nodes in zip(self.blocks, np.split(found, ends), strict=False):
            block.nodes = nodes.reshape(block.nodes.shape)
        listing = RawMesh(points, self.blocks, self.names)
        if self.links:
            listing.periodic = lambda: np.vstack(
                [self._pairs(numbers, points, *link) for link in self.links]
            )
        return listing

    def _pairs(
        self,
        numbers: np.ndarray,
        points: np.ndarray,
        linked: np.ndarray,
        affine: np.ndarray,
        image: tuple[int, int],
    ) -> np.ndarray:
        if len(linked):
            return positions(numbers, linked).reshape(-1, 2)
        # For a transfinite surface Gmsh lists no nodes, and gives only the map.
        if len(affine) != 16:
            raise InputError(f"{self.path} calls two sides periodic, but not how. Export it again.")
        found = images(points, affine.reshape(4, 4))
        if self.nodes_of:
            found = found[np.isin(numbers[found[:, 0]], self.nodes_of.get(image, []))]
        return found


class Version2(Reader):
    def _counted(self, body: bytes) -> tuple[int, Text]:
        count, _, rest = body.lstrip().partition(b"\n")
        return int(count), self.stream(rest)

    def _read_nodes(self, body: bytes) -> None:
        count, stream = self._counted(body)
        numbers, points = stream.nodes(count, 3)
        self.numbers.append(numbers)
        self.points.append(points)

    def _read_parametricnodes(self, body: bytes) -> None:
        count, stream = self._counted(body)
        for _ in range(count):
            number, point = stream.nodes(1, 3)
            self.numbers.append(number)
            self.points.append(point)
            stream.take("f", stream.take("i", 2)[0] % 3)

    def _read_elements(self, body: bytes) -> None:
        left, stream = self._counted(body)
        next_run = self._binary_run if isinstance(stream, Binary) else self._text_run
        while left > 0:
            kind, tags, nodes = next_run(stream, left)
            self.blocks.append(block := Block(self._type(kind)[0], nodes))
            if tags.size:
                block.tag_by(np.abs(tags[:, 0]))  # a sign gives only the orientation
            left -= len(nodes)

    def _text_run(self, stream: Text, left: int) -> tuple[int, np.ndarray, np.ndarray]:
        """Read the type, tags and nodes of the next run of elements that have one layout."""
        _, kind, tags = stream.peek("i", 3)
        rows = _matching_rows(stream, 3 + tags + self._type(kind)[1], slice(1, 3), left)
        return kind, rows[:, 3 : 3 + tags], rows[:, 3 + tags :]

    def _binary_run(self, stream: Text, left: int) -> tuple[int, np.ndarray, np.ndarray]:
        kind, count, tags = stream.peek("i", 3)
        width = 1 + tags + self._type(kind)[1]
        if count == 1:  # Gmsh itself gives each element a heading
            rows = _matching_rows(stream, 3 + width, slice(0, 3), left)[:, 3:]
        else:
            rows = stream.take("i", 3 + count * width)[3:].reshape(count, width)
        return kind, rows[:, 1 : 1 + tags], rows[:, 1 + tags :]


def _matching_rows(stream: Text, width: int, heading: slice, most: int) -> np.ndarray:
    """Read up to `most` consecutive rows whose `heading` columns equal those of the first."""
    count = 16
    while True:
        ahead = stream.peek("i", width * min(count, most))
        rows = ahead[: len(ahead) // width * width].reshape(-1, width)
        same = np.logical_and.accumulate((rows[:, heading] == rows[:1, heading]).all(axis=1)).sum()
        if same < count:
            return stream.take("i", width * max(same, 1)).reshape(-1, width)
        count *= 8


class Version4(Reader):
    def __init__(self, path: Path, stream: Callable[[bytes], Text]) -> None:
        super().__init__(path, stream)
        #: The physical tags of each entity, by its dimension and number.
        self.groups: dict[tuple[int, int], list[int]] = {}

    def _read_entities(self, body: bytes) -> None:
        self._entities(self.stream(body), partitioned=False)

    def _read_partitionedentities(self, body: bytes) -> None:
        stream = self.stream(body)
        count = stream.one("i" if self.is_4_0 else "n")
        stream.take("i", 2 * stream.one("i" if self.is_4_0 else "n"))
        if len(present := self._entities(stream, partitioned=True)) < count:
            warnings.warn(
                f"{self.path} holds only {len(present)} of its mesh's {count} partitions. For the "
                "whole domain, save it without `Mesh.PartitionSplitMeshFiles`.",
                stacklevel=2,
            )

    def _entities(self, stream: Text, partitioned: bool) -> set[int]:
        """Returns the partitions that the entities of the highest dimension belong to."""
        present: set[int] = set()
        for dimension, count in enumerate(stream.take("n", 4)):
            present = set() if count else present
            for _ in range(count):
                entity, parent = stream.one("i"), dimension
                if partitioned:
                    parent = stream.take("i", 2)[0]
                    present.update(stream.counted("i").tolist())
                stream.take("f", 6 if dimension or self.is_4_0 else 3)
                tags = np.abs(stream.counted("i")).tolist()  # a sign gives only the orientation
                # An interface between partitions inherits the tags of its parent, so drop them.
                self.groups[dimension, entity] = tags if parent == dimension else []
                if dimension:
                    stream.counted("i")
        return present

    def _heading(self, stream: Text) -> tuple[int, int, int, int]:
        """A block's dimension, entity, kind and size."""
        first, second, kind = stream.take("i", 3).tolist()
        dimension, entity = (second, first) if self.is_4_0 else (first, second)
        return dimension, entity, kind, stream.one("n")

    def _read_nodes(self, body: bytes) -> None:
        stream = self.stream(body)
        for _ in range(stream.take("n", 2 if self.is_4_0 else 4)[0]):
            dimension, entity, parametric, count = self._heading(stream)
            width = 3 + parametric * dimension
            if self.is_4_0:
                numbers, points = stream.nodes(count, width)
            else:
                numbers = stream.take("n", count)
                points = stream.take("f", count * width).reshape(count, width)
            self.numbers.append(numbers)
            self.points.append(points[:, :3])
            self.nodes_of[dimension, entity] = numbers

    def _read_elements(self, body: bytes) -> None:
        stream = self.stream(body)
        for _ in range(stream.take("n", 2 if self.is_4_0 else 4)[0]):
            dimension, entity, kind, count = self._heading(stream)
            shape, width = self._type(kind)
            rows = stream.take("i" if self.is_4_0 else "n", count * (1 + width))
            tags = filter(None, self.groups.get((dimension, entity), []))
            groups = dict.fromkeys(tags, slice(None))
            self.blocks.append(Block(shape, rows.reshape(count, 1 + width)[:, 1:], groups))

    def _read_periodic(self, body: bytes) -> None:
        if self.is_4_0 and self.stream is Text:
            super()._read_periodic(body)
        elif self.is_4_0:
            self._legacy_links(self.stream(body))
        else:
            stream = self.stream(body)
            for _ in range(stream.one("n")):
                (dimension, image, _), affine = stream.take("i", 3), stream.counted("f")
                self.links.append(
                    (stream.take("n", 2 * stream.one("n")), affine, (dimension, image))
                )

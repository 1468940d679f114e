"""PLY, in text or binary.

VTK rounds its coordinates to single precision, and crashes on a file that is cut short. meshio
misreads binary faces that have further properties.
"""

from __future__ import annotations

import io
import re
import struct
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ...text import decoded
from .raw import Block, RawMesh, text_of, unsupported
from .syntax.cell_arrays import block_of
from .syntax.gmsh_stream import plain

CODES = {
    "char": "b", "uchar": "B", "short": "h", "ushort": "H", "int": "i", "uint": "I", "float": "f",
    "double": "d", "int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i",
    "uint32": "I", "int64": "q", "uint64": "Q", "float32": "f", "float64": "d",
}  # fmt: skip
BYTE_ORDERS = {"binary_little_endian": "<", "binary_big_endian": ">"}


class _Numbers:
    """What follows the header."""

    def __init__(self, form: str, body: bytes) -> None:
        self.form, self.size, self.file = form, len(body), io.BytesIO(body)
        self.words = (word for line in self.file for word in line.split())

    def take(self, codes: str, count: int) -> list:
        """The next rows, given their `struct` codes and their count."""
        if self.form == "ascii":
            values = list(map(float, islice(self.words, len(codes) * count)))
        else:
            size = struct.calcsize(layout := BYTE_ORDERS[self.form] + codes)
            data = self.file.read(min(size * count, self.size))
            rows = struct.iter_unpack(layout, data[: len(data) // size * size])
            values = list(chain.from_iterable(rows))
        if len(values) != len(codes) * count:
            raise ValueError("it is cut short, or has fewer numbers than its header declares")
        return values

    def require_end(self) -> None:
        """A number that is not declared shifts all that follow it."""
        if self.form == "ascii":
            is_left: object = re.match(rb"[-+.\d]", next(self.words, b""))
        else:
            is_left = self.file.read().strip(b"\r\n \0")
        if is_left:
            raise ValueError("it has more numbers than its header declares")


def read(path: Path) -> RawMesh:
    content = path.read_bytes()
    content = plain(content) if re.search(rb"format\s+binary", content) else text_of(path).encode()
    head, *body = re.split(rb"(?m)^end_header[ \t]*\r?\n", content, maxsplit=1)
    header, *elements = re.split(r"(?m)^element\s", decoded(head))
    if not (body and (form := re.search(r"(?m)^format\s+(\w+)", header))):
        raise ValueError("it has no header with a format and an end")
    numbers, mesh = _Numbers(form[1], body[0]), RawMesh(np.empty((0, 3)), [])
    take = numbers.take
    faces: dict[int, list[list]] = {}
    for element in elements:
        name, count = element.split()[:2]
        properties = [line.split() for line in re.findall(r"(?m)^property\s(.*)", element)]
        if name == "tristrips":
            raise unsupported(path, "the element tristrips", "Export it with faces.")
        if properties and all(kind != "list" for kind, *_ in properties):
            table = np.array(take("".join(CODES[kind] for kind, _ in properties), int(count)))
            columns = {key: table[i :: len(properties)] for i, (_, key) in enumerate(properties)}
            if name == "vertex":
                mesh.points = np.column_stack([columns[axis] for axis in "xyz" if axis in columns])
            elif name == "edge":
                ends = np.column_stack([columns["vertex1"], columns["vertex2"]])
                mesh.blocks.append(Block("line", ends.astype(int)))
            continue
        if name == "vertex":
            raise unsupported(path, "vertices with a list among their properties")
        for _ in range(int(count) * bool(properties)):
            for *kinds, key in properties:
                length = int(take(CODES[kinds[1]], 1)[0]) if kinds[0] == "list" else 1
                values = take(CODES[kinds[-1]], length)
                if name == "face" and key in ("vertex_indices", "vertex_index"):
                    if any(value % 1 for value in values):
                        raise ValueError("a face has a fraction where its header declares a vertex")
                    faces.setdefault(length, []).append(values)
    numbers.require_end()
    mesh.blocks += [block_of(path, "polygon", np.array(rows, int)) for rows in faces.values()]
    return mesh

"""The sections of a Gmsh file, as streams of numbers in text or binary."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator

import numpy as np

from ....text import decoded

HEADER = re.compile(rb"^\$MeshFormat\s+(\S+)\s+([01])\s+(\d+)[ \t]*\r?\n", re.MULTILINE)
SECTION = re.compile(rb"^[ \t]*\$(\w+)[ \t]*\r?\n", re.MULTILINE)


def plain(content: bytes) -> bytes:
    """A file that may be binary, in UTF-8 if it is marked as text, without leading white space."""
    is_text = content.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return (decoded(content).encode() if is_text else content).lstrip()


def sections(content: bytes) -> Iterator[tuple[str, bytes]]:
    """Yield each section's name and body. One that does not end raises `EOFError(name)`."""
    start = 0
    while found := SECTION.search(content, start):
        end = content.find(b"$End" + found[1], found.end())
        if end < 0:
            raise EOFError(found[1].decode())
        yield found[1].decode(), content[found.end() : end]
        start = end + 1


class Text:
    """A kind is "i" for Gmsh's int, "n" for its size_t, and "f" for its double."""

    def __init__(self, body: bytes) -> None:
        self.values = np.array(body.split(), float)
        self.at = 0

    def take(self, kind: str, count: int) -> np.ndarray:
        values = self.peek(kind, count)
        if len(values) != count:
            raise ValueError("it ends early")
        self._skip(kind, count)
        return values

    def peek(self, kind: str, count: int) -> np.ndarray:
        """Return up to `count` of the next values without consuming them."""
        values = self.values[self.at : self.at + count]
        return values if kind == "f" else values.astype(int)

    def _skip(self, kind: str, count: int) -> None:
        self.at += count

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def counted(self, kind: str) -> np.ndarray:
        return self.take(kind, self.one("n"))

    def nodes(self, count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Rows of a number and `width` coordinates."""
        rows = self.take("f", count * (1 + width)).reshape(count, 1 + width)
        return rows[:, 0].astype(int), rows[:, 1:]


class Binary(Text):
    def __init__(self, body: bytes, byte_order: str, size: int) -> None:
        self.body, self.at = body, 0
        codes = {"i": "i4", "n": f"i{size}", "f": "f8"}
        self.types = {kind: np.dtype(byte_order + code) for kind, code in codes.items()}

    def peek(self, kind: str, count: int) -> np.ndarray:
        count = min(count, (len(self.body) - self.at) // self.types[kind].itemsize)
        values = np.frombuffer(self.body, self.types[kind], count, self.at)
        return values.astype(float if kind == "f" else int)

    def _skip(self, kind: str, count: int) -> None:
        self.at += count * self.types[kind].itemsize

    def nodes(self, count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
        row = np.dtype([("number", self.types["i"]), ("place", self.types["f"], (width,))])
        rows = np.frombuffer(self.body, row, count, self.at)
        self.at += rows.nbytes
        return rows["number"].astype(int), rows["place"].astype(float)

"""Wavefront OBJ. Its groups and objects become regions, or boundaries if they are lines.

VTK gives a vertex a copy for each of its normals, and like meshio it drops the groups' names.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from .raw import Block, Group, RawMesh, text_of, unsupported
from .syntax.cell_arrays import block_of

ELEMENTS = {"f": "polygon", "fo": "polygon", "l": "polyline", "p": "polyvertex"}


def read(path: Path) -> RawMesh:
    points: list[list[float]] = []
    elements: dict[tuple[tuple[str, ...], str, int], list[list[int]]] = {}
    names: dict[str, list[str]] = {"o": [], "g": []}
    for line in text_of(path).replace("\\\n", " ").split("\n"):
        key, *words = line.partition("#")[0].split() or [""]
        if key == "v":
            points.append([*map(float, words), 0.0][:3])
        elif key in names:
            names[key] = words if key == "g" else [" ".join(words)]
        elif key in ELEMENTS:
            numbers = (int(word.partition("/")[0]) for word in words)
            nodes = [number - 1 if number >= 0 else len(points) + number for number in numbers]
            owners = (*names["o"], *names["g"])
            elements.setdefault((owners, ELEMENTS[key], len(nodes)), []).append(nodes)
        elif key in ("curv", "surf", "call"):
            raise unsupported(path, f"the statement `{key}`", "Export it as triangles.")
    mesh, named = RawMesh(np.array(points).reshape(-1, 3), []), dict[str, list[Block]]()
    for (owners, kind, _), rows in elements.items():
        mesh.blocks.append(block_of(path, kind, np.array(rows)))
        for name in filter(None, owners):
            named.setdefault(name, []).append(mesh.blocks[-1])
    mesh.groups = [Group("group", [name], blocks) for name, blocks in named.items()]
    return mesh

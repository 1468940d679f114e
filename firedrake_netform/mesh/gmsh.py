"""Read a Gmsh file with meshio, keeping its physical names."""

from __future__ import annotations

import codecs
import io
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from pathlib import Path
from typing import Any

import firedrake as fd
import meshio
import numpy as np

from ..errors import InputError
from ..parallel import on_root
from .build import MeshArrays, build
from .tags import Kind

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
#: For each corner of a shape, the neighbours that span it, all in the same orientation.
FRAMES = {
    "line": [(0, 1)],
    "triangle": [(0, 1, 2)],
    "quad": [(0, 1, 3), (1, 2, 0), (2, 3, 1), (3, 0, 2)],
    "tetra": [(0, 1, 2, 3)],
    "hexahedron": [(0, 1, 3, 4), (2, 3, 1, 6), (5, 4, 6, 1), (7, 6, 4, 3)],
}
#: By dimension, the physical tags of each geometric entity.
EntityGroups = list[dict[int, Any]]


def read_mesh(path: str | Path, comm: Any = fd.COMM_WORLD) -> fd.MeshGeometry:
    """Read Gmsh 2.2 or 4.1, text or binary. Higher-order cells keep only their corners."""
    return build(on_root(comm, lambda: _arrays(Path(path)), share=False), comm)


def _read(path: Path) -> tuple[meshio.Mesh, EntityGroups]:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the mesh {path}: {error.strerror}.") from None
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", errors="replace").encode()
    content = content.removeprefix(codecs.BOM_UTF8).lstrip()
    header = re.search(rb"^\$MeshFormat\s+(\S+)\s+([01])\s", content[:10_000], re.MULTILINE)
    if not header:
        raise InputError(f"{path} is not a Gmsh mesh: it has no $MeshFormat. Export it as .msh.")
    if header[2] == b"0":
        content = re.sub(rb"[ \t]*\r?\n(?:[ \t]*\r?\n)*", b"\n", content)
        try:
            content.decode()
        except UnicodeDecodeError:  # names from Windows' own code page
            content = content.decode("cp1252", errors="replace").encode()
    if b"$EndElements" not in content:
        raise InputError(f"The mesh {path} is cut short: it has no $EndElements. Export it again.")
    with tempfile.NamedTemporaryFile(suffix=".msh") as clean, redirect_stderr(io.StringIO()):
        clean.write(content)
        clean.flush()
        try:
            with _recording_groups() as groups:
                return meshio.gmsh.read(clean.name), groups
        except Exception as error:
            raise InputError(
                f"The mesh {path} is damaged, or in a form that cannot be read "
                f"({type(error).__name__}: {error}). Export it again, as version 2.2 or 4.1."
            ) from None


@contextmanager
def _recording_groups() -> Iterator[EntityGroups]:
    """Catch each entity's physical tags as meshio reads version 4.1.

    By itself it keeps only an entity's first tag, and fails if some have none ("save all").
    """
    reader = meshio.gmsh._gmsh41
    original = reader._read_entities
    recorded: EntityGroups = []

    def read_entities(*arguments: Any) -> Any:
        groups, bounds = original(*arguments)
        recorded.extend(groups)
        return [{entity: tags or [0] for entity, tags in each.items()} for each in groups], bounds

    reader._read_entities = read_entities
    try:
        yield recorded
    finally:
        reader._read_entities = original


def _shape(block: meshio.CellBlock) -> str:
    return block.type.rstrip("0123456789")


def _arrays(path: Path) -> MeshArrays:
    mesh, entity_groups = _read(path)
    dimension = max((block.dim for block in mesh.cells), default=0)
    shapes = sorted({_shape(block) for block in mesh.cells if block.dim == dimension})
    if dimension == 0:
        raise InputError(f"The mesh {path} has no cells. Generate them in Gmsh before saving.")
    if len(shapes) > 1 or shapes[0] not in FRAMES:
        raise InputError(
            f"The mesh {path} has {'mixed cells: ' * (len(shapes) > 1)}{' and '.join(shapes)}. "
            "Firedrake needs only intervals, triangles, quadrilaterals, tetrahedra or hexahedra. "
            "Mesh it again without recombining, or recombine it fully."
        )
    corners = SHAPES[shapes[0]][1]
    listed = np.concatenate([b.data[:, :corners] for b in mesh.cells if b.dim == dimension])
    if listed.min() < 0 or listed.max() >= len(mesh.points):
        raise InputError(f"The mesh {path} is damaged: a cell uses a node that is not listed.")
    # Version 2.2 lists a cell once for each of its groups.
    _, first, cell_of_row = np.unique(
        np.sort(listed), axis=0, return_index=True, return_inverse=True
    )
    used, cells = np.unique(listed[first], return_inverse=True)
    cells, points = cells.reshape(-1, corners), mesh.points[used]
    # Gmsh gives three coordinates always. Those that don't vary say nothing.
    extent = np.ptp(points, axis=0)
    flat = np.flatnonzero(extent <= 1e-12 * extent.max())[::-1][: points.shape[1] - dimension]
    points = np.delete(points, flat, axis=1)
    _require_volume(path, points, cells, shapes[0])

    renumbered = np.full(len(mesh.points), -1)
    renumbered[used] = np.arange(len(used))
    facet_corners = corners // 2 if shapes[0] in ("quad", "hexahedron") else corners - 1
    facet_blocks = [b.data[:, :facet_corners] for b in mesh.cells if b.dim == dimension - 1]
    facets = renumbered[np.concatenate(facet_blocks or [np.empty((0, facet_corners), int)])]
    kinds: dict[int, Kind] = {dimension: "region", dimension - 1: "boundary"}
    return MeshArrays(
        points,
        cells,
        dimension,
        boundaries={
            tag: facets[rows][(facets[rows] >= 0).all(axis=1)]
            for tag, rows in _groups(mesh, entity_groups, dimension - 1).items()
        },
        regions={
            tag: np.unique(cell_of_row.ravel()[rows])
            for tag, rows in _groups(mesh, entity_groups, dimension).items()
        },
        names=[
            (kinds[dim], name, int(tag))
            for name, (tag, dim) in mesh.field_data.items()
            if dim in kinds
        ],
    )


def _groups(
    mesh: meshio.Mesh, entity_groups: EntityGroups, dimension: int
) -> dict[int, np.ndarray]:
    """By physical tag, a mask over the elements of one dimension. A sign gives only orientation."""
    blocks = [i for i, block in enumerate(mesh.cells) if block.dim == dimension]
    labels = mesh.cell_data.get("gmsh:geometrical" if entity_groups else "gmsh:physical")
    if not blocks or labels is None:
        return {}
    label = np.concatenate([labels[i] for i in blocks])
    tags_of = (
        entity_groups[dimension] if entity_groups else {tag: [tag] for tag in np.unique(label)}
    )
    members: dict[int, list[int]] = {}
    for value, tags in tags_of.items():
        for tag in filter(None, tags):
            members.setdefault(abs(int(tag)), []).append(value)
    return {tag: np.isin(label, values) for tag, values in members.items()}


def _require_volume(path: Path, points: np.ndarray, cells: np.ndarray, shape: str) -> None:
    frames = points[cells[:, FRAMES[shape]]]
    edges = frames[:, :, 1:] - frames[:, :, :1]
    with np.errstate(all="ignore"):
        directions = edges / np.linalg.norm(edges, axis=-1, keepdims=True)
        sines = np.linalg.svd(np.nan_to_num(directions), compute_uv=False)[..., -1]
    flat = np.flatnonzero(~(sines.max(axis=1) > 1e-12))
    if len(flat):
        raise InputError(
            f"The mesh {path} has {len(flat)} cells of no volume, the first with the corners "
            f"{points[cells[flat[0]]].tolist()}. Remove them, or mesh the domain again."
        )

"""Read a Gmsh file with meshio, keeping its physical names."""

from __future__ import annotations

import codecs
import io
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import firedrake as fd
import meshio
import numpy as np

from ..errors import InputError
from ..parallel import on_root
from . import checks
from .build import MeshArrays, build
from .curved import bends_of
from .periodic import glued, images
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


@dataclass
class Extras:
    groups: EntityGroups = field(default_factory=list)
    node_numbers: Any = None


def read_mesh(
    path: str | Path, comm: Any = fd.COMM_WORLD, *, periodic: bool = True
) -> fd.MeshGeometry:
    """Read Gmsh 2.2 or 4.1, text or binary. A degree above 1 gets second-order cells curved.

    Sides that the file calls periodic are joined, unless `periodic` is false.
    """
    return build(on_root(comm, lambda: _arrays(Path(path), periodic), share=False), comm)


def _content(path: Path) -> bytes:
    """The file as meshio can read it, however it was saved."""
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
    return content


def _read(path: Path, content: bytes) -> tuple[meshio.Mesh, Extras]:
    with tempfile.NamedTemporaryFile(suffix=".msh") as clean, redirect_stderr(io.StringIO()):
        clean.write(content)
        clean.flush()
        try:
            with _recording() as extras:
                return meshio.gmsh.read(clean.name), extras
        except Exception as error:
            raise InputError(
                f"The mesh {path} is damaged, or in a form that cannot be read "
                f"({type(error).__name__}: {error}). Export it again, as version 2.2 or 4.1."
            ) from None


@contextmanager
def _recording() -> Iterator[Extras]:
    """Catch what meshio reads and then loses.

    In version 4.1 it keeps only an entity's first tag, and fails if some have none ("save all").
    In any version it gives periodic nodes by their numbers in the file, which it drops.
    """
    extras, readers = Extras(), meshio.gmsh

    def entities(original: Callable, *arguments: Any) -> Any:
        groups, bounds = original(*arguments)
        extras.groups.extend(groups)
        return [{entity: tags or [0] for entity, tags in each.items()} for each in groups], bounds

    def nodes(original: Callable, *arguments: Any) -> Any:
        read = original(*arguments)
        # Only the reader of version 4.1 counts them from 0 here, as all do in periodic links.
        extras.node_numbers = read[1].astype(int) - (original.__module__[-2:] != "41")
        return read

    wrappers = [(readers._gmsh41, "_read_entities", entities)]
    wrappers += [(getattr(readers, f"_gmsh{v}"), "_read_nodes", nodes) for v in (22, 40, 41)]
    with ExitStack() as undo:
        for reader, name, wrapper in wrappers:
            undo.callback(setattr, reader, name, getattr(reader, name))
            setattr(reader, name, partial(wrapper, getattr(reader, name)))
        yield extras


def _shape(block: meshio.CellBlock) -> str:
    return block.type.rstrip("0123456789")


def _physical_names(content: bytes) -> list[tuple[int, int, str]]:
    """Each group's dimension, tag and name. meshio keeps only one group of a name."""
    section = re.search(rb"^\$PhysicalNames\s(.*?)^\$EndPhysicalNames", content, re.M | re.S)
    text = section[1].decode(errors="replace") if section else ""
    lines = re.findall(r'^[ \t]*(\d)[ \t]+-?(\d+)[ \t]+"?(.*?)"?[ \t\r]*$', text, re.M)
    return [(int(dimension), int(tag), name) for dimension, tag, name in lines]


def _arrays(path: Path, periodic: bool) -> MeshArrays:
    content = _content(path)
    mesh, extras = _read(path, content)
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
    facets = np.empty((0, facet_corners), int)
    for block in (block for block in mesh.cells if block.dim == dimension - 1):
        fits = SHAPES[_shape(block)][1] == facet_corners
        loose = np.full((len(block), facet_corners), -1)
        facets = np.vstack([facets, renumbered[block.data[:, :facet_corners]] if fits else loose])
    kinds: dict[int, Kind] = {dimension: "region", dimension - 1: "boundary"}
    arrays = MeshArrays(
        points,
        cells,
        dimension,
        boundaries={
            tag: facets[rows] for tag, rows in _groups(mesh, extras.groups, dimension - 1).items()
        },
        regions={
            tag: np.unique(cell_of_row.ravel()[rows])
            for tag, rows in _groups(mesh, extras.groups, dimension).items()
        },
        names=[(kinds[d], name, tag) for d, tag, name in _physical_names(content) if d in kinds],
    )
    blocks = [block.data for block in mesh.cells if block.dim == dimension]
    if len({block.shape[1] for block in blocks}) == 1:
        nodes = np.delete(mesh.points, flat, axis=1)[np.concatenate(blocks)[first]]
        arrays.bends = bends_of(nodes, shapes[0], corners)
    checks.drop_loose_facets(path, arrays)
    checks.warn_of_walls(path, arrays)
    if not (periodic and mesh.gmsh_periodic):
        return arrays
    pairs = renumbered[_periodic_pairs(path, mesh, extras.node_numbers)]
    pairs = pairs[(pairs >= 0).all(axis=1)]
    return glued(path, arrays, pairs) if len(pairs) else arrays


def _periodic_pairs(path: Path, mesh: meshio.Mesh, node_numbers: np.ndarray) -> np.ndarray:
    """Each row has two nodes that are one, as positions in `mesh.points`."""
    position = {number: index for index, number in enumerate(node_numbers.tolist())}
    entities, pairs = mesh.point_data.get("gmsh:dim_tags"), []
    for dimension, (image, _), affine, linked in mesh.gmsh_periodic:
        saved = (pair for pair in linked.tolist() if set(pair) <= position.keys())
        pairs += [(position[first], position[second]) for first, second in saved]
        if len(linked) == 0:
            # For a transfinite surface Gmsh lists no nodes, and gives only the map.
            if affine is None or len(affine) != 16:
                raise InputError(f"{path} calls two sides periodic, but not how. Export it again.")
            found = images(mesh.points, np.reshape(affine, (4, 4)))
            if entities is not None:
                found = found[(entities[found[:, 0]] == (dimension, image)).all(axis=1)]
            pairs += found.tolist()
    return np.array(pairs, int).reshape(-1, 2)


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

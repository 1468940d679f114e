"""VTK's own formats, through VTK. meshio keeps only the last piece of a file."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ...installed import require_vtk
from .raw import RawMesh, rows_by, unsupported
from .syntax.cell_arrays import block_of, fused, tags_among
from .syntax.gmsh_stream import plain

READERS = {
    ".vtu": "vtkIOXML.vtkXMLUnstructuredGridReader",
    ".pvtu": "vtkIOXML.vtkXMLPUnstructuredGridReader",
    ".vtp": "vtkIOXML.vtkXMLPolyDataReader",
    ".vtk": "vtkIOLegacy.vtkDataSetReader",
}
KINDS = {
    number: kind
    for kind, numbers in {
        "polyvertex": (1, 2), "line": (3, 21, 35, 68), "polyline": (4,), "strip": (6,),
        "triangle": (5, 22, 34, 69), "polygon": (7,), "pixel": (8,), "quad": (9, 23, 28, 70),
        "tetra": (10, 24, 71), "voxel": (11,), "hexahedron": (12, 25, 29, 72),
        "wedge": (13, 26, 32, 73), "pyramid": (14, 27, 74),
    }.items()
    for number in numbers
}  # fmt: skip
#: The bits of a cell that belongs to another piece, has been refined, or is hidden.
NOT_OWN = 1 | 8 | 32
#: A heading of a legacy file, its counts, and the whole numbers that follow.
COUNTS = re.compile(
    rb"(?im)^(POINTS|CELLS|CELL_TYPES|LINES|POLYGONS|TRIANGLE_STRIPS)((?: +-?\d+)+)([\s\d]*)"
)


def _vtk(name: str) -> Any:
    module, _, member = name.rpartition(".")
    return getattr(import_module(f"vtkmodules.{module}"), member)


@contextmanager
def _raising_errors() -> Iterator[None]:
    """VTK only prints its errors, and returns whatever it has read."""
    windows, logger = _vtk("vtkCommonCore.vtkOutputWindow"), _vtk("vtkCommonCore.vtkLogger")
    window, verbosity = windows.GetInstance(), logger.GetCurrentVerbosityCutoff()
    windows.SetInstance(said := _vtk("vtkCommonCore.vtkStringOutputWindow")())
    logger.SetStderrVerbosity(logger.VERBOSITY_OFF)
    try:
        yield
    finally:
        windows.SetInstance(window)
        logger.SetStderrVerbosity(verbosity)
    if message := re.search(r"line \d+\n(?:\w+ \(\w+\): )?(.*)", said.GetOutput()):
        raise ValueError(message[1].strip(" ."))


def _legible(path: Path, folder: Path) -> Path:
    """The file, or a copy without what VTK refuses: a byte order mark, and meshio's own types."""
    content = path.read_bytes()
    mended = plain(content)
    for bits, name in ((8, b"char"), (16, b"short"), (32, b"int")):
        mended = mended.replace(b" vtktypeint%d" % bits, b" " + name)
        mended = mended.replace(b" vtktypeuint%d" % bits, b" unsigned_" + name)
    if mended == content:
        return path
    (folder / path.name).write_bytes(mended)
    return folder / path.name


def _require_sane_counts(path: Path) -> None:
    """VTK trusts a legacy file's counts, and would crash."""
    content = plain(path.read_bytes()).split(b"\n", 2)[-1]  # what follows the title
    is_text = content.lstrip()[:5].upper() == b"ASCII"
    for found in COUNTS.finditer(content):
        counts, listed = list(map(int, found[2].split())), found[3].split()
        is_miscounted = is_text and listed and len(listed) != counts[-1]
        if is_miscounted or min(counts) < 0 or max(counts) > len(content):
            raise ValueError(f"its {found[1].decode()} are not as many as it says")


def read(path: Path) -> RawMesh:
    require_vtk()
    suffix, pieces = path.suffix.lower(), []
    reader = _vtk(READERS[suffix])()
    with tempfile.TemporaryDirectory() as folder:
        if suffix == ".vtk":
            _require_sane_counts(path)
            reader.ReadAllScalarsOn()
            reader.ReadAllFieldsOn()
        reader.SetFileName(str(path if suffix == ".pvtu" else _legible(path, Path(folder))))
        with _raising_errors():
            reader.UpdateInformation()
        count = reader.GetNumberOfPieces() if hasattr(reader, "GetNumberOfPieces") else 1
        for piece in range(count):
            with _raising_errors():
                reader.UpdatePiece(piece, count, 0)
            pieces.append(_piece(path, reader.GetOutputDataObject(0)))
    return fused(pieces)


def _piece(path: Path, data: Any) -> RawMesh:
    to_numpy = _vtk("util.numpy_support.vtk_to_numpy")

    def arrays(fields: Any) -> dict[str, np.ndarray]:
        found = map(fields.GetArray, range(fields.GetNumberOfArrays()))  # None, if it is text
        return {array.GetName() or "": to_numpy(array) for array in found if array is not None}

    if data is None or not data.GetNumberOfCells():
        return RawMesh(np.empty((0, 3)), [])
    grid = data
    if not data.IsA("vtkUnstructuredGrid"):
        unstructured = _vtk("vtkFiltersCore.vtkAppendFilter")()
        unstructured.SetOutputPointsPrecision(unstructured.DOUBLE_PRECISION)
        unstructured.AddInputData(data)
        unstructured.Update()
        grid = unstructured.GetOutput()
    nodes = to_numpy(grid.GetCells().GetConnectivityArray()).astype(int)
    starts = to_numpy(grid.GetCells().GetOffsetsArray()).astype(int)
    types = np.fromiter(map(grid.GetCellType, range(len(starts) - 1)), int)
    by_cell = {n: its for n, its in arrays(grid.GetCellData()).items() if its.shape == types.shape}
    types[np.flatnonzero(by_cell.get("vtkGhostType", 0) & NOT_OWN)] = 0
    tags = tags_among(path, by_cell)
    piece = RawMesh(to_numpy(grid.GetPoints().GetData()).astype(float), [])
    for key, rows in rows_by(256 * np.diff(starts) + types).items():
        count, number = divmod(key, 256)
        if number in KINDS:
            cells = nodes[starts[rows, None] + np.arange(count)]
            piece.blocks.append(
                block_of(path, KINDS[number], cells, tags if tags is None else tags[rows])
            )
        elif number:  # 0 is a cell that was deleted
            with _raising_errors():
                name = grid.GetCell(rows[0]).GetClassName()
            raise unsupported(path, f"cells of VTK's type {number} ({name})", "Triangulate it.")
    for name, value in arrays(data.GetFieldData()).items():  # Gmsh's names, as meshio keeps them
        if value.size == 2 and value.dtype.kind in "iu" and 0 <= value.flat[1] <= 3:
            piece.names.append((int(value.flat[1]), int(value.flat[0]), name))
    return piece

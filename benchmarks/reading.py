"""Read a mesh in each format at two sizes a factor of ten apart, and write reading.csv and .md."""

from __future__ import annotations

import io
import tempfile
import time
from collections.abc import Callable
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import click
import numpy as np

from firedrake_netform.cli.console import reporting
from firedrake_netform.output.terminal import say

#: Tags grow in number with the mesh, as the grains of a polycrystal do.
CELLS_PER_TAG = 100
PAGE = """\
# Reading meshes

Written by `python -m benchmarks.reading`, on {hardware}. The square has {small:,} or {large:,}
triangles, and a tag for every {per_tag} of them where the format has tags. The seconds are the
processor's, from the file to Firedrake's mesh, and the memory is the growth of the process's peak.

{table}"""


def square(cells: int) -> Any:
    """Triangles with their tags, as a mesh of meshio's."""
    import meshio

    n = round((cells / 2) ** 0.5)
    y, x = np.divmod(np.arange((n + 1) ** 2), n + 1)
    first = np.flatnonzero((x < n) & (y < n))
    triangles = (first[:, None] + [0, 1, n + 2, 0, n + 2, n + 1]).reshape(-1, 3).astype("i4")
    tags = 1 + np.arange(len(triangles), dtype="i4") // CELLS_PER_TAG
    data = {"gmsh:physical": [tags], "gmsh:geometrical": [tags]}
    return meshio.Mesh(np.column_stack([x, y, 0 * x]) / n, {"triangle": triangles}, cell_data=data)


def _regions(mesh: Any) -> list[np.ndarray]:
    cells = mesh.cells[0].data
    return np.split(cells, range(CELLS_PER_TAG, len(cells), CELLS_PER_TAG))


def _lines(pattern: str, rows: np.ndarray) -> str:
    return "".join(pattern.format(*row) + "\n" for row in rows.tolist())


def _abaqus(path: Path, mesh: Any) -> None:
    text = ["*NODE\n", *(f"{i}, {x}, {y}\n" for i, (x, y, _) in enumerate(mesh.points, 1))]
    for tag, cells in enumerate(_regions(mesh)):
        rows = np.column_stack([tag * CELLS_PER_TAG + np.arange(len(cells)), cells]) + 1
        text += [f"*ELEMENT, TYPE=CPS3, ELSET=E{tag}\n", _lines("{}, {}, {}, {}", rows)]
        text += [f"*NSET, NSET=N{tag}\n", _lines("{1}, {2}", rows[:1])]
    path.write_text("".join(text))


def _exodus(path: Path, mesh: Any) -> None:
    import h5py

    with h5py.File(path, "w") as file:
        file["coord"], regions = mesh.points[:, :2].T, _regions(mesh)
        file["eb_prop1"] = file["ss_prop1"] = 1 + np.arange(len(regions))
        for tag, cells in enumerate(regions, 1):
            file.create_dataset(f"connect{tag}", data=cells + 1).attrs["elem_type"] = "TRI3"
            file[f"elem_ss{tag}"], file[f"side_ss{tag}"] = [1 + (tag - 1) * CELLS_PER_TAG], [1]


def _med(path: Path, mesh: Any) -> None:
    tags = mesh.cell_data["gmsh:physical"][0]
    copy = type(mesh)(mesh.points, mesh.cells, cell_data={"cell_tags": [-tags]})
    copy.cell_tags = {-tag: [f"G{tag}"] for tag in np.unique(tags).tolist()}
    copy.write(path)


def _obj(path: Path, mesh: Any) -> None:
    faces = (f"g G{i}\n" + _lines("f {} {} {}", its + 1) for i, its in enumerate(_regions(mesh)))
    path.write_text(_lines("v {} {} {}", mesh.points) + "".join(faces))


def _su2(path: Path, mesh: Any) -> None:
    cells, regions = mesh.cells[0].data, _regions(mesh)
    text = [f"NDIME= 2\nNELEM= {len(cells)}\n", _lines("5 {} {} {}", cells)]
    text += [f"NPOIN= {len(mesh.points)}\n", _lines("{} {}", mesh.points)]
    text += [f"NMARK= {len(regions)}\n"]
    for tag, its in enumerate(regions):
        text += [f"MARKER_TAG= M{tag}\nMARKER_ELEMS= 1\n", _lines("3 {} {}", its[:1])]
    path.write_text("".join(text))


def _by_meshio(*form: str, **options: Any) -> Callable[[Path, Any], None]:
    return lambda path, mesh: mesh.write(path, *form, **options)


WRITERS = {
    "text.msh": _by_meshio("gmsh22", binary=False),
    "binary.msh": _by_meshio("gmsh22", binary=True),
    "text.xdmf": _by_meshio(data_format="XML"),
    "hdf5.xdmf": _by_meshio(),
    "binary.vtu": _by_meshio(),
    "text.vtk": _by_meshio(binary=False),
    "hdf5.med": _med,
    "text.inp": _abaqus,
    "text.su2": _su2,
    "text.mesh": _by_meshio(),
    "binary.meshb": _by_meshio(),
    "hdf5.exo": _exodus,
    "text.stl": _by_meshio(binary=False),
    "binary.stl": _by_meshio(binary=True),
    "text.ply": _by_meshio(binary=False),
    "binary.ply": _by_meshio(binary=True),
    "text.obj": _obj,
}


def cost(name: str, cells: int) -> tuple[float, int]:
    """The processor's seconds and the megabytes that reading takes."""
    from firedrake_netform import read_mesh

    from .measure import peak_megabytes, reset_peak_memory

    with tempfile.TemporaryDirectory() as folder:
        with redirect_stderr(io.StringIO()):  # meshio comments on what a format cannot hold
            WRITERS[name](Path(folder, name), square(cells))
        reset_peak_memory()
        start, before = time.process_time(), peak_megabytes()
        read_mesh(Path(folder, name))
        return time.process_time() - start, peak_megabytes() - before


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(WRITERS)), metavar="[FILE]...")
@click.option("--cells", default=50_000, show_default=True, help="Of the smaller mesh.")
@click.option("--out", type=click.Path(path_type=Path), default="results", show_default=True)
@reporting()
def main(names: tuple[str, ...], cells: int, out: Path) -> None:
    """A reader is in proportion to its file if both ratios are about 10."""
    import pandas as pd
    from tqdm import tqdm

    from firedrake_netform.output import atomic, ownership
    from firedrake_netform.output.tabular import tables

    from .__main__ import hardware

    atomic.require_room(out / "reading.csv")
    rows = []
    for name in tqdm(names or WRITERS, disable=None):
        cost(name, 2)  # the first call imports the reader's libraries
        (seconds, megabytes), large = cost(name, cells), cost(name, 10 * cells)
        row = {"file": name, "small, s": seconds, "large, s": large[0]}
        row |= {"time ratio": large[0] / seconds, "small, MB": megabytes, "large, MB": large[1]}
        rows.append(row | {"memory ratio": large[1] / max(megabytes, 1)})
    table = pd.DataFrame(rows).round(2)
    sizes = {"small": cells, "large": 10 * cells, "per_tag": CELLS_PER_TAG}
    page = PAGE.format(hardware=hardware(), table=tables.to_markdown(table), **sizes)
    with ownership.results(out).writing():
        tables.write_csv(table, out / "reading.csv")
        atomic.write_text(out / "reading.md", page)
    say(f"{tables.to_text(table)}\nWritten to {out}")


if __name__ == "__main__":
    main()

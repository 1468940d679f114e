"""`read_mesh`: from a file of any format to a distributed mesh."""

from __future__ import annotations

import importlib.util
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import firedrake as fd

from ..errors import InputError, SetupError
from ..parallel import on_root
from .build import MeshArrays, build
from .formats import abaqus, exodus, gmsh, med, medit, obj, ply, stl, su2, vtk, xdmf
from .formats.raw import RawMesh, in_space
from .formats.syntax.gmsh_stream import plain
from .importing.conform import arrays_of
from .importing.groups import add_tags

#: By suffix, each format's name and reader.
FORMATS: dict[str, tuple[str, Callable[[Path], RawMesh]]] = {
    suffix: (name, reader)
    for name, suffixes, reader in (
        ("XDMF", ".xdmf .xmf", xdmf.read),
        ("VTK", ".vtu .pvtu .vtp .vtk", vtk.read),
        ("MED", ".med", med.read),
        ("Abaqus", ".inp", abaqus.read),
        ("SU2", ".su2", su2.read),
        ("Medit", ".mesh", medit.read),
        ("Medit", ".meshb", medit.read_binary),
        ("Exodus", ".e .exo .ex2 .exii .g", exodus.read),
        ("STL", ".stl", stl.read),
        ("PLY", ".ply", ply.read),
        ("OBJ", ".obj", obj.read),
    )
    for suffix in suffixes.split()
}
Paths = str | Path | Sequence[str | Path] | None
RUN_GMSH = "import sys, gmsh; gmsh.initialize(['gmsh', *sys.argv[1:]], run=True)"


def read_mesh(
    path: str | Path, comm: Any = fd.COMM_WORLD, *, periodic: bool = True, tags: Paths = None
) -> fd.MeshGeometry:
    """Read a mesh with its tags and names. The suffix gives the format, unless it is Gmsh's.

    A .geo file is meshed with Gmsh. Sides that a Gmsh file calls periodic are joined, unless
    `periodic` is false. `tags` names one or more further files with tagged cells or facets of the
    same mesh, as FEniCS keeps them.
    """
    arrays = on_root(comm, lambda: read_arrays(Path(path), periodic, tags), share=False)
    return build(arrays, comm)


def read_arrays(path: Path, periodic: bool = True, tags: Paths = None) -> MeshArrays:
    raw = read_raw(path)
    for other in map(Path, [tags] if isinstance(tags, str | Path) else tags or ()):
        add_tags(other, raw, read_raw(other))
    return arrays_of(path, raw, periodic)


def read_raw(path: Path) -> RawMesh:
    try:
        with path.open("rb") as file:
            start = file.read(1_000_000)
            if re.search(rb"^\$MeshFormat", plain(start)[:10_000], re.MULTILINE):
                return gmsh.read(path, plain(start + file.read()))
    except OSError as error:
        raise InputError(f"Cannot read the mesh {path}: {error.strerror}.") from None
    if path.suffix.lower() == ".geo":
        return gmsh.read(path, _run_gmsh(path))
    if path.suffix.lower() not in FORMATS:
        raise InputError(
            f"{path} is not a Gmsh mesh: it has no $MeshFormat. Other formats are known by their "
            f"suffixes: .geo, {', '.join(FORMATS)}."
        )
    name, reader = FORMATS[path.suffix.lower()]
    try:
        raw = reader(path)
        raw.points = in_space(raw.points)
    except (InputError, SetupError, MemoryError):
        raise
    except Exception as error:
        cause = error if type(error) is ValueError else f"{type(error).__name__}: {error}"
        raise InputError(
            f"Cannot read {path} as {name}: {cause}. If other programs open it, convert it to "
            "Gmsh's .msh."
        ) from None
    return raw


def _run_gmsh(path: Path) -> bytes:
    """Mesh a .geo file in a subprocess, which leaves the caller's own Gmsh models alone."""
    if importlib.util.find_spec("gmsh"):
        program = [sys.executable, "-P", "-c", RUN_GMSH]
    elif found := shutil.which("gmsh"):
        program = [found]
    else:
        raise InputError(
            f"{path} is a geometry and not a Gmsh mesh. To have it meshed, install Gmsh: "
            "`pip install gmsh`, or your system's package."
        )
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "mesh.msh"
        words = [str(path.resolve()), "-3", "-format", "msh41", "-o", str(out)]
        done = subprocess.run([*program, *words], capture_output=True, text=True, errors="replace")
        output = done.stdout + done.stderr
        errors = re.findall(r"^Error\s*: (.*)", output, re.MULTILINE)
        if errors or done.returncode or not out.exists():
            cause = errors[0] if errors else output.strip().rpartition("\n")[2]
            raise InputError(f"Gmsh could not mesh {path}: {cause}")
        return out.read_bytes()

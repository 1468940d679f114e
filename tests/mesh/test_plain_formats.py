"""SU2, Medit, STL, PLY and OBJ, and the encodings of every text format."""

import struct

import meshio
import numpy as np
import pytest
from files import POINTS, QUADS, assert_at, centres, read_arrays, table

import firedrake_netform as nf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
HALVES = [(0.5, 0.5), (1.5, 0.5)]
IN_SPACE = np.pad(POINTS, ((0, 0), (0, 1)))


def su2(points=POINTS, **markers):
    text = (
        f"% a remark\nNDIME = 2\nNELEM= 2\n{table(QUADS, before='9 ')}NPOIN= 6 6\n{table(points)}"
    )
    text += f"NMARK= {len(markers)}\n"
    for name, edge in markers.items():
        text += f"MARKER_TAG= {name}\nMARKER_ELEMS= 1\n{table([edge], before='3 ')}"
    return text


def solid(name, *triangles):
    loops = (f"facet\nouter loop\n{table(IN_SPACE[its], before='vertex ')}" for its in triangles)
    return f"solid {name}\n" + "endloop\nendfacet\n".join([*loops, "endsolid\n"])


def ply(form):
    vertex = "".join(f"property double {axis}\n" for axis in "xyz")
    face = "property uchar red\nproperty list uchar int vertex_index\nproperty list uchar float uv"
    return f"ply\nformat {form} 1.0\nelement vertex 6\n{vertex}element face 2\n{face}\nend_header\n"


MEDIT = f"MeshVersionFormatted 1 Dimension\n2\nVertices 6 # x y ref\n{table(IN_SPACE)}"
MEDIT += (
    f"Corners 1 1 Quadrilaterals\n2 {table(np.c_[QUADS + 1, [3, 4]], ' ')}Edges 1\n3\n6 7\nEnd\n"
)
OBJ = table(IN_SPACE, before="v ") + table(QUADS + 1, before="f ")
TEXTS = {
    "su2": su2(wall=(0, 1)),
    "mesh": MEDIT,
    "obj": OBJ,
    "stl": solid("", [0, 1, 4], [0, 4, 3]),
    "ply": ply("ascii") + table(IN_SPACE) + table(np.c_[QUADS, [0, 0]], before="255 4 "),
}


@pytest.mark.parametrize("suffix", [*TEXTS, "inp", "vtk", "vtu", "xdmf"])
def test_files_saved_on_windows(tmp_path, suffix):
    path, mesh = tmp_path / f"m.{suffix}", meshio.Mesh(IN_SPACE, {"quad": QUADS})
    if suffix in TEXTS:
        path.write_text(TEXTS[suffix])
    else:
        mesh.write(
            path, **{"inp": {}, "xdmf": {"data_format": "XML"}}.get(suffix, {"binary": False})
        )
    text, right = path.read_text().replace("CAX4P", "CPS4"), centres(path)
    assert len(right) == 2
    for encoding in ("utf-8-sig", "utf-16"):
        path.write_text(text, encoding, newline="\r\n")
        assert centres(path) == right


def test_su2_markers_with_names_and_numbers(write):
    mesh = read_arrays(write("m.su2", su2(inlet=(0, 3), **{"1": (0, 1), "far end": (2, 5)})))
    for key, centre in {"inlet": (0, 0.5), 1: (0.5, 0), "1": (0.5, 0), "far end": (2, 0.5)}.items():
        assert_at(mesh, "boundary", key, centre)


def test_su2_zones_are_regions_with_points_of_their_own(write):
    text = f"NZONE= 2\nIZONE= 1\n{su2(wall=(0, 3))}IZONE= 2\n{su2(POINTS + 5, wall=(2, 5))}"
    mesh = read_arrays(write("m.su2", text + "FFD_NBOX= 0\n"))
    assert_at(mesh, "boundary", "wall", (0, 0.5), (7, 5.5))
    assert_at(mesh, "region", 2, (5.5, 5.5), (6.5, 5.5))


def test_medit_is_a_stream_of_words(write):
    mesh = read_arrays(write("m.mesh", MEDIT))
    assert_at(mesh, "boundary", 7, (2, 0.5))
    assert_at(mesh, "region", 4, HALVES[1])


def test_binary_medit(tmp_path):
    meshio.Mesh(POINTS, {"quad": QUADS}, cell_data={"ref": [[3, 4]]}).write(tmp_path / "m.meshb")
    assert_at(read_arrays(tmp_path / "m.meshb"), "region", 4, HALVES[1])


def test_the_solids_of_stl_are_regions(write):
    mesh = read_arrays(write("m.stl", solid("a", [0, 1, 4]) + solid("b", [0, 4, 3]).upper()))
    assert len(mesh.points) == 4
    assert_at(mesh, "region", "B", (1 / 3, 2 / 3))


@pytest.mark.parametrize(("form", "order"), [("little", "<"), ("big", ">")])
def test_binary_ply_with_further_properties(tmp_path, form, order):
    body = (IN_SPACE + (1e7, 0, 0)).astype(order + "f8").tobytes()
    body += b"".join(struct.pack(order + "BB4iB2f", 9, 4, *quad, 2, 0, 0) for quad in QUADS)
    (tmp_path / "m.ply").write_bytes(ply(f"binary_{form}_endian").encode() + body)
    assert centres(tmp_path / "m.ply") == [(1e7 + x, y) for x, y in HALVES]


def test_the_lines_of_obj_are_boundaries(write):
    mesh = read_arrays(write("m.obj", OBJ + "o the floor\nl 1 2 \\\n3\n"))
    assert_at(mesh, "boundary", "the floor", (0.5, 0), (1.5, 0))


@pytest.mark.parametrize(
    ("suffix", "text", "cause"),
    [
        ("su2", su2().replace("9 0", "30004 0"), "type 30004"),
        ("su2", su2() + "SEND_TO= 1\n", "SEND_TO"),
        ("su2", su2().replace("NELEM= 2", "NELEM= 3"), "2 lines follow NELEM= 3"),
        ("su2", "NZONE= 2\nIZONE= 1\n" + su2(), "1 of its 2 zones"),
        ("mesh", MEDIT.replace("Corners", "TrianglesP3"), "TrianglesP3"),
        ("mesh", MEDIT[:-8], "Edges are not as many"),
        ("mesh", "MFEM mesh v1.0\n", "MFEM"),
        ("stl", TEXTS["stl"][:-9], "no end"),
        ("ply", TEXTS["ply"][:-6], "cut short"),
        ("ply", TEXTS["ply"].rstrip() + " 3 1 1 1\n", "more numbers than its header"),
        ("ply", TEXTS["ply"].replace(" 5 4 ", " 5 4.5 "), "has a fraction"),
        ("obj", OBJ + "f 1 2 3 6 5\n", "5 corners"),
        ("obj", OBJ + "surf 0 1 0 1 1 2 4 5\n", "surf"),
    ],
    ids=lambda value: value[-9:],
)
def test_what_is_not_understood_is_named(write, suffix, text, cause):
    with pytest.raises(nf.InputError, match=cause):
        read_arrays(write(f"m.{suffix}", text))

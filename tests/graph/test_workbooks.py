"""Graphs in workbooks."""

import re
import tracemalloc
import zipfile
from pathlib import Path
from unittest import mock

import numpy as np
import openpyxl
import pandas as pd
import pytest
from path_tables import EDGES, NODES

import firedrake_netform as nf
from firedrake_netform.graph.tables import files

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook(netform, tmp_path):
    nodes = [["Survey"], [], [None, "ID", "Source"], [None, 1, 1.125], [None, 2.0, -1.125]]
    edges = [["name", "source", "target", "length"], ["main", 1, "2", 1.5]]
    netform("graph", workbook(tmp_path / "book.xlsx", pipes=edges, wells=nodes), "--out", "out")
    assert pd.read_csv("out/edges.csv")["flux"].tolist() == pytest.approx([1.125])
    apart = [workbook(tmp_path / f"{i}.xlsx", data=rows) for i, rows in enumerate((nodes, edges))]
    assert np.ptp(nf.solve_graph(*apart, gamma=1).nodes["pressure"]) == pytest.approx(1.5)
    with pytest.raises(nf.InputError, match="could each hold the nodes"):
        nf.solve_graph(workbook(tmp_path / "book.xlsx", a=nodes, b=nodes, c=edges))
    nodes[-1][-1] = "=-C4"
    with pytest.raises(nf.InputError, match=r"Row 5 of the sheet 'nodes'.*never calculated"):
        nf.solve_graph(workbook(tmp_path / "book.xlsx", nodes=nodes, edges=edges))


def test_a_merged_cell_counts_in_each_row(tmp_path):
    tables = {"nodes": NODES, "edges": EDGES.assign(length=[2, None])}
    path = workbook(
        tmp_path / "book.xlsx", **{k: [list(t), *t.to_numpy().tolist()] for k, t in tables.items()}
    )
    book = openpyxl.load_workbook(path)
    book["edges"].merge_cells("C2:C3")
    book.save(path)
    assert nf.solve_graph(path).edges["length"].tolist() == [2, 2]


@pytest.mark.parametrize("above", [[], [["Pipes", "2026"]]], ids=["first", "under a title"])
def test_a_heading_that_is_merged_downwards_is_no_row(tmp_path, above):
    edges = [*above, list(EDGES), [], *EDGES.to_numpy().tolist()]
    path = workbook(
        tmp_path / "b.xlsx", nodes=[list(NODES), *NODES.to_numpy().tolist()], edges=edges
    )
    book = openpyxl.load_workbook(path)
    for column in "AB":
        book["edges"].merge_cells(f"{column}{len(above) + 1}:{column}{len(above) + 2}")
    book.save(path)
    assert len(nf.solve_graph(path).edges) == len(EDGES)


def test_headings_may_stand_under_a_common_one(tmp_path):
    nodes = [["id", "position", None, "source"], [None, "x", "y"], ["a", 0, 0, 1], ["b", 3, 4, -1]]
    book = openpyxl.load_workbook(
        path := workbook(tmp_path / "b.xlsx", nodes=nodes, edges=[["from", "to"], ["a", "b"]])
    )
    for span in ("A1:A2", "B1:C1", "D1:D2"):
        book["nodes"].merge_cells(span)
    book.save(path)
    assert nf.solve_graph(path).nodes[["x", "y"]].to_numpy().tolist() == [[0, 0], [3, 4]]


def test_a_workbook_is_parsed_once_and_never_stale(tmp_path: Path) -> None:
    nodes = [list(NODES), *NODES.to_numpy().tolist()]
    for length in (1, 2):
        edges = [list(EDGES), ["a", "b", length], ["b", "c", 3]]
        path = workbook(tmp_path / "book.xlsx", nodes=nodes, edges=edges)
        with mock.patch.object(files, "cells", wraps=files.cells) as load:
            assert nf.solve_graph(path).edges["length"].tolist() == [length, 3]
        assert load.call_count == 1


def edited_workbook(path, changes):
    """NODES and EDGES, with each pattern of `changes` replaced in the file's XML."""
    tables = {"nodes": NODES, "edges": EDGES}
    workbook(path, **{k: [list(t), *t.to_numpy().tolist()] for k, t in tables.items()})
    with zipfile.ZipFile(path) as old:
        parts = {name: old.read(name).decode() for name in old.namelist()}
    with zipfile.ZipFile(path, "w") as new:
        for name, text in parts.items():
            for pattern, replacement in changes.items():
                text = re.sub(pattern, replacement, text)
            new.writestr(name, text)
    return path


def with_formula(path, stored, settings, kind="n"):
    """The source of b is a formula. `settings` say how the workbook is calculated."""
    cell = f'<c r="B3" t="{kind}"><f>B2+B4</f>{stored}</c>'
    return edited_workbook(path, {'<c r="B3" t="n">.*?</c>': cell, "<calcPr.*?/>": settings})


EXCEL, ON_LOAD = '<calcPr calcId="191029"/>', '<calcPr fullCalcOnLoad="1"/>'


@pytest.mark.parametrize(
    ("stored", "settings", "kind"),
    [
        ("<v>0</v>", ON_LOAD, "n"),
        ("<v>0</v>", '<calcPr calcCompleted="false"/>', "n"),
        ("<v>0</v>", '<calcPr calcMode="manual" calcOnSave="0"/>', "n"),
        ("<v></v>", ON_LOAD, "str"),
        ("", EXCEL, "n"),
        ("", EXCEL, "str"),
    ],
)
def test_a_placeholder_is_not_a_formulas_value(tmp_path, stored, settings, kind):
    with pytest.raises(nf.InputError, match=r"Row 3 .*=B2\+B4 \(never calculated"):
        nf.solve_graph(with_formula(tmp_path / "b.xlsx", stored, settings, kind))


@pytest.mark.parametrize(("stored", "kind"), [("<v>0</v>", "n"), ("<v></v>", "str")])
def test_a_calculated_formula_may_give_zero_or_nothing(tmp_path, stored, kind):
    path = with_formula(tmp_path / "b.xlsx", stored, EXCEL, kind)
    assert nf.solve_graph(path, gamma=2).summary["energy"] == pytest.approx(6)


@pytest.mark.parametrize(("value", "settings"), [(6, ON_LOAD), (0, "")])
def test_a_value_that_may_not_be_calculated_is_used_with_a_warning(tmp_path, value, settings):
    path = with_formula(tmp_path / "b.xlsx", f"<v>{value}</v>", settings)
    with pytest.warns(UserWarning, match="calculated, as in row 3 of the sheet 'nodes'"):
        assert files.read(path, None, None)[0]["source"].tolist() == [1, value, -1]


def test_an_error_value_and_another_format_are_named(tmp_path):
    with pytest.raises(nf.InputError, match="source has no value, but #DIV/0!"):
        nf.solve_graph(with_formula(tmp_path / "b.xlsx", "<v>#DIV/0!</v>", EXCEL, "e"))
    with zipfile.ZipFile(tmp_path / "b.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
    with pytest.raises(nf.InputError, match="is an OpenDocument spreadsheet"):
        nf.solve_graph(tmp_path / "b.ods")


def test_empty_cells_cost_nothing(tmp_path):
    far = '<row r="50000"><c r="Z50000" s="0"/></row></sheetData>'
    merged = '<mergeCells><mergeCell ref="E9:Z50000"/></mergeCells>'
    path = edited_workbook(tmp_path / "b.xlsx", {"</sheetData>": far + merged})
    tracemalloc.start()
    _, edges = files.read(path, None, None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert edges["length"].tolist() == [1, 3] and peak < 5e6  # the ranges have 3e6 cells
    assert nf.graph.workbook.sheets(path, path.read_bytes())["edges"][2] == ["b", "c", "3"]

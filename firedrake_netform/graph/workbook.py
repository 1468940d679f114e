"""The sheets of an Excel workbook, as rows of text."""

from __future__ import annotations

import io
import warnings
from pathlib import Path
from typing import Any

from ..errors import InputError


class Number(str):
    """A cell that holds a number, so that its decimal mark is not in doubt."""


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def sheets(path: Path, content: bytes) -> dict[str, list[list[str]]]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it drops
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), data_only=only)
                for only in (True, False)
            )
    except Exception:
        raise InputError(
            f"{path.name} is a workbook that cannot be read. Save it as .xlsx without a password, "
            "or its sheets as CSV."
        ) from None
    for sheet in values.worksheets:
        _fill_merged_cells(sheet)
    return {
        sheet.title: [
            [_text(cell, formulas[sheet.title][cell.coordinate]) for cell in row]
            for row in sheet.iter_rows()
        ]
        for sheet in values.worksheets
    }


def _fill_merged_cells(sheet: Any) -> None:
    """A value that is merged down a column stands in each of its rows."""
    for span in list(sheet.merged_cells.ranges):
        first = sheet.cell(span.min_row, span.min_col)
        # Not so a heading in the first row.
        if span.min_col == span.max_col and (first.data_type == "n" or span.min_row > 1):
            sheet.unmerge_cells(span.coord)
            for row in range(span.min_row + 1, span.max_row + 1):
                sheet.cell(row, span.min_col).value = first.value


def _text(cell: Any, as_typed: Any) -> str:
    value = cell.value
    if value is None:
        # Only a spreadsheet program stores a formula's value. Its text is no number, and says so.
        is_unknown = as_typed.data_type == "f" and cell.data_type == "n"
        return f"{as_typed.value} (never calculated: save it in Excel)" if is_unknown else ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Number(int(value) if value == int(value) and abs(value) < 1e16 else value)
    return str(value)

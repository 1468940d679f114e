"""The cells of an Excel workbook that hold something, as text.

openpyxl decodes them. Its worksheets are not used, since they make an object for each empty cell
of a used or merged range, and have either a cell's formula or its value.
"""

from __future__ import annotations

import io
import re
import warnings
from bisect import bisect_left, bisect_right
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

from ...errors import InputError

#: The rows that are not empty, by their number. Each has its cells by the number of their column.
Cells = dict[int, dict[int, str]]
MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
#: Formats that start as a workbook does, by a mark in their bytes.
OTHER_FORMATS = {
    b"opendocument.spreadsheet": "an OpenDocument spreadsheet (.ods)",
    b"xl/workbook.bin": "a binary workbook (.xlsb)",
    "EncryptedPackage".encode("utf-16-le"): "a workbook with a password",
    "Root Entry".encode("utf-16-le"): "in the old format of Office (.xls)",
}
RECALCULATE = "recalculate and save it in Excel, or in LibreOffice with Ctrl+Shift+F9"


class Number(str):
    """A cell that holds a number, so that its decimal mark is not in doubt."""


class Repeated(str):
    """Text that belongs to a merged cell which begins further up."""


class Unknown(str):
    """A cell without a value: an error, or a formula that was never calculated."""


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def cells(path: Path, content: bytes) -> dict[str, Cells]:
    """The cells of each sheet. A value that is merged down a column is repeated in each row."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of dates that it turns into error values
            book = _Book(content)
    except Exception as error:  # openpyxl raises many kinds
        kind = next((kind for mark, kind in OTHER_FORMATS.items() if mark in content), None)
        fault = f"is {kind}, which is not supported" if kind else f"cannot be read: {error}"
        raise InputError(
            f"{path.name} {fault}. Save it as a plain .xlsx workbook, or its sheets as CSV."
        ) from None
    if book.stale:
        warnings.warn(
            f"The formulas of {path.name} may never have been calculated, as in {book.stale}. The "
            f"values stored with them are used. To be sure, {RECALCULATE}.",
            stacklevel=2,
        )
    return book.sheets


class _Book:
    def __init__(self, content: bytes) -> None:
        from openpyxl.reader.excel import ExcelReader
        from openpyxl.worksheet._reader import WorkSheetParser

        reader = ExcelReader(io.BytesIO(content), keep_links=False)
        reader.read_manifest()
        reader.read_strings()
        reader.read_workbook()
        root = ElementTree.fromstring(reader.archive.read(reader.parser.workbook_part_name))
        if not root.tag.startswith(MAIN):
            raise ValueError("Strict Open XML is not supported")
        # openpyxl reports fullCalcOnLoad even if the file does not have it.
        settings = root.find(f"{MAIN}calcPr")
        flags = {} if settings is None else settings.attrib
        #: Excel and LibreOffice always write these settings.
        self.has_settings = settings is not None
        self.needs_calculating = (
            flags.get("fullCalcOnLoad") in ("1", "true")
            or flags.get("calcCompleted") in ("0", "false")
            or (flags.get("calcMode") == "manual" and flags.get("calcOnSave") in ("0", "false"))
        )
        #: The first formula whose stored value is used though it may be out of date.
        self.stale = ""
        self.sheets: dict[str, Cells] = {}
        dates = _date_styles(reader.archive)
        for sheet, part in reader.parser.find_sheets():
            parser = WorkSheetParser(None, reader.shared_strings, True, reader.wb.epoch, dates)
            with reader.archive.open(part.target) as source:
                self.sheets[sheet.name] = self._cells(sheet.name, source, parser)
        if not self.sheets:
            raise ValueError("it has no sheets")

    def _cells(self, title: str, source: IO[bytes], parser: Any) -> Cells:
        rows: Cells = {}
        merged = []
        for _, element in ElementTree.iterparse(source):
            if element.tag == f"{MAIN}mergeCell":
                merged.append(element.attrib["ref"])
            elif element.tag == f"{MAIN}row":
                for cell, stored in zip(parser.parse_row(element)[1], element, strict=True):
                    if text := self._text(title, cell, stored):
                        rows.setdefault(cell["row"], {})[cell["column"]] = text
                element.clear()
        return _unmerged(rows, merged)

    def _text(self, title: str, cell: dict[str, Any], stored: ElementTree.Element) -> str:
        value = cell["value"]
        if (formula := stored.findtext(f"{MAIN}f")) is not None:
            # Programs that cannot calculate store nothing, or else 0 and a request to calculate.
            is_empty_text = stored.get("t") == "str" and stored.find(f"{MAIN}v") is not None
            if (value is None and not is_empty_text) or (self.needs_calculating and not value):
                return Unknown(f"={formula or '...'} (never calculated: {RECALCULATE})")
            if not self.stale and (self.needs_calculating or not (self.has_settings or value)):
                self.stale = f"row {cell['row']} of the sheet {title!r}"
        if value is None:
            return ""
        if cell["data_type"] == "e":
            return Unknown(value)
        if cell["data_type"] == "n":
            return Number(int(value) if abs(value) < 1e16 and value == int(value) else value)
        # Excel stores a control character by its code, such as _x000D_.
        return re.sub("_x(00[01][0-9A-F])_", lambda code: chr(int(code[1], 16)), str(value))


def _date_styles(archive: Any) -> set[int]:
    """A date is stored as a number, and only its style tells it from one."""
    from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format

    if "xl/styles.xml" not in archive.namelist():
        return set()
    root = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats = BUILTIN_FORMATS | {
        int(each.attrib["numFmtId"]): each.get("formatCode")
        for each in root.iterfind("{*}numFmts/*")
    }
    codes = (formats.get(int(style.get("numFmtId", 0))) for style in root.iterfind("{*}cellXfs/*"))
    return {number for number, code in enumerate(codes) if is_date_format(code)}


def _unmerged(rows: Cells, merged: list[str]) -> Cells:
    """Repeat each merged value in the rows that it spans, unless they hold nothing else."""
    from openpyxl.utils import range_boundaries

    numbers = sorted(rows)
    for left, top, right, bottom in map(range_boundaries, merged):
        left, top, right, bottom = left or 1, top or 1, right or 2**14, bottom or 2**20  # as in A:C
        first = rows.get(top, {}).get(left)
        for number in numbers[bisect_left(numbers, top) : bisect_right(numbers, bottom)]:
            row, span = rows[number], range(left, right + 1)
            for at in span if len(span) < len(row) else [at for at in row if at in span]:
                row.pop(at, None)  # LibreOffice keeps what the merged cell hides
            if first:
                row[left] = Repeated(first) if number > top and type(first) is str else first
    return {number: rows[number] for number in numbers if rows[number]}

"""Read a table as spreadsheets save it. Its index is the row number that the user sees."""

from __future__ import annotations

import codecs
import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError

SEPARATORS = ",;\t|"
MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: A number in which the one mark could group thousands or begin the decimals.
AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def read_table(path: Path, required: Sequence[str], numeric: Sequence[str]) -> pd.DataFrame:
    """The `numeric` columns become floats. All others stay text, and blanks become missing."""
    separator, heading_row, headings, rows = _find_table(path, _decode(path), required)
    known = {*required, *numeric}
    headings = [name.casefold() if name.casefold() in known else name for name in headings]
    for name in headings:
        if name and headings.count(name) > 1:
            raise InputError(f"Row {heading_row} of {path.name}: two columns are called {name!r}.")
    cells = {}
    for number, row in enumerate(rows, start=heading_row + 1):
        if any(row[len(headings) :]):
            raise InputError(
                f"Row {number} of {path.name} has more cells than the header. "
                "If it has decimal commas, save the file with semicolons between the cells."
            )
        if any(row):
            cells[number] = [cell or None for cell in (row + [""] * len(headings))[: len(headings)]]
    table = pd.DataFrame(list(cells.values()), list(cells), headings, dtype=object)
    named = np.array([bool(name) for name in headings])
    for column in np.flatnonzero(~named & table.notna().any().to_numpy())[:1]:
        message = f"Column {column + 1} of {path.name} has no heading, so it is left out."
        warnings.warn(message, stacklevel=2)
    table = table.loc[:, named]
    columns = [name for name in numeric if name in table]
    table[columns] = _numbers(table[columns], separator, path)
    table.attrs["file"] = path.name
    return table


def _decode(path: Path) -> str:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path.name} is a workbook. Save the sheet as CSV.")
    encoding = next((name for mark, name in MARKED_ENCODINGS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:200]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        return content.decode(encoding or "utf-8-sig").rstrip("\x1a")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{path.name} is not a text table. Save it as CSV in UTF-8.") from None
    warnings.warn(f"{path.name} is not UTF-8, so it is read as Windows-1252.", stacklevel=2)
    return content.decode("cp1252", errors="backslashreplace")


def _cleaned(cell: str) -> str:
    """Without padding, and without the two ways in which spreadsheets protect text."""
    cell = unicodedata.normalize("NFC", cell).strip().strip("\ufeff\u200b")
    protected = re.fullmatch(r'="(.*)"|\'([-=+@].*)', cell)
    return (protected[1] or protected[2] or "") if protected else cell


def _find_table(
    path: Path, text: str, required: Sequence[str]
) -> tuple[str, int, list[str], list[list[str]]]:
    """The separator with which some row holds the required headings, and what follows it."""
    lines = io.StringIO(text, None).readlines()
    for separator in SEPARATORS:
        records = _records(lines, separator, path)
        for number, (row, _) in zip(range(1, 100), records, strict=False):
            if set(required) <= {cell.casefold() for cell in row}:
                rest = list(records)
                for later, (_, own_lines) in enumerate(rest, start=number + 1):
                    _check_quotes(own_lines, separator, len(row), f"Row {later} of {path.name}")
                return separator, number, row, [cells for cells, _ in rest]
    hint = " Is a quote left open?" * (text.count('"') % 2)
    raise InputError(f"{path.name} has no header row with the columns {', '.join(required)}.{hint}")


def _records(lines: list[str], separator: str, path: Path) -> Iterator[tuple[list[str], list[str]]]:
    """Each row's cells, and the lines that it takes up."""
    reader, start = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    try:
        for row in reader:
            yield [_cleaned(cell) for cell in row], lines[start : reader.line_num]
            start = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"Line {start + 1} of {path.name}: {error}. Is a quote left open?"
        ) from None


def _check_quotes(lines: list[str], separator: str, width: int, where: str) -> None:
    """A quote that is left open would swallow the rows up to the next one."""
    if len(lines) == 1:
        return
    unpadded = (re.sub(r'" +', '"', line) for line in lines)
    try:
        list(csv.reader(unpadded, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        raise InputError(
            f'{where} opens a quote (") and does not close it. Close it, or remove it.'
        ) from None
    if any(line.count(separator) >= width - 1 for line in lines[1:]):
        warnings.warn(
            f'{where} has a cell in quotes (") that runs over {len(lines)} lines, which look like '
            "rows. They are read as its text. If they are rows, remove the quotes.",
            stacklevel=2,
        )


def _numbers(cells: pd.DataFrame, separator: str, path: Path) -> pd.DataFrame:
    """The whole table has one decimal mark, which any number that is clear about it gives away."""
    texts = {
        place: re.sub(r"(?<=\d)[\s'\u2019](?=\d{3})", "", cell).replace("\u2212", "-")
        for place, cell in cells.stack().dropna().items()
    }
    clear = (text for text in texts.values() if not AMBIGUOUS.fullmatch(text))
    marks = (re.findall("[.,]", text) for text in clear)
    decimal = next((found[-1] for found in marks if found and found.count(found[-1]) == 1), None)
    values = pd.DataFrame(index=cells.index, columns=cells.columns, dtype=float).to_dict()
    for (row, column), text in texts.items():
        where = f"Row {row} of {path.name}: {column} is {text!r}"
        # Semicolons between the cells suggest decimal commas, and other separators points.
        unusual = "." if separator == ";" else ","
        if decimal is None and unusual in text and AMBIGUOUS.fullmatch(text):
            raise InputError(
                f"{where}, where {unusual!r} could mean two things. Drop it, or add a 0."
            )
        mark = decimal or ("," if separator == ";" and "," in text else ".")
        grouping = "," if mark == "." else "."
        whole = rf"(\d*|[1-9]\d{{0,2}}([{grouping}]\d{{3}})+)"
        if not re.fullmatch(rf"[-+]?(?=[{mark}]?\d){whole}([{mark}]\d*)?([eE][-+]?\d+)?", text):
            raise InputError(f"{where}, which is not a number with the decimal mark {mark!r}.")
        values[column][row] = float(text.replace(grouping, "").replace(mark, "."))
    return pd.DataFrame(values, index=cells.index, dtype=float)

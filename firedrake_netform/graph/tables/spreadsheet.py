"""Read a table as spreadsheets save it. Its index is the row number that the user sees."""

from __future__ import annotations

import csv
import io
import itertools
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import pandas as pd

from ...errors import InputError
from ...text import text_and_encoding
from . import workbook
from .columns import EDGES, NODES, Columns, folded
from .workbook import Cells

SEPARATORS = ",;\t|"
#: In such a number, the point or comma could separate either thousands or decimals.
AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
#: In the optional columns, the words of R and of databases for a missing value count as blanks.
OPTIONAL, NO_VALUE = ("x", "y", "z", "length", "fixed_pressure"), r"(?i)na|n/a|nan|null|none"
#: A table with more cells than this for each value is too sparse to hold, unless they are few.
CELLS_PER_VALUE, FEW_CELLS = 100, 10**6


def read_table(path: Path, required: Sequence[str], numeric: Sequence[str]) -> pd.DataFrame:
    """The `numeric` columns become floats. All others stay text, and blanks become missing."""
    return read_columns(path, Columns("rows", required, numeric))


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def read_columns(path: Path, columns: Columns) -> pd.DataFrame:
    """Read a table from a text file, or from the sheet of a workbook that has these columns."""
    content = read_bytes(path)
    if workbook.is_workbook(content):
        return read_sheet(path, workbook.cells(path, content), columns)
    text, encoding = text_and_encoding(content)
    if "\0" in text[:200]:
        raise InputError(f"{path.name} is not a text table. Save it as CSV in UTF-8.")
    if not encoding.startswith("utf"):
        warnings.warn(f"{path.name} is not UTF-8, so it is read as Windows-1252.", stacklevel=2)
    separator, rows = _find_rows(path, text.rstrip("\x1a"), columns)
    return _table(path.name, rows, separator, columns)


def _header(
    rows: Iterable[tuple[int, list[str]]], columns: Columns
) -> tuple[tuple[bool, int, int], int, list[str]]:
    """Find the first row with the columns, or else the likeliest: its score, number and cells."""
    best: tuple[tuple[bool, int, int], int, list[str]] = ((False, 0, 0), 0, [])
    for number, row in itertools.islice(rows, 99):
        is_text = [bool(re.search(r"[^\W\d]", cell)) for cell in row]
        score = (not columns.missing(row), len(columns.matched(row)), sum(is_text))
        if score > best[0]:
            best = score, number, row
        if score[0]:
            break
    return best


def _filled(rows: Cells) -> Iterator[tuple[int, list[str]]]:
    """Each row's number, and its cleaned cells without the gaps between them."""
    return ((number, [_cleaned(row[at]) for at in sorted(row)]) for number, row in rows.items())


def read_sheet(path: Path, sheets: dict[str, Cells], columns: Columns) -> pd.DataFrame:
    headers = {title: _header(_filled(rows), columns) for title, rows in sheets.items()}
    named = [title for title in sheets if folded(title) in (columns.kind, columns.kind[:-1])]
    fitting = named or [title for title, header in headers.items() if header[0][0]]
    if len(fitting) > 1 and columns.kind == NODES.kind:  # an edge may have a name and a source
        fitting = [title for title in fitting if EDGES.missing(headers[title][2])] or fitting
    if len(fitting) > 1:
        raise InputError(
            f"The sheets {fitting} of {path.name} could each hold the {columns.kind}. "
            f"Call the right one {columns.kind!r}."
        )
    title = fitting[0] if fitting else max(headers, key=lambda title: headers[title][0])
    rows = {
        number: {at: type(cell)(text) for at, cell in row.items() if (text := _cleaned(cell))}
        for number, row in sheets[title].items()
    }
    _join_tall_headings(rows, headers[title][1], columns)
    return _table(f"the sheet {title!r} of {path.name}", rows, ",", columns)


def _join_tall_headings(rows: Cells, heading_row: int, columns: Columns) -> None:
    """Beside a heading that is merged downwards, others may stand lower, as x under "position"."""
    for number in itertools.count(heading_row + 1):
        row, upper = rows.get(number, {}), rows.get(heading_row, {})
        own = {at: cell for at, cell in row.items() if not isinstance(cell, workbook.Repeated)}
        if len(own) == len(row):
            return
        if len(columns.matched([*(upper | own).values()])) > len(
            columns.matched([*upper.values()])
        ):
            rows[heading_row], own = upper | own, {}
        rows[number] = own


def _table(name: str, rows: Cells, separator: str, columns: Columns) -> pd.DataFrame:
    score, heading_row, headings = _header(_filled(rows), columns)
    if not score[0]:
        raise columns.complaint(
            name[0].upper() + name[1:] if name.startswith("the sheet") else name, headings
        )
    own = {folded(each): each for each in columns.known}
    headings = [own.get(folded(heading), heading) for heading in headings]
    for heading in (heading for heading, count in Counter(headings).items() if count > 1):
        raise InputError(f"Row {heading_row} of {name}: two columns are called {heading!r}.")
    for cell in rows[heading_row].values():
        if isinstance(cell, workbook.Unknown):
            raise InputError(f"Row {heading_row} of {name}: a heading has no value, but {cell}.")
    body = {number: row for number, row in rows.items() if row and number > heading_row}
    found = columns.matched(headings)
    kept = _kept(name, dict(zip(sorted(rows[heading_row]), headings, strict=True)), body, found)
    cells = {n: line for n, row in body.items() if any(line := [row.get(at) for at in kept])}
    table = pd.DataFrame(list(cells.values()), list(cells), list(kept.values()), dtype=object)
    for heading in found.values():
        for number, cell in table[heading].items():
            if isinstance(cell, workbook.Unknown):
                raise InputError(f"Row {number} of {name}: {heading} has no value, but {cell}.")
    numeric = list(dict.fromkeys(found[each] for each in columns.numeric if each in found))
    for heading in (found[each] for each in OPTIONAL if each in found):
        table.loc[table[heading].str.fullmatch(NO_VALUE, na=False), heading] = None
    numbers = _numbers(table[numeric], separator, name)
    table = table.map(str, na_action="ignore").astype(object)
    table[numeric] = numbers
    table.attrs["file"] = name
    return table


def _kept(name: str, headings: dict[int, str], body: Cells, found: dict) -> dict[int, str]:
    """The headings of the columns to keep. Excel's tables may have thousands of empty ones."""
    filled = Counter(at for row in body.values() for at in row)
    if bare := sorted(filled.keys() - headings.keys()):
        more = f" So are {len(bare) - 1} more." * (len(bare) > 1)
        message = f"Column {bare[0]} of {name} has no heading, so it is left out.{more}"
        warnings.warn(message, stacklevel=2)
    sparse = {
        at: heading
        for at, heading in headings.items()
        if CELLS_PER_VALUE * filled[at] < len(body) and heading not in found.values()
    }
    if len(body) * len(sparse) <= CELLS_PER_VALUE * filled.total() + FEW_CELLS:
        return headings
    warnings.warn(
        f"{len(sparse)} columns of {name} are unused and almost empty, so they are left out. The "
        f"first is {sparse[min(sparse)]!r}.",
        stacklevel=2,
    )
    return {at: heading for at, heading in headings.items() if at not in sparse}


def _cleaned(cell: str) -> str:
    """Strip white space, and the ="..." or apostrophe with which spreadsheets protect text."""
    cell = unicodedata.normalize("NFC", cell).strip().strip("\ufeff\u200b")
    protected = re.fullmatch(r'="(.*)"|\'\s*([-=+@].*)|\'[\t\r\n]+(.*)', cell, re.DOTALL)
    return "".join(protected.groups("")) if protected else cell


def _find_rows(path: Path, text: str, columns: Columns) -> tuple[str, Cells]:
    """Choose the separator that gives the best header row, and split the rows with it."""
    lines, headers = io.StringIO(text, None).readlines(), {}
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))  # a cell may hold a long outline
    for separator in SEPARATORS:
        split = (row for row, _ in _records(lines, separator, path))
        headers[separator] = _header(enumerate(split, start=1), columns)
        if headers[separator][0][0]:
            break
    separator = max(headers, key=lambda each: headers[each][0])
    records, (score, number, row) = list(_records(lines, separator, path)), headers[separator]
    if not score[0] and (not row or text.count('"') % 2):
        hint = " Is a quote left open?" * (text.count('"') % 2)
        raise InputError(
            f"{path.name} has no header row with the columns {', '.join(columns.required)}.{hint}"
        )
    for later, (cells, own_lines) in enumerate(records[number:], start=number + 1):
        _check_quotes(own_lines, separator, len(row), f"Row {later} of {path.name}")
        if score[0] and any(cells[len(row) :]):
            raise InputError(
                f"Row {later} of {path.name} has more cells than the header. "
                "If it has decimal commas, save the file with semicolons between the cells."
            )
    return separator, {
        number: {at: cell for at, cell in enumerate(cells, start=1) if cell}
        for number, (cells, _) in enumerate(records, start=1)
    }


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


def _signed(cell: str) -> str:
    """Remove spaces between thousands, and turn a dash or brackets into a minus sign."""
    cell = re.sub(r"(?<=\d)[\s'\u2019](?=\d{3})", "", cell)
    return re.sub(
        r"^\(([\d.,]+)\)$", r"-\1", re.sub(r"^-\s+", "-", re.sub("[\u2212\u2013]", "-", cell))
    )


def _numbers(cells: pd.DataFrame, separator: str, name: str) -> pd.DataFrame:
    """Parse the numbers with one decimal mark, taken from the first that is unambiguous."""
    given = dict(cells.stack().dropna().items())
    texts = {
        place: _signed(cell)
        for place, cell in given.items()
        if not isinstance(cell, workbook.Number)
    }
    clear = (text for text in texts.values() if not AMBIGUOUS.fullmatch(text))
    marks = (re.findall("[.,]", text) for text in clear)
    decimal = next((found[-1] for found in marks if found and found.count(found[-1]) == 1), None)
    values = pd.DataFrame(index=cells.index, columns=cells.columns, dtype=float).to_dict()
    for row, column in given.keys() - texts.keys():
        values[column][row] = float(given[row, column])
    for (row, column), text in texts.items():
        where = f"Row {row} of {name}: {column} is {text!r}"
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

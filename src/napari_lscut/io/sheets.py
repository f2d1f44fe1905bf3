"""Tables as people and spreadsheets save them, and tables that are safe to open in a spreadsheet."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from napari_lscut._support import documents, files
from napari_lscut._support.errors import InputError

_DELIMITERS = ",\t;|"
_LARGEST_MIB, _MOST_LINES, _MOST_CELLS = 16, 100_000, 500_000
_FORMULA = re.compile(r"'*\s*[=+\-@]|[\t\r]")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\ufeff\u200e\u200f"))


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_sheet(path: Path, is_header: Callable[[list[str]], bool], wanted: str) -> tuple[list[str], list[Row]]:
    """The header in lower case, and the rows below it. Titles above it, blank rows and comments are passed over."""
    text = documents.read_text(path, _LARGEST_MIB)
    require_few_lines(text, path)
    if sum(map(text.count, _DELIMITERS)) > _MOST_CELLS:
        raise InputError(f"{path} has over {_MOST_CELLS:,} cells, which is the most for a table. Split it.")
    for delimiter in _DELIMITERS:
        rows = _rows(text, delimiter, path)
        top = next((n for n, row in enumerate(rows) if is_header([cell.lower() for cell in row.cells])), None)
        if top is None:
            continue
        header = [cell.lower() for cell in rows[top].cells]
        if twice := next((name for name, count in Counter(header).items() if name and count > 1), None):
            raise InputError(f"{path}, line {rows[top].line}: the column {twice!r} stands twice. Keep one.")
        body = [
            row for row in rows[top + 1 :] if row.cells != rows[top].cells and not re.match(r"#(\s|$)", row.cells[0])
        ]
        if len(header) * len(body) > 2 * _MOST_CELLS:  # short rows are filled up
            raise InputError(f"{path} has {len(header):,} columns and {len(body):,} rows, which is too many. Split it.")
        for line, cells in body:
            if len(cells) > len(header) or any("\n" in cell and delimiter in cell for cell in cells):
                raise InputError(
                    f"{path}, line {line} does not fit the header's {len(header)} columns. "
                    f"Put quotes around a cell that holds {delimiter!r}, and close them."
                )
        return header, [Row(line, cells + [""] * (len(header) - len(cells))) for line, cells in body]
    raise InputError(f"{path} has no header row. It needs {wanted}, with commas, semicolons or tabs between them.")


def require_few_lines(text: str, path: Path) -> None:
    if text.count("\n") > _MOST_LINES:
        raise InputError(f"{path} has over {_MOST_LINES:,} lines, which is the most for a table. Split it.")


def _rows(text: str, delimiter: str, path: Path) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for raw in reader:
            cells = [_plain(cell) for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Look for a quote that is not closed.") from error
    return rows


def _plain(cell: str) -> str:
    cell = cell.translate(_INVISIBLE).strip()
    if kept_as_text := re.fullmatch(r'="(.*)"', cell):
        return kept_as_text[1]
    return cell[1:] if cell.startswith("'") and (_FORMULA.match(cell[1:]) or cell[1:].isdigit()) else cell


def whole_number(cell: str, where: str) -> int:
    """Refuses 1.000 and 1,000, which are one in some countries and a thousand in others."""
    if re.fullmatch(r"\d(\.\d{1,20})?[eE]\+0?\d", cell, re.ASCII) and float(cell).is_integer():  # as numpy saves it
        return int(float(cell))
    found = re.fullmatch(r"\+?(\d{1,10})(?:[.,](?:0{1,2}|0{4,}))?", unicodedata.normalize("NFKC", cell), re.ASCII)
    if not found:
        raise InputError(f"{where}: {cell!r} is no label value. Write a whole number, 0 or more, in digits only.")
    return int(found[1])


def write_sheet(path: files.PathLike, rows: Iterable[Sequence[object]], delimiter: str = ",") -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    text = io.StringIO()
    guarded = [[f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row] for row in rows]
    csv.writer(text, delimiter=delimiter, lineterminator="\r\n" if delimiter == "," else "\n").writerows(guarded)
    files.write_text(path, text.getvalue())

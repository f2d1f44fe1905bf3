"""Settings as JSON, and a prior as a table."""

import re
from pathlib import Path
from typing import Any

from napari_lscut._support import documents, files
from napari_lscut._support.errors import InputError
from napari_lscut._support.settings import Settings
from napari_lscut.io.sheets import read_sheet, whole_number

_VERSION = 1
_LARGEST_MIB = 4


def read_settings(path: Path) -> dict[str, Any]:
    """The options that the file gives. One that was typed may leave out the format and the version."""
    content = {"format": "napari-lscut settings", "version": _VERSION} | documents.read_json(path, _LARGEST_MIB)
    options = documents.checked_document(content, path, "settings", _VERSION)
    with documents.damage_reported(path, "settings"):
        checked = Settings.of(options).as_dict()
    return {name: checked[name] for name in options}


def write_settings(path: Path, options: dict[str, Any]) -> None:
    files.write_text(path, documents.document_text("settings", _VERSION, options))


def read_pair_costs(path: Path) -> tuple[tuple[int, int, float], ...]:
    """From a square table with the label values along its top and down its side."""

    def is_header(cells: list[str]) -> bool:
        return len(cells) > 2 and not re.match(r"[\d.]+$", cells[0]) and all(cell[:1].isdigit() for cell in cells[1:])

    header, rows = read_sheet(path, is_header, "the word label and then the label values")
    columns = [whole_number(cell, f"{path}, header") for cell in header[1:]]
    sides = [whole_number(cells[0], f"{path}, line {line}") for line, cells in rows]
    if sorted(sides) != sorted(set(columns)) or len(sides) != len(columns):
        raise InputError(f"{path} has the columns {columns} and the rows {sides}. Give each label one of each.")
    # Spreadsheets that write semicolons also write decimal commas, and points between thousands.
    marks = ",." if ";" in documents.read_text(path) or any("," in cell for row in rows for cell in row.cells) else ","
    return tuple(
        (one, other, _cost(cell, marks, f"{path}, line {line}"))
        for one, (line, cells) in zip(sides, rows, strict=True)
        for other, cell in zip(columns, cells[1:], strict=True)
    )


def _cost(cell: str, unclear_marks: str, where: str) -> float:
    if re.fullmatch(rf"[1-9]\d{{0,2}}[{unclear_marks}]\d{{3}}", cell):
        raise InputError(
            f"{where}: the mark in {cell!r} may stand for thousands or decimals. Leave it out, or add a 0."
        )
    if not re.fullmatch(r"\+?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", cell, re.ASCII):
        raise InputError(f"{where}: {cell!r} is no cost. Write a number, 0 or more, in every cell.")
    return float(cell.replace(",", "."))

"""The table that lists a cohort, for a batch or a study."""

import difflib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice
from napari_lscut.io.registry import format_named
from napari_lscut.io.sheets import read_sheet

LAYERS = ("seeds", "mask", "start", "model")
PROBABILITIES = re.compile(r"probabilities(?:[ _]?(\d{1,3}))?")
_CHANNEL = re.compile(r"image[ _]?\d+")
_MOST_COLUMNS, _MOST_LISTED = 1000, 20


@dataclass(frozen=True)
class CohortRow:
    """Its paths start from the table's `folder`."""

    line: int
    cells: dict[str, str]
    folder: Path

    @property
    def images(self) -> dict[str, Path | None]:
        """The scan and its further channels, by their columns."""
        return {column: self.path(column) for column in ("image", *filter(_CHANNEL.fullmatch, self.cells))}

    def path(self, column: str) -> Path | None:
        cell = self.cells.get(column, "")
        if cell.lower() in ("", "na", "n/a", "none", "null", "nan", "-"):
            return None
        # A table from Windows has backslashes.
        return (self.folder / os.path.expanduser(cell.replace("\\", "/"))).absolute()  # noqa: PTH111  (never raises)


def read_cohort(path: Path, *, for_batch: bool, has_model: bool = False, more: Sequence[str] = ()) -> list[CohortRow]:
    """A batch also has outputs and probabilities. Nobody watches it run, so it is stricter about its columns.

    If it `has_model`, its rows need no strokes. `more` are further columns that the caller reads.
    """
    wanted = (
        "the columns image, seeds or model, and output" if for_batch else "a column named image, with each scan's path"
    )
    header, rows = read_sheet(path, lambda cells: "image" in cells and len(cells) > for_batch, wanted)
    if len(header) > _MOST_COLUMNS:
        raise InputError(
            f"{path} has {len(header):,} columns, and the most is {_MOST_COLUMNS:,}. Give a row for each scan."
        )
    found = [
        CohortRow(line, dict(zip(header, cells, strict=True)), path.parent)
        for line, cells in rows
        if not cells[0].startswith("```")  # as pasted from Markdown
    ]
    maps = list(filter(PROBABILITIES.fullmatch, header))
    ours = {
        "",
        "image",
        "id",
        *LAYERS,
        *more,
        *filter(_CHANNEL.fullmatch, header),
        *(("output", *maps) if for_batch else ()),
    }
    others, resembles = [column for column in header if column not in ours], _is_like if for_batch else _is_misspelt
    for column in others:
        # A misnamed column of ours would change every result. A date or a number may be called start or probability.
        names_files = bool(found) and format_named(Path(found[0].cells[column])) is not None
        names = ["seeds", "model", "mask", *["start"] * (names_files or not for_batch)]
        names += ["output", *["probabilities"] * names_files] if for_batch else []
        if meant := next((name for name in names if name not in header and resembles(column, name)), None):
            raise InputError(f"{path} has a column {column!r}. Did you mean {meant!r}? Rename it.")
    if others:
        notice(f"These columns of {path if for_batch else path.name} are ignored: {_listed(others)}.")
    if for_batch and ("output" not in header or not ({"seeds", "model", "start"} & set(header) or maps or has_model)):
        raise InputError(
            f"{path} has the columns {_listed(header)}. It needs image, output, and seeds, model or probabilities."
        )
    if not found:
        raise InputError(f"{path} lists no scans. Add a row for each.")
    return found


def _listed(columns: list[str]) -> str:
    return ", ".join(columns[:_MOST_LISTED]) + ", …" * (len(columns) > _MOST_LISTED)


def _is_misspelt(column: str, name: str) -> bool:
    return bool(difflib.get_close_matches(column, [name], 1, 0.8))


def _is_like(column: str, name: str) -> bool:
    return (
        _is_misspelt(column, name)
        or name in re.split(r"[\W_]+", column)
        or sorted(column) == sorted(name)
        or (name == "probabilities" and column.startswith("prob"))
    )

"""Label names and colours, in the tables of BIDS, ITK-SNAP, FreeSurfer, TotalSegmentator and BrainWeb."""

import ast
import colorsys
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from napari_lscut._support import documents, files
from napari_lscut._support.errors import InputError, OutputError
from napari_lscut.io.sheets import read_sheet, require_few_lines, whole_number, write_sheet
from napari_lscut.io.volume import Label

_TISSUES = {1: Label("CSF", "#4668f0"), 2: Label("Grey matter", "#e8833a"), 3: Label("White matter", "#f3e35b")}
_HEAD = ("Fat", "Muscle/skin", "Skin", "Skull", "Glial matter", "Connective", "MS lesion")
_SUBJECT_HEAD = ("Fat", "Muscle", "Muscle/skin", "Skull", "Vessels", "Around fat", "Dura", "Bone marrow")
PRESETS = {
    "brain": _TISSUES,
    "brainweb": _TISSUES | dict(enumerate(map(Label, _HEAD), 4)),
    "brainweb-20": _TISSUES | dict(enumerate(map(Label, _SUBJECT_HEAD), 4)),
}
TABLE_ENDINGS = (".tsv", ".csv", ".txt", ".label")
_SNAP_LINE = re.compile(
    r'\s*(\d{1,10})\s+(\d{1,3})\s+(\d{1,3})\s+(\d{1,3})\s+[\d.,]+\s+[01]\s+[01]\s+["“](.*)["”]\s*', re.ASCII
)
_LUT_LINE = re.compile(r"\s*(\d{1,10})\s+(\S+(?: \S+){0,9}?)((?:\s+\d{1,3}){4})(?:\s+-?\d{1,3})?\s*(?:#.*)?", re.ASCII)
_INDEX_AND_NAME = re.compile(r"(?im)^(?!#)(?=.*\bindex\b)(?=.*\bname\b)")
_LARGEST_MIB = 4
_LINES_TO_TELL = 1000


def hex_colour(parts: Iterable[float]) -> str:
    red, green, blue = (min(max(round(part), 0), 255) for part in list(parts)[:3])
    return f"#{red:02x}{green:02x}{blue:02x}"


def rgb(label: Label) -> tuple[int, ...]:
    return tuple(bytes.fromhex((label.colour or "#808080")[1:]))


def one_line(name: str) -> str:
    return "".join(" " if unicodedata.category(letter) in ("Cc", "Zl", "Zp") else letter for letter in name)


def title_of(value: int, names: Mapping[int, Label]) -> str:
    """For a message."""
    return repr(names[value].name) if value in names and names[value].name else f"label {value}"


def listed(items: Sequence[str], most: int = 20) -> str:
    return ", ".join(items[:most]) + f", and {len(items) - most:,} more" * (len(items) > most)


def completed(names: Mapping[int, Label], values: Iterable[int]) -> dict[int, Label]:
    """A name and a colour for each of `values`."""
    found = {}
    for value in values:
        name, colour = names.get(value, Label(""))
        # The golden ratio keeps successive labels far apart. Cyan is left out, since it is the widget's background.
        hue = (0.65 + 0.76 * ((0.618 * value - 0.105) % 1)) % 1
        found[value] = Label(
            name or f"Label {value}", colour or hex_colour(255 * c for c in colorsys.hsv_to_rgb(hue, 0.7, 0.95))
        )
    return found


def names_to_json(names: Mapping[int, Label]) -> dict[str, list[str | None]]:
    return {str(value): list(label) for value, label in names.items()}


def names_from_json(entries: Mapping[Any, Any]) -> dict[int, Label]:
    return {int(value): Label(str(name), _colour(colour or "", "names")) for value, (name, colour) in entries.items()}


def read_names(path: Path) -> dict[int, Label]:
    text = documents.read_text(path, _LARGEST_MIB)
    require_few_lines(text, path)
    lines = list(enumerate(text.replace("\xa0", " ").split("\n"), 1))
    if text.lstrip().startswith("{"):
        entries = _mapped_entries(documents.parse_json(text, path), path)
    elif path.suffix == ".py":
        entries = _mapped_entries(_class_map(text, path), path)
    elif any(_SNAP_LINE.fullmatch(line) for _, line in lines[:_LINES_TO_TELL]):
        entries = _snap_entries(lines, path)
    elif any(_LUT_LINE.fullmatch(line) for _, line in lines[:_LINES_TO_TELL]) and not _INDEX_AND_NAME.search(text):
        entries = _lut_entries(lines, path)
    else:
        entries = _table_entries(path)
    names: dict[int, Label] = {}
    for line, value, label in entries:
        if names.setdefault(value, label) != label:
            raise InputError(f"{path}, line {line}: label {value} is described twice. Keep one.")
    names.pop(0, None)
    if not names:
        raise InputError(f"{path} names no labels. Add a row for each.")
    return dict(sorted(names.items()))


def require_table_ending(path: Path) -> None:
    if path.suffix.lower() not in TABLE_ENDINGS:
        raise OutputError(f"Cannot write names to {path}: end it in .tsv for BIDS, or .txt for ITK-SNAP.")


def write_names(path: Path, names: Mapping[int, Label]) -> None:
    require_table_ending(path)
    names = completed(names, sorted(names))
    if path.suffix.lower() in (".tsv", ".csv"):
        rows = [(value, one_line(label.name), label.colour) for value, label in names.items()]
        write_sheet(path, [("index", "name", "color"), *rows], "\t" if path.suffix.lower() == ".tsv" else ",")
        return
    lines = ["# ITK-SnAP Label Description File", "# IDX -R- -G- -B- -A-- VIS MSH LABEL", '0 0 0 0 0 0 0 "Clear Label"']
    for value, label in names.items():
        name = one_line(label.name).replace('"', "'")  # the format has no way to write a quote
        lines.append(f'{value} {" ".join(map(str, rgb(label)))} 1 1 1 "{name}"')
    files.write_text(path, "\n".join(lines) + "\n")


def stem_of(path: Path) -> str:
    return re.sub(r"(?i)(\.seg|\.ome)?\.\w+(\.gz)?$", "", path.name)


def table_beside(path: Path) -> Path:
    """Where BIDS keeps the names of a segmentation."""
    return path.parent / f"{stem_of(path)}.tsv"


def table_to_write(path: Path) -> Path | None:
    """BIDS wants the names beside a file that is called dseg."""
    return table_beside(path) if "dseg." in path.name.lower() else None


def _snap_entries(lines: list[tuple[int, str]], path: Path) -> list[tuple[int, int, Label]]:
    entries = []
    for number, line in lines:
        found = _SNAP_LINE.fullmatch(line)
        if found and max(map(int, found.groups()[1:4])) <= 255:
            entries.append((number, int(found[1]), Label(found[5], hex_colour(map(int, found.groups()[1:4])))))
        elif line.strip() and not line.lstrip().startswith("#"):
            raise InputError(f'{path}, line {number} is no ITK-SNAP label. Write it as: 1 255 0 0 1 1 1 "Name"')
    return entries


def _lut_entries(lines: list[tuple[int, str]], path: Path) -> list[tuple[int, int, Label]]:
    """FreeSurfer's colour table, which Slicer's .ctbl follows."""
    entries = []
    for number, line in lines:
        found = _LUT_LINE.fullmatch(line)
        if found and max(colour := [int(part) for part in found[3].split()]) <= 255:
            entries.append((number, int(found[1]), Label(found[2], hex_colour(colour))))
        elif line.strip() and not line.lstrip().startswith("#"):
            raise InputError(f"{path}, line {number} is no FreeSurfer label. Write it as: 1 Name 255 0 0 0")
    return entries


def _mapped_entries(content: dict[Any, Any], path: Path) -> list[tuple[int, int, Label]]:
    """From values to names or the other way round, at the top or under "labels" as in nnU-Net's dataset.json."""
    pairs = content["labels"] if isinstance(content.get("labels"), dict) else content
    names: dict[int, Label] = {}
    for key, item in pairs.items():
        if isinstance(item, list):  # a union of labels
            continue
        value, name = (key, item) if isinstance(item, str) and not re.search("[^\\d\\s.,+-]", str(key)) else (item, key)
        label = Label(str(name))
        if names.setdefault(whole_number(str(value).strip(), str(path)), label) != label:
            raise InputError(f"{path}: label {value} is described twice. Keep one.")
    return [(1, value, label) for value, label in names.items()]


def _class_map(text: str, path: Path) -> dict[Any, Any]:
    """The task "total" in TotalSegmentator's map_to_binary.py, which is read and not run."""
    found = re.search(r"""(?s)\bclass_map\s*=\s*\{.*?["']total["']\s*:\s*(\{[^{}]*\})""", text)
    try:
        return dict(ast.literal_eval(found[1] if found else ""))
    except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError) as error:
        raise InputError(f"{path} is not TotalSegmentator's map_to_binary.py. Give that, or a table.") from error


def _table_entries(path: Path) -> list[tuple[int, int, Label]]:
    header, rows = read_sheet(path, lambda cells: {"index", "name"} <= set(cells), "the columns index and name")
    entries = []
    for line, cells in rows:
        row, where = dict(zip(header, cells, strict=True)), f"{path}, line {line}"
        colour = _colour(row.get("color") or row.get("colour") or "", where)
        entries.append((line, whole_number(row["index"], where), Label(row["name"].replace("\xa0", " "), colour)))
    return entries


def _colour(cell: str, where: str) -> str | None:
    if cell.lower() in ("", "n/a"):
        return None
    if not (found := re.fullmatch(r"#?([0-9a-f]{6})(?:[0-9a-f]{2})?", cell.lower())):
        raise InputError(f"{where}: {cell!r} is no colour. Write it as #rrggbb, or leave it empty.")
    return f"#{found[1]}"

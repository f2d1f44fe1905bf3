"""A cohort's table of volumes, and a contact sheet for checking it by eye."""

import base64
from dataclasses import dataclass, field
from html import escape
from io import BytesIO
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import PIL.Image

from napari_lscut._support import files
from napari_lscut.analysis.tables import VOLUME_COLUMNS
from napari_lscut.io.label_tables import rgb
from napari_lscut.io.sheets import write_sheet
from napari_lscut.runs.job import Outcome

VOLUMES, SHEET = "volumes.csv", "contact-sheet.html"
_TILE = 200
_STYLE = """body{font:14px sans-serif;margin:1em} main{display:flex;flex-wrap:wrap;gap:1em}
section{width:600px;max-width:100%;border:1px solid #bbb;padding:.6em;overflow-wrap:anywhere} img{max-width:100%}
h2{font-size:1em;margin:0 0 .4em} td{padding-right:1em} td+td{text-align:right} p{white-space:pre-wrap}
.failed{border-color:#c00;background:#fee}"""


@dataclass(frozen=True)
class Row:
    """`status` is done, kept (from an earlier run) or failed."""

    line: int
    name: str
    status: str
    problem: str = ""
    record: dict[str, Any] = field(default_factory=dict)


def three_planes(outcome: Outcome) -> PIL.Image.Image:
    """Three planes through the labels' middle, in true proportion, with the right on the right."""
    image = outcome.image
    turn = nib.io_orientation(image.affine)
    grey = nib.apply_orientation(image.data.reshape(*image.shape, -1)[..., 0], turn)
    labels = nib.apply_orientation(outcome.result.labels, turn)
    lengths = np.array(image.spacing)[np.argsort(turn[:, 0])] * grey.shape
    axes = [grey.shape.index(1)] if 1 in grey.shape else range(3)
    sheet = PIL.Image.new("RGB", (_TILE * len(axes), _TILE))
    for place, axis in enumerate(axes):
        filled = np.cumsum(np.moveaxis(labels > 0, axis, 0).sum(axis=(1, 2)))
        plane, found = (
            np.rot90(np.moveaxis(array, axis, 0)[np.searchsorted(filled, 0.45 * filled[-1])])
            for array in (grey, labels)
        )
        plane = np.nan_to_num(plane.astype(float), posinf=0, neginf=0)
        colours = np.repeat(np.interp(plane, np.percentile(plane, (1, 99.5)), (0, 255))[..., None], 3, axis=2)
        for value, label in outcome.names.items():
            colours[found == value] = 0.6 * colours[found == value] + 0.4 * np.array(rgb(label))
        size = np.delete(lengths, axis)
        width, height = np.maximum(np.rint(size * _TILE / size.max()), 1).astype(int)
        tile = PIL.Image.fromarray(colours.astype(np.uint8)).resize((width, height), PIL.Image.Resampling.BILINEAR)
        sheet.paste(tile, (place * _TILE + (_TILE - width) // 2, (_TILE - height) // 2))
    return sheet


def illustration(outcome: Outcome) -> dict[str, Any]:
    """What the contact sheet needs, kept in the row's record so that a resumed batch reads no scan again."""
    picture = BytesIO()
    three_planes(outcome).save(picture, "JPEG", quality=85)
    return {
        "colours": [label.colour for label in outcome.names.values()],
        "picture": base64.b64encode(picture.getvalue()).decode(),
    }


def write_report(folder: Path, rows: list[Row]) -> None:
    table: list[tuple[object, ...]] = [("id", "status", *VOLUME_COLUMNS, "message")]
    for row in rows:
        message = row.problem or " ".join(row.record["notices"])
        status = "failed" if row.status == "failed" else "ok"
        volumes = [tuple(volume.values()) for volume in row.record.get("volumes", ())] or [("",) * len(VOLUME_COLUMNS)]
        table += [(row.name, status, *volume, message) for volume in volumes]
    write_sheet(folder / VOLUMES, table)
    failed = sum(row.status == "failed" for row in rows)
    files.write_text(
        folder / SHEET,
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>Contact sheet</title>'
        f"<style>{_STYLE}</style>\n"
        f"<h1>{len(rows) - failed} segmented, {failed} failed</h1>\n"
        f"<main>\n{''.join(map(_section, rows))}</main></html>\n",
    )


def _section(row: Row) -> str:
    title = f"<h2>{escape(row.name)} (line {row.line})</h2>"
    if row.status == "failed":
        return f'<section class="failed">{title}<p>{escape(row.problem)}</p></section>\n'
    cells = "".join(
        f'<tr><td><span style="color:{escape(colour)}">■</span> {escape(volume["name"])}<td>{volume["mL"]:,.2f} mL'
        for volume, colour in zip(row.record["volumes"], row.record["colours"], strict=True)
    )
    picture = f'<img alt="Slices with their labels" src="data:image/jpeg;base64,{escape(row.record["picture"])}">'
    said = "".join(f"<p>{escape(notice)}</p>" for notice in row.record["notices"])
    return f"<section>{title}{picture}<table>{cells}</table>{said}</section>\n"

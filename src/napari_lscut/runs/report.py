"""A cohort's table of measures, and a contact sheet for checking it by eye."""

import base64
from dataclasses import dataclass, field
from html import escape
from io import BytesIO
from pathlib import Path
from typing import Any

from napari_lscut._support import files
from napari_lscut.analysis.measures import INTENSITY_COLUMNS, SHAPE_COLUMNS
from napari_lscut.analysis.tables import VOLUME_COLUMNS
from napari_lscut.io.exports.thumbnail import three_planes
from napari_lscut.io.sheets import write_sheet
from napari_lscut.io.volume import Volume

VOLUMES, SHEET = "volumes.csv", "contact-sheet.html"
_STYLE = """body{font:14px sans-serif;margin:1em} main{display:flex;flex-wrap:wrap;gap:1em}
section{width:600px;max-width:100%;border:1px solid #bbb;padding:.6em;overflow-wrap:anywhere} img{max-width:100%}
h2{font-size:1em;margin:0 0 .4em} td{padding-right:1em} td+td{text-align:right} p{white-space:pre-wrap}
.failed{border-color:#c00;background:#fee}"""


@dataclass(frozen=True)
class ReportRow:
    """`status` is done, kept (from an earlier run) or failed."""

    line: int
    name: str
    status: str
    problem: str = ""
    record: dict[str, Any] = field(default_factory=dict)


def illustration(labels: Volume, scan: Volume) -> dict[str, Any]:
    picture = BytesIO()
    three_planes(labels, scan).save(picture, "JPEG", quality=85)
    return {
        "colours": [label.colour for label in labels.names.values()],
        "picture": base64.b64encode(picture.getvalue()).decode(),
    }


def write_report(folder: Path, rows: list[ReportRow]) -> None:
    measured = dict.fromkeys(column for row in rows for label in row.record.get("measures", ()) for column in label)
    units = [column for column in measured if column.endswith("unit") or "suvbw_" in column]
    intensities = [column for column in measured if column not in (*VOLUME_COLUMNS, *SHAPE_COLUMNS, *units)]
    # The message keeps its place, for programs that count columns.
    columns = ["id", "status", *VOLUME_COLUMNS, "message", *(intensities or INTENSITY_COLUMNS), *SHAPE_COLUMNS, *units]
    table: list[list[object]] = [[*columns]]
    for row in rows:
        shared = {"id": row.name, "status": "failed" if row.status == "failed" else "ok"}
        shared["message"] = row.problem or " ".join([*row.record["notices"], *row.record["no_suv"]])
        table += [list(map((label | shared).get, columns)) for label in row.record.get("measures") or [{}]]
    write_sheet(folder / VOLUMES, table)
    failed = sum(row.status == "failed" for row in rows)
    files.write_text(
        folder / SHEET,
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>Contact sheet</title>'
        f"<style>{_STYLE}</style>\n"
        f"<h1>{len(rows) - failed} segmented, {failed} failed</h1>\n"
        f"<main>\n{''.join(map(_section, rows))}</main></html>\n",
    )


def _section(row: ReportRow) -> str:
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

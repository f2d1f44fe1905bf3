"""The figures that benchmarks find: one CSV with a row for each, and the tables that are made from it."""

import csv
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from napari_lscut.io.sheets import write_sheet

CURRENT = Path(__file__).parents[1] / "docs" / "evidence" / "figures.csv"


class Figure(NamedTuple):
    """`source` credits the case's data, and `fit` says whether our weights were fitted on its family."""

    benchmark: str
    case: str
    family: str
    source: str
    fit: str
    tool: str
    measure: str
    value: float


def read_figures(path: Path = CURRENT) -> list[Figure]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [Figure(**row | {"value": float(row["value"])}) for row in csv.DictReader(file)]


def record(path: Path, figures: Sequence[Figure]) -> None:
    """They take the place of earlier ones for the same benchmark, case and tool."""
    replaced = {(one.benchmark, one.case, one.tool) for one in figures}
    kept = (
        [one for one in read_figures(path) if (one.benchmark, one.case, one.tool) not in replaced]
        if path.exists()
        else []
    )
    rows = sorted([*kept, *figures], key=lambda one: one.benchmark)
    write_sheet(path, [Figure._fields, *(one._replace(value=float(f"{one.value:.4g}")) for one in rows)])


def means(figures: Iterable[Figure], *fields: str, **among: str | list[str]) -> dict[tuple[str, ...], float]:
    """For each value of the `fields`: cases are averaged within each family, and then families.

    `among` keeps some values of a field, and a list also gives their order.
    """
    lists = {field: [values] if isinstance(values, str) else values for field, values in among.items()}
    chosen = [one for one in figures if all(getattr(one, field) in values for field, values in lists.items())]
    chosen.sort(key=lambda one: [lists[field].index(getattr(one, field)) for field in fields if field in lists])
    found: dict[tuple[str, ...], dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for one in chosen:
        found[tuple(getattr(one, field) for field in fields)][one.family].append(one.value)
    return {key: fmean(map(fmean, families.values())) for key, families in found.items()}


def table(figures: Iterable[Figure], rows: str = "tool", columns: str = "measure", **among: str | list[str]) -> str:
    """In Markdown. `rows` names one field or several, with spaces between them."""
    cells = means(figures, columns, *rows.split(), **among)
    if not cells:
        raise ValueError(f"There are no figures for {among}.")
    titles, names = dict.fromkeys(key[0] for key in cells), dict.fromkeys(key[1:] for key in cells)
    lines = [[*rows.split(), *titles], ["---"] * (len(rows.split()) + len(titles))]
    lines += [[*name, *(_text(cells.get((title, *name))) for title in titles)] for name in names]
    return "\n".join(f"| {' | '.join(cell.replace('|', '&#124;') for cell in line)} |" for line in lines)


def _text(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:.3f}" if abs(value) < 1 else f"{value:.3g}" if abs(value) < 1000 else f"{value:,.0f}"

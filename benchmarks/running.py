"""What every benchmark does: take its cases, measure them, print a table, and record the figures."""

import argparse
import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeVar

import scenes
from cases import Case, Listed, cases_in
from figures import Figure, record, table

import napari_lscut as lscut

Outcome = TypeVar("Outcome")
# A tool, a measure and its value.
Found = tuple[str, str, float]
OURS = "napari-lscut"


def parser(description: str | None) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument(
        "cases", type=Path, nargs="?", help="a folder of cases (default: samples and generated scenes)"
    )
    arguments.add_argument("--only", nargs="+", default=[""], metavar="TEXT", help="the cases whose name holds one")
    arguments.add_argument("--draw", type=int, default=0, help="another draw of the simulated gestures")
    arguments.add_argument("-o", "--output", type=Path, metavar="CSV", help="add each case's figures to this table")
    arguments.add_argument("--pictures", type=Path, metavar="FOLDER", help="for the pictures, if it makes any")
    return arguments


def chosen_cases(options: argparse.Namespace, usual: Callable[[], Iterable[Listed]] = scenes.cases) -> list[Listed]:
    listed = cases_in(options.cases) if options.cases else usual()
    if not (chosen := [one for one in listed if any(text in one.name for text in options.only)]):
        raise lscut.LscutError("There is no such case. Each is a folder that holds an image and a truth.")
    return chosen


def first_of_each_family(cases: Iterable[Listed]) -> list[Listed]:
    firsts: dict[str, Listed] = {}
    for one in cases:
        firsts.setdefault(one.family, one)
    return list(firsts.values())


def each(cases: Iterable[Listed], measure: Callable[[Case, Listed], Iterable[Found]]) -> Iterator[tuple[Listed, Found]]:
    for listed in cases:
        print(listed.name, file=sys.stderr)
        yield from ((listed, found) for found in measure(listed.load(), listed))


def run(
    measure: Callable[[argparse.Namespace], Iterable[tuple[Listed, Found]]],
    arguments: argparse.ArgumentParser,
    rows: str = "tool",
    columns: str = "measure",
) -> None:
    options, name = arguments.parse_args(), Path(sys.argv[0]).stem
    quieten()
    try:
        if options.pictures:
            options.pictures.mkdir(parents=True, exist_ok=True)
        figures = [
            Figure(name, one.name, one.family, one.source, "yes" if one.fit else "no", *found)
            for one, found in measure(options)
        ]
        print(table(figures, rows, columns) if figures else "None of these cases suits this benchmark.")
        if options.output:
            record(options.output, figures)
    except lscut.LscutError as error:
        arguments.exit(2, f"{error}\n")


def quieten() -> None:
    """Notices would drown the tables."""
    logging.getLogger("napari_lscut").setLevel(logging.ERROR)


def timed(work: Callable[[], Outcome]) -> tuple[Outcome, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began

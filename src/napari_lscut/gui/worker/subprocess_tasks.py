"""What the tasks' process runs. It loads neither napari nor Qt."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import napari_lscut as lscut
from napari_lscut._support import notices
from napari_lscut.io.volume import Volume, units_of, with_units


def with_notices(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, list[str]]:
    """With its notices."""
    _give_way()
    said: list[str] = []
    with notices.sent_to(said.append):
        return function(*arguments), said


def public(name: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """By name, so that the window's process need not load it."""
    return getattr(lscut, name)(*arguments, **options)


def measures(labels: Path, images: Mapping[str, Path]) -> list[dict[str, Any]]:
    """As `measure`, and for a series frame by frame."""
    found = lscut.read_image(labels)
    if found.data.ndim == 3:
        return lscut.measure(labels, images)
    scans, rows = {name: lscut.read_image(path) for name, path in images.items()}, []
    for frame in range(found.data.shape[3]):
        framed = {name: _frame_of(scan, frame) for name, scan in scans.items()}
        rows += [{"frame": frame} | row for row in lscut.measure(_frame_of(found, frame), framed)]
    return rows


def _frame_of(volume: Volume, frame: int) -> Volume:
    return (
        volume if volume.data.ndim == 3 else with_units(replace(volume, data=volume.data[..., frame]), units_of(volume))
    )


@cache
def _give_way() -> None:
    if hasattr(os, "nice"):
        os.nice(5)  # the window comes first

"""What the chores' process runs. It loads neither napari nor Qt."""

import os
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

import napari_lscut as lscut
from napari_lscut._support import notices


def heard(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, list[str]]:
    """With its notices."""
    _give_way()
    said: list[str] = []
    with notices.sent_to(said.append):
        return function(*arguments), said


def public(name: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """By name, so that the window's process need not load it."""
    return getattr(lscut, name)(*arguments, **options)


def surfaces(labels: np.ndarray) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """Each label's vertices, in voxels, and faces."""
    from napari_lscut.analysis.surfaces import surface_of
    from napari_lscut.analysis.volumes import box_affine, label_boxes

    found = {value: surface_of(mask, box_affine(np.eye(4), box)) for value, box, mask in label_boxes(labels)}
    return {value: (one.vertices, one.faces) for value, one in found.items()}


@cache
def _give_way() -> None:
    if hasattr(os, "nice"):
        os.nice(5)  # the window comes first

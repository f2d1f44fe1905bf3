"""The rows of the tables of volumes and of scores."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from napari_lscut.analysis.scoring import dice, surface_distances
from napari_lscut.analysis.volumes import millilitres

# From a label to its name and its colour.
Names = Mapping[int, tuple[str, str | None]]


class VolumeRow(NamedTuple):
    """The fields' names are the columns' titles, and the keys in a run's record."""

    label: int
    name: str
    voxels: int
    mL: float


VOLUME_COLUMNS = VolumeRow._fields


def volume_rows(counts: Mapping[int, int], names: Names, affine: np.ndarray) -> list[VolumeRow]:
    """A row for each label of `names`, also for one that has no voxels."""
    sizes = millilitres(counts, affine)
    # Headers hold 32-bit floats, so further digits would be noise.
    return [
        VolumeRow(label, name, counts.get(label, 0), float(f"{sizes.get(label, 0):.7g}"))
        for label, (name, _) in names.items()
    ]


def score_rows(
    labels: np.ndarray,
    truth: np.ndarray,
    names: Names,
    *,
    scored: np.ndarray | None = None,
    spacing: Sequence[float] | None = None,
) -> list[list[Any]]:
    """Label, name and Dice, for each label that the truth has among the `scored` voxels.

    With a `spacing`, the mean and the 95th percentile of the surface distances follow. They count all voxels.
    """
    rows: list[list[Any]] = [[label, names[label][0], score] for label, score in dice(labels, truth, scored).items()]
    if spacing is not None:
        for row in rows:
            row += surface_distances(labels == row[0], truth == row[0], spacing)
    return rows


def mean_row(scores: Sequence[Sequence[Any]]) -> list[Any]:
    """To stand below the rows of `score_rows`."""
    return ["mean", "", *np.mean([row[2:] for row in scores], axis=0).tolist()]

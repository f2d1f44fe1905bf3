"""What the user holds, on the grid, and what that leaves of the strokes."""

from typing import NamedTuple

import numpy as np

from napari_lscut._support.notices import notice
from napari_lscut._support.settings import Settings
from napari_lscut.engine.setup.frame import Cropped
from napari_lscut.engine.setup.held import Held
from napari_lscut.model.prepare.strokes import Painted, Strokes, by_label, joined, without


class Settled(NamedTuple):
    """The held `voxels` have `values`. `strokes` are those that none contradicts, and `approved` serve as strokes."""

    voxels: np.ndarray
    values: np.ndarray
    strokes: Painted
    approved: Painted

    def news(self, added: Painted, values: np.ndarray, settings: Settings) -> Painted:
        """An approved voxel that is new to the `values` is a stroke like any other, and so is one that was held off."""
        waiting = joined(self.strokes, self.approved) if settings.pin_seeds else self.approved
        return joined(without(self.strokes, without(self.strokes, added)), unlike(waiting, values))


def settle(scan: Cropped, settings: Settings, held: Held, painted: Painted, added: Painted) -> Settled:
    def on_grid(flat: np.ndarray, given: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found, usable = scan.locate(np.unravel_index(flat, scan.frame.shape))
        return found[usable], np.where(given == 0, settings.background or 0, given.astype(np.int64))[usable]

    unapproved = ~np.isin(held.edited, held.approved)
    edits, approvals = on_grid(held.edited[unapproved], held.edits[unapproved]), on_grid(held.approved, held.approvals)
    voxels, values = map(np.concatenate, zip(edits, approvals, strict=True))
    if not len(voxels):
        return Settled(voxels, values, painted, {})
    against = {label: Strokes(scan.grid, np.sort(voxels[values != label])) for label in painted}
    if lost := sum(np.isin(one.voxels, against[label].voxels).sum() for label, one in added.items()):
        notice(f"{lost:,} painted voxels lie on approved or edited ones, which keep their label.")
    approved = {label: one for label, one in by_label(scan.grid, *approvals).items() if label not in settings.locked}
    return Settled(voxels, values, without(painted, against), approved)


def unlike(painted: Painted, values: np.ndarray) -> Painted:
    differing = {label: one.voxels[values[one.voxels] != label] for label, one in painted.items()}
    return {label: Strokes(painted[label].grid, voxels) for label, voxels in differing.items() if len(voxels)}

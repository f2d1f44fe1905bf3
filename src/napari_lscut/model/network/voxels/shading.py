"""The shading of a scan, as the learned term fits it before the network looks."""

import numpy as np

from napari_lscut.model.network.voxels.paths import Paths
from napari_lscut.model.prepare.bias import Shading
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.image import Image
from napari_lscut.model.prepare.intensity import Scaled, measure_scale
from napari_lscut.model.prepare.strokes import Painted

_FARTHEST = 20


def fit_shading(image: Image, plateau: np.ndarray | None, paths: Paths, painted: Painted, forced: bool) -> Shading:
    """Padding, whose value is the `plateau`, shows no shading. So neither it nor a label on it has a say."""
    grid, told = image.grid, painted
    if plateau is not None:
        varied = (image.pixels != plateau).any(axis=1)
        if some := {label: strokes for label, strokes in painted.items() if varied[strokes.examples].mean() > 0.1}:
            grid, told = Grid(grid.inside & varied.reshape(grid.shape), grid.spacing), some
    logs = paths.logs({label: one.voxels for label, one in told.items()})[0][:, paths.code[grid.sample]]
    behind = (np.minimum(logs, _FARTHEST) - logs.min(axis=0, initial=_FARTHEST)).T
    scale = measure_scale(image.pixels, grid, list(told.values()))
    dark = (image.dark - scale.centre) / scale.unit
    return Shading(Scaled(image.pixels, scale), dark, grid, told, 3 * behind / (1 + behind / 2), forced)

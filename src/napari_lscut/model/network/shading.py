"""The shading of a scan, as the learned term fits it before the network looks."""

import numpy as np

from napari_lscut.model.network.distances import Geodesics
from napari_lscut.model.prepare.bias import Shading
from napari_lscut.model.prepare.cells import block_factors
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.image import Image
from napari_lscut.model.prepare.intensity import Scaled, measure_scale
from napari_lscut.model.prepare.standardised import Standardised
from napari_lscut.model.prepare.strokes import Painted

_MOST_PROBES = 100_000


def fit_shading(image: Image, standard: Standardised, painted: Painted, forced: bool) -> Shading:
    """Padding shows no shading, so neither it nor a label on it has a say."""
    grid, told = image.grid, painted
    if standard.plateau is not None:
        varied = (image.pixels != standard.plateau).any(axis=1)
        if some := {label: strokes for label, strokes in painted.items() if varied[strokes.examples].mean() > 0.1}:
            grid, told = Grid(grid.inside & varied.reshape(grid.shape), grid.spacing), some
    scale = measure_scale(image.pixels, grid, list(told.values()))
    dark = (image.dark - scale.centre) / scale.unit
    return Shading(Scaled(image.pixels, scale), dark, grid, told, _remoteness(standard, grid, told), forced)


def _remoteness(standard: Standardised, grid: Grid, painted: Painted) -> np.ndarray:
    """(the grid's sample, labels): it grows with how many times farther a label's strokes are than the nearest."""
    factors = block_factors(grid.shape, grid.spacing, grid.inside.size, _MOST_PROBES)
    probes = tuple(slice(None, None, factor) for factor in factors)
    inside, values = grid.inside[probes].copy(), standard.values.reshape(*grid.shape, -1)[probes]
    codes = np.arange(inside.size).reshape(inside.shape)
    geodesics = Geodesics(values.reshape(inside.size, -1) / np.float32(standard.noise), codes, inside)

    def probes_at(voxels: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple((grid.positions(voxels) // factors).T)

    logs, sample = [], probes_at(grid.sample)
    for strokes in painted.values():
        sources = np.zeros_like(inside)
        sources[probes_at(strokes.examples)] = True
        logs.append(np.log(geodesics.distances(sources)[sample] + 1))
    behind = (logs - np.min(logs, axis=0)).T
    return 3 * behind / (1 + behind / 2)

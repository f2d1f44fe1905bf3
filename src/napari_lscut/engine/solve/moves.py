"""The moves of a correction. Each works in place on positions in a fit's labels, and leaves `fixed` voxels alone."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from napari_lscut.engine.solve import cutting
from napari_lscut.engine.solve.connectivity import reached
from napari_lscut.engine.solve.region import values_at
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.outlines import Outline
from napari_lscut.model.prepare.strokes import Painted, Strokes, marked, voxels_of
from napari_lscut.model.terms.protocol import CorrectingTerm, Fit
from napari_lscut.solver.energy import FREE, OUTSIDE, GridEnergy
from napari_lscut.solver.moves import expand
from napari_lscut.solver.reduction import free_graph

# Below these log-odds a voxel stays as it is, so that no smoothing can move a border that was right.
_LEAST_ODDS = -1.5
# Spoiling a voxel is worse than leaving one wrong, and worse again where the user is not looking. In log-odds.
_CAUTION = np.float32(1)
# A stroke speaks for the voxels within this many of its radii. Beyond them, the caution grows with the distance.
_REACH = 1.5
# People click in the middle of an error, so a click settles its own voxel, and all but this share of those around it.
# Where the network doubts that, the whole region is likelier too.
_CLICK_ODDS, _RIM_SHARE = np.float32(5), 0.25
# For strokes that are not pinned.
_STROKE_ODDS = 4.0


def follow_gestures(
    term: CorrectingTerm, fit: Fit, labels: np.ndarray, painted: Painted, new: Painted, fixed: np.ndarray
) -> None:
    """Gives voxels each `new` gesture's label. `painted` has all the gestures, and the `fit`'s labels."""
    background = fit.settings.background
    if background in fit.labels:
        painted, new = (_around_cavities(fit, labels, one) for one in (painted, new))
    for label, own in new.items():
        position, gesture = fit.labels.index(label), marked(new)[label].voxels
        wrong = own.voxels[labels[own.voxels] != position]
        if len(fit.labels) == 1:  # all the others are locked
            labels[own.voxels] = position
        elif wrong.size or own.outlines:
            odds = term.relabelling_odds(painted, label, gesture, values_at(fit.labels, labels))
            if own.outlines and background in fit.labels:  # an outline also says where its structure is not
                against = np.where(labels == position, -odds - _CAUTION, np.float32(-np.inf))
                _expand(fit.energy, labels, fit.labels.index(background), against, fixed)
            if background in fit.labels:
                odds[~_may_lose(fit, labels, own)[labels]] = -np.inf
            if own.is_brushed:
                _doubt_far_voxels(odds, own, labels != position)
            elif len(own.clicks):
                _trust_clicks(odds, own, voxels_of({key: one for key, one in painted.items() if key != label}))
            odds[_apart_from(gesture, odds > 0, own.grid)] -= _CAUTION if own.is_brushed else np.inf
            odds[wrong] = np.maximum(odds[wrong], _STROKE_ODDS)
            labels[np.intersect1d(wrong, fixed)] = position
            _expand(fit.energy, labels, position, odds, fixed)


def release(fit: Fit, grid: Grid, labels: np.ndarray, erased: np.ndarray, fixed: np.ndarray) -> None:
    """Solves the FREE voxels, and those around the `erased` ones whose label is no longer the cheapest."""
    if len(erased):
        disputed = np.where(cutting.is_cheapest(fit.energy, labels), np.int16(-1), labels)
        disputed[fixed] = -1
        labels[reached(disputed, grid.shape, erased)] = FREE
    if labels.min() == FREE:
        cutting.cut(fit.energy, labels, grid, fit.settings, fit.thorough)


def _around_cavities(fit: Fit, labels: np.ndarray, painted: Painted) -> Painted:
    """An outline that holds another structure is that of a wall around it, as the myocardium's is."""

    def around(label: int, outline: Outline) -> Outline:
        host, is_held = outline.host(labels)
        if not is_held or host < 0 or fit.labels[host] in (label, fit.settings.background):
            return outline
        return replace(outline, cavity=outline.voxels[labels[outline.voxels] == host])

    return {
        label: replace(one, outlines=tuple(around(label, each) for each in one.outlines)) if one.outlines else one
        for label, one in painted.items()
    }


def _may_lose(fit: Fit, labels: np.ndarray, gesture: Strokes) -> np.ndarray:
    """By position, the labels that a gesture takes from: the background, and those that it lies in.

    An outline lies in a structure that goes on beyond it, as a tumour's does in the liver.
    """
    losers = np.zeros(len(fit.labels) - min(FREE, OUTSIDE), bool)
    losers[fit.labels.index(fit.settings.background)] = losers[labels[gesture.voxels]] = True
    for host, is_held in (outline.host(labels) for outline in gesture.outlines):
        losers[host] |= not is_held
    return losers


def _trust_clicks(odds: np.ndarray, own: Strokes, others: np.ndarray) -> None:
    """In place. Raises the odds until the clicks' are sure, but only nearer to them than to the `others`' strokes."""
    grid, clicked = own.grid, odds[own.clicks].min()
    around = grid.shifted(own.clicks, np.r_[grid.near, 2 * grid.near])
    least = min(clicked, np.quantile(odds[around[around >= 0]], _RIM_SHARE, method="lower"))
    if clicked == -np.inf or least >= _CLICK_ODDS:
        return
    rise = min(_CLICK_ODDS - least, _CLICK_ODDS)
    voxels = np.flatnonzero((odds > _LEAST_ODDS - rise) & (odds < _CLICK_ODDS))
    nearest = KDTree(grid.positions(np.r_[own.clicks, others]) * grid.spacing).query(
        grid.positions(voxels) * grid.spacing
    )
    odds[voxels[nearest[1] < len(own.clicks)]] += rise


def _doubt_far_voxels(odds: np.ndarray, own: Strokes, is_open: np.ndarray) -> None:
    """In place, among the voxels that could change."""
    grid, voxels = own.grid, np.flatnonzero(is_open & (odds > _LEAST_ODDS))
    points = grid.positions(own.marks.voxels) * grid.spacing
    reach = _REACH * (np.sqrt(points.var(axis=0).sum()) + 2 * grid.finest)
    distances = np.linalg.norm(grid.positions(voxels) * grid.spacing - points.mean(axis=0), axis=1)
    odds[voxels] -= np.log(np.maximum(distances / reach, 1))


def _apart_from(gesture: np.ndarray, likely: np.ndarray, grid: Grid) -> np.ndarray:
    """Marks the regions that do not connect to it. Pointing means one region, and after a stroke they must be surer."""
    likely[gesture] = True
    return likely & ~reached(np.subtract(likely, 1, dtype=np.int16), grid.shape, gesture)


def _expand(energy: GridEnergy, labels: np.ndarray, label: int, odds: np.ndarray, fixed: np.ndarray) -> None:
    """One α-expansion, in which a voxel gains its `odds` by taking the `label`."""
    odds[fixed] = -np.inf
    voxels = np.flatnonzero((odds > _LEAST_ODDS) & (labels >= 0) & (labels != label))
    if len(voxels):
        present = labels[voxels]
        labels[voxels] = FREE
        graph = free_graph(energy._replace(table=0 * energy.table, extra=0 * energy.extra), labels, voxels)
        graph.costs[:, label] -= odds[voxels]
        labels[voxels] = expand(graph, present, label)

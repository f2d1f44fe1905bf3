"""Simulated users, who know the truth and page through the last axis. The fit of the weights has others."""

from collections.abc import Iterator, Sequence

import numpy as np
from cases import Case
from scipy import ndimage

from napari_lscut.experiments.phantoms import draw_strokes, stroke_in

# A structure is painted on a slice that shows this share of its largest area.
_ENOUGH = 0.3


def styles(case: Case, draw: int) -> Iterator[tuple[str, np.ndarray]]:
    yield "people" if case.by_people else "spread", usual_strokes(case, draw)
    yield "slice", on_planes(case, draw, [2])
    if case.truth.shape[2] > 1:
        yield "planes", on_planes(case, draw, [0, 1, 2])


def usual_strokes(case: Case, draw: int) -> np.ndarray:
    """The case's own, or else three for each label on each of five slices."""
    return draw_strokes(case.truth, np.random.default_rng(draw)) if case.seeds is None else case.seeds


def on_planes(case: Case, draw: int, axes: Sequence[int]) -> np.ndarray:
    """Across each axis, a stroke in each structure and arcs of background, on as few slices as show them all."""
    rng, seeds, labels = np.random.default_rng(draw), np.zeros_like(case.truth), np.array(case.structures)
    for axis in axes:
        slices, painted = np.moveaxis(case.truth, axis, 0), np.moveaxis(seeds, axis, 0)
        areas = np.array([np.bincount(one.ravel(), minlength=labels.max() + 1)[labels] for one in slices])
        shares, unpainted = areas / areas.max(axis=0), np.ones(len(labels), bool)
        while unpainted.any():
            index = ((shares >= _ENOUGH) + shares / len(labels))[:, unpainted].sum(axis=1).argmax()
            for label in labels[unpainted & (shares[index] >= _ENOUGH)]:
                painted[index][stroke(slices[index] == label, rng)] = label
            if case.background:
                rest = slices[index] == case.background
                painted[index][_arcs(np.isin(slices[index], labels), rest, rng)] = case.background
            unpainted &= shares[index] < _ENOUGH
    return seeds


def with_correction(case: Case, seeds: np.ndarray, labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One more stroke, in the error that costs the most Dice. Errors of a voxel's width come last."""
    truth, labels = case.truth, np.where(labels == 0, case.background, labels)
    wrong = (labels != truth) & (truth > 0) & (seeds == 0)
    if not wrong.any():
        return seeds
    box = ndimage.find_objects(wrong.view(np.uint8))[0]
    worth = 1 / np.maximum(np.bincount(truth.ravel(), minlength=labels.max() + 1), 1)
    worth[[0, case.background]] = 0
    truth, labels, wrong = truth[box], labels[box], wrong[box]
    opened = ndimage.binary_opening(wrong, np.ones((2, 2, 1)))
    wrong, errors = opened if opened.any() else wrong, []
    for label in np.unique(truth[wrong]):
        parts = ndimage.label(own := wrong & (truth == label))[0]
        costs = np.bincount(parts[own], worth[label] + worth[labels[own]])
        errors.append((costs.max(), label, parts == costs.argmax()))
    _, label, error = max(errors, key=lambda one: one[0])
    index, seeds = widest(error), seeds.copy()
    seeds[box][..., index][stroke(error[..., index], rng)] = label
    return seeds


def compact_structures(case: Case) -> list[np.ndarray]:
    """The three largest that one would point at: in one piece, and neither a ring nor a thread."""
    found = []
    for label in case.structures if case.background else ():
        plane = (region := case.truth == label)[..., widest(region)]
        is_solid = (
            _depth(plane).max() ** 2 > plane.sum() / 25 and ndimage.binary_fill_holes(plane).sum() < 1.2 * plane.sum()
        )
        if is_solid and largest_part(region).sum() > 0.9 * region.sum():
            found.append(region)
    return sorted(found, key=np.count_nonzero)[-3:]


def click(region: np.ndarray, rng: np.random.Generator) -> tuple[int, ...]:
    depth = _depth(region[..., (index := widest(region))])
    return *rng.choice(np.argwhere(depth > depth.max() / 2)), index


def box(region: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Up to a tenth too wide on each side."""
    spots, drawn = np.argwhere(region[..., (index := widest(region))]), np.zeros(region.shape, np.uint8)
    slack = np.rint(rng.uniform(0, 0.1, (2, 2)) * (np.ptp(spots, axis=0) + 1)).astype(int)
    drawn[*map(slice, np.maximum(spots.min(axis=0) - slack[0], 0), spots.max(axis=0) + 1 + slack[1]), index] = 1
    return drawn


def lasso(region: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Between a twentieth and a third of the radius away."""
    plane, drawn = region[..., (index := widest(region))], np.zeros(region.shape, np.uint8)
    swing = np.sin(3 * _angles(plane) + rng.uniform(0, 7)) + np.sin(2 * _angles(plane) + rng.uniform(0, 7))
    gap = 1 + _radius(plane) * (0.19 + 0.07 * swing)
    drawn[..., index] = ndimage.binary_fill_holes(ndimage.distance_transform_edt(~plane) <= gap)
    return drawn


def stroke(region: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """From well inside a 2D region, for about its width."""
    depth = _depth(region)
    start = tuple(rng.choice(np.argwhere(depth > depth.max() / 2)))
    room = depth >= min(depth.max() / 4, 3) if depth.max() > 4 else region
    return stroke_in(room, rng, int(np.clip(2 * _radius(region), 5, 100)), start)


def widest(region: np.ndarray) -> int:
    return int(np.count_nonzero(region, axis=(0, 1)).argmax())


def largest_part(region: np.ndarray) -> np.ndarray:
    parts = ndimage.label(region)[0]
    return region & (parts == np.bincount(parts[region], minlength=1).argmax())


def _arcs(structures: np.ndarray, rest: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Three, which go two thirds of the way around."""
    gap = 3 + rng.uniform(0.15, 0.4) * _radius(structures)
    ring = rest & (np.abs(ndimage.distance_transform_edt(~structures) - gap) < 1)
    arcs = ring & (np.cos(3 * _angles(structures) + rng.uniform(0, 7)) > -0.5)
    return arcs if arcs.any() or not rest.any() else stroke(rest, rng)


def _depth(region: np.ndarray) -> np.ndarray:
    return ndimage.distance_transform_edt(np.pad(region, 1))[1:-1, 1:-1]


def _radius(region: np.ndarray) -> float:
    return float(np.sqrt(region.sum() / np.pi))


def _angles(region: np.ndarray) -> np.ndarray:
    return np.arctan2(*(np.indices(region.shape) - np.reshape(ndimage.center_of_mass(region), (2, 1, 1))))

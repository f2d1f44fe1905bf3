"""Single gestures of a simulated user. Volumes are (slices, height, width), and each gesture is one such mask."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from training import pens
from training.scenes.random import RandomGenerator

Pen = Callable[[RandomGenerator, np.ndarray], np.ndarray]


def on_a_slice(rng: RandomGenerator, region: np.ndarray, pen: Pen, axis: int) -> np.ndarray:
    """Mostly where the `region` is widest."""
    drawn, slices = np.zeros_like(region), np.moveaxis(region, axis, 0)
    areas = np.count_nonzero(slices, axis=(1, 2))
    index = areas.argmax() if rng.odds(0.65) else rng.pick(range(len(areas)), areas**2.0)
    np.moveaxis(drawn, axis, 0)[index] = pen(rng, slices[index])
    return drawn


def click(rng: RandomGenerator, region: np.ndarray) -> np.ndarray:
    depth, drawn = pens.depth_in(region), np.zeros_like(region)
    drawn.flat[rng.pick(np.flatnonzero(depth >= rng.pick((0.2, 0.6, 0.85), (1, 4, 1)) * depth.max()))] = True
    return drawn


def stroke(rng: RandomGenerator, region: np.ndarray) -> np.ndarray:
    if rng.odds(0.06):  # filled in
        return region
    pen = pens.thoroughly if rng.odds(0.12) else pens.down_the_middle
    return pen(rng, region, rng.pick((0, 1, 2), (2, 7, 1)))


def box(rng: RandomGenerator, region: np.ndarray) -> np.ndarray:
    drawn, slack = np.zeros_like(region), rng.pick((0.05, 0.1, 0.25), (2, 5, 2))
    sides = []
    for side in ndimage.find_objects(region.view(np.uint8))[0]:
        before, after = np.rint(rng.numpy.uniform(-0.1, 1, 2) * slack * (side.stop - side.start)).astype(int)
        sides.append(slice(max(side.start - before, 0), side.stop + after))
    drawn[tuple(sides)] = True
    return drawn


def lasso(rng: RandomGenerator, region: np.ndarray) -> np.ndarray:
    radius = np.sqrt(region.sum() / np.pi)
    wobble = rng.field((*region.shape, 1), np.ones(3), (2 + radius) * rng.scale(0.7, 2))[..., 0]
    gap = rng.between(0, 1.5) + radius * np.clip(rng.scale(0.06, 0.3) * (1 + rng.between(0.3, 0.9) * wobble), 0, 0.6)
    return ndimage.binary_fill_holes(ndimage.distance_transform_edt(~region) <= gap)


def one_piece(rng: RandomGenerator, regions: list[np.ndarray], greed: float) -> tuple[int, np.ndarray] | None:
    """A connected piece of one of the `regions`, and which that is. With these odds it is the largest piece."""
    found = []
    for number, region in enumerate(regions):
        if region.any():
            around = _box_around(region)
            parts = ndimage.label(region[around])[0]
            found.append((number, around, parts, np.bincount(parts[region[around]]).astype(float)))
    if not found:
        return None
    is_greedy = rng.odds(greed)

    def chosen(sizes: np.ndarray) -> int:
        return int(sizes.argmax()) if is_greedy else rng.pick(range(len(sizes)), sizes)

    number, around, parts, sizes = found[chosen(np.array([one[3].max() for one in found]))]
    piece = np.zeros_like(regions[0])
    piece[around] = parts == chosen(sizes)
    return number, piece


def thick_part(region: np.ndarray) -> np.ndarray:
    """Eroded within each slice."""
    thick = np.zeros_like(region)
    thick[:, 1:-1, 1:-1] = region[:, 1:-1, 1:-1] & region[:, 2:, 1:-1] & region[:, :-2, 1:-1]
    thick[:, 1:-1, 1:-1] &= region[:, 1:-1, 2:] & region[:, 1:-1, :-2]
    return thick


def is_compact(region: np.ndarray) -> bool:
    """Neither a ring nor a thread, in its widest slice."""
    plane = region[np.count_nonzero(region, axis=(1, 2)).argmax()]
    plane = plane[_box_around(plane[None])[1:]]
    is_thick = pens.depth_in(plane).max() ** 2 >= 0.035 * plane.sum()
    return bool(is_thick and ndimage.binary_fill_holes(plane).sum() <= 1.25 * plane.sum())


def _box_around(region: np.ndarray) -> tuple[slice, ...]:
    plane = region.any(axis=0)
    lines = map(np.flatnonzero, (region.any(axis=(1, 2)), plane.any(axis=1), plane.any(axis=0)))
    return tuple(slice(at[0], at[-1] + 1) for at in lines)

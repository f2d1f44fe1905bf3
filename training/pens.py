"""Ways to mark a region of one slice. Each takes the region and returns the marked pixels."""

import numba
import numpy as np
from scipy import ndimage
from skimage.morphology import convex_hull_image, skeletonize

from training.scenes.random import RandomGenerator


def depth_in(region: np.ndarray) -> np.ndarray:
    depth = np.zeros(region.shape, np.float32)
    if region.any():
        box = ndimage.find_objects(region.view(np.uint8))[0]
        depth[box] = ndimage.distance_transform_edt(np.pad(region[box], 1))[1:-1, 1:-1]
    return depth


def widened(line: np.ndarray, width: int) -> np.ndarray:
    return ndimage.binary_dilation(line, iterations=width) if width else line


def wander(rng: RandomGenerator, room: np.ndarray, length: float) -> np.ndarray:
    """A line that curves gently, and turns aside where it must."""
    line, spots = np.zeros_like(room), np.flatnonzero(room)
    if len(spots):
        turns = rng.numpy.normal(0, rng.between(0.05, 0.25), max(int(length), 1))
        _trace(room, *divmod(int(rng.pick(spots)), room.shape[1]), rng.between(0, 2 * np.pi), turns, line)
    return line


def anywhere(rng: RandomGenerator, region: np.ndarray, count: int, length: float, width: int) -> np.ndarray:
    inner = ndimage.binary_erosion(region)
    room = inner if inner.sum() >= 5 else region
    return widened(np.any([wander(rng, room, length) for _ in range(count)], axis=0), width) & room


def down_the_middle(rng: RandomGenerator, region: np.ndarray, width: int) -> np.ndarray:
    depth = depth_in(region)
    length = np.clip(rng.between(0.8, 2.2) * np.sqrt(region.sum()), 3, 140)
    return widened(wander(rng, depth >= max(1, rng.between(0.25, 0.55) * depth.max()), length), width) & region


def thoroughly(rng: RandomGenerator, region: np.ndarray, width: int) -> np.ndarray:
    """As people who have time do: a centre line, a loop inside the border, or hatching."""
    depth = depth_in(region)
    inner = depth >= max(1, rng.between(0.12, 0.5) * depth.max())
    kind = rng.pick(("centre", "loop", "hatch", "scrawl"))
    if kind == "centre" or depth.max() < 4:
        line = skeletonize(ndimage.binary_closing(inner) & region) if depth.max() >= 4 else skeletonize(region)
    elif kind == "loop":
        line = inner & ~ndimage.binary_erosion(inner)
    elif kind == "hatch":
        (y, x), angle = np.indices(region.shape), rng.between(0, np.pi)
        line = inner & ((y * np.sin(angle) + x * np.cos(angle)) % max(depth.max() * rng.between(0.4, 1.2), 5) < 1.2)
    else:
        line = wander(rng, inner, rng.between(2, 5) * np.sqrt(region.sum()))
    if rng.odds(0.5):
        line = line & (rng.field((*region.shape, 1), np.ones(3), 1.5 * np.sqrt(region.sum()) + 2)[..., 0] > -0.6)
    return widened(line, width) & region if line.any() else down_the_middle(rng, region, width)


def clicks(rng: RandomGenerator, region: np.ndarray, count: int, width: int) -> np.ndarray:
    depth, dots = depth_in(region), np.zeros_like(region)
    dots.flat[rng.numpy.choice(np.flatnonzero(depth >= min(0.5 * depth.max(), 6)), count)] = True
    return widened(dots, width) & region


def around(
    rng: RandomGenerator, structures: np.ndarray, rest: np.ndarray, width: int, least_cover: float, close: bool
) -> np.ndarray:
    """Arcs of background that follow the structures at a distance. If `close`, that goes by their thickness."""
    if not (rest.any() and structures.any()):
        return np.zeros_like(rest)
    radius = np.sqrt(structures.sum() / np.pi)
    gap = 1.5 + width + (rng.scale(0.08, 0.7) * depth_in(structures).max() if close else rng.scale(0.1, 0.6) * radius)
    away = ndimage.distance_transform_edt(~structures)
    if rng.odds(0.5):  # a hand does not follow every bend, nor keep its distance
        away = ndimage.gaussian_filter(away, min(gap / 2, 5), truncate=2)
        away *= 1 + 0.25 * np.tanh(rng.field((*rest.shape, 1), np.ones(3), radius + 4)[..., 0])
    ring = (np.abs(away - gap) < 0.55 + 0.5 * width) & rest
    spots = np.nonzero(ring)
    angle = np.arctan2(*(at - middle for at, middle in zip(spots, np.argwhere(structures).mean(axis=0), strict=True)))
    ring[spots] = (angle * rng.whole(1, 3) / (2 * np.pi) + rng.between(0, 1)) % 1 < rng.between(least_cover, 1.08)
    return ring if ring.any() else down_the_middle(rng, rest, width)


def from_end_to_end(rng: RandomGenerator, region: np.ndarray, width: int) -> np.ndarray:
    """Strokes that show how far every part of a structure reaches: its centre line, or a zigzag along it."""
    depth = depth_in(region)
    inner = depth >= max(1, min(rng.between(0.15, 0.45) * depth.max(), depth.max() - 0.5))
    line = skeletonize(inner)
    if depth.max() > 5 and rng.odds(0.5):
        (y, x), angle = np.indices(region.shape), rng.between(0, np.pi)
        line = inner & ((y * np.sin(angle) + x * np.cos(angle)) % max(depth.max() * rng.between(0.4, 1), 6) < 1.2)
    return widened(line, width) & region if line.any() else down_the_middle(rng, region, width)


def loosely_around(rng: RandomGenerator, structures: np.ndarray, rest: np.ndarray, width: int) -> np.ndarray:
    """A quick loop that cuts across bays, comes close here and swings wide there, and may stay open."""
    outline = convex_hull_image(structures) if rng.odds(0.5) else structures
    radius = np.sqrt(outline.sum() / np.pi)
    swing = np.exp(rng.between(0.3, 0.9) * rng.field((*rest.shape, 1), np.ones(3), 1.3 * radius + 4)[..., 0])
    gap = 1.5 + width + rng.scale(0.1, 0.5) * radius * swing
    loop = (np.abs(ndimage.distance_transform_edt(~outline) - gap) < 0.6 + 0.6 * width) & rest
    drawn = loop & (rng.field((*rest.shape, 1), np.ones(3), radius + 4)[..., 0] > rng.between(-2, -0.2))
    return drawn if drawn.any() else down_the_middle(rng, rest, width)


@numba.njit(cache=True)
def _trace(room: np.ndarray, y: float, x: float, heading: float, turns: np.ndarray, line: np.ndarray) -> None:
    for turn in turns:
        line[round(y), round(x)] = True
        for attempt in range(9):
            way = heading + turn + 0.42 * ((attempt + 1) // 2) * (1 if (attempt % 2 == 0) == (turn > 0) else -1)
            row, column = round(y + np.sin(way)), round(x + np.cos(way))
            if 0 <= row < room.shape[0] and 0 <= column < room.shape[1] and room[row, column]:
                y, x, heading = y + np.sin(way), x + np.cos(way), way
                break

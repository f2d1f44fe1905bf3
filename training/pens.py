"""Ways to mark a region of one slice. Each takes the region and returns the marked pixels."""

import numba
import numpy as np
from scipy import ndimage
from skimage.morphology import convex_hull_image, skeletonize

from training.scenes.chance import Chance


def depth_in(region: np.ndarray) -> np.ndarray:
    depth = np.zeros(region.shape, np.float32)
    if region.any():
        box = ndimage.find_objects(region.view(np.uint8))[0]
        depth[box] = ndimage.distance_transform_edt(np.pad(region[box], 1))[1:-1, 1:-1]
    return depth


def widened(line: np.ndarray, width: int) -> np.ndarray:
    return ndimage.binary_dilation(line, iterations=width) if width else line


def wander(chance: Chance, room: np.ndarray, length: float) -> np.ndarray:
    """A line that curves gently, and turns aside where it must."""
    line, spots = np.zeros_like(room), np.flatnonzero(room)
    if len(spots):
        turns = chance.rng.normal(0, chance.between(0.05, 0.25), max(int(length), 1))
        _trace(room, *divmod(int(chance.pick(spots)), room.shape[1]), chance.between(0, 2 * np.pi), turns, line)
    return line


def anywhere(chance: Chance, region: np.ndarray, count: int, length: float, width: int) -> np.ndarray:
    inner = ndimage.binary_erosion(region)
    room = inner if inner.sum() >= 5 else region
    return widened(np.any([wander(chance, room, length) for _ in range(count)], axis=0), width) & room


def down_the_middle(chance: Chance, region: np.ndarray, width: int) -> np.ndarray:
    depth = depth_in(region)
    length = np.clip(chance.between(0.8, 2.2) * np.sqrt(region.sum()), 3, 140)
    return widened(wander(chance, depth >= max(1, chance.between(0.25, 0.55) * depth.max()), length), width) & region


def thoroughly(chance: Chance, region: np.ndarray, width: int) -> np.ndarray:
    """As people who have time do: a centre line, a loop inside the border, or hatching."""
    depth = depth_in(region)
    inner = depth >= max(1, chance.between(0.12, 0.5) * depth.max())
    kind = chance.pick(("centre", "loop", "hatch", "scrawl"))
    if kind == "centre" or depth.max() < 4:
        line = skeletonize(ndimage.binary_closing(inner) & region) if depth.max() >= 4 else skeletonize(region)
    elif kind == "loop":
        line = inner & ~ndimage.binary_erosion(inner)
    elif kind == "hatch":
        (y, x), angle = np.indices(region.shape), chance.between(0, np.pi)
        line = inner & ((y * np.sin(angle) + x * np.cos(angle)) % max(depth.max() * chance.between(0.4, 1.2), 5) < 1.2)
    else:
        line = wander(chance, inner, chance.between(2, 5) * np.sqrt(region.sum()))
    if chance.odds(0.5):
        line = line & (chance.field((*region.shape, 1), np.ones(3), 1.5 * np.sqrt(region.sum()) + 2)[..., 0] > -0.6)
    return widened(line, width) & region if line.any() else down_the_middle(chance, region, width)


def clicks(chance: Chance, region: np.ndarray, count: int, width: int) -> np.ndarray:
    depth, dots = depth_in(region), np.zeros_like(region)
    dots.flat[chance.rng.choice(np.flatnonzero(depth >= min(0.5 * depth.max(), 6)), count)] = True
    return widened(dots, width) & region


def around(
    chance: Chance, structures: np.ndarray, rest: np.ndarray, width: int, least_cover: float, close: bool
) -> np.ndarray:
    """Arcs of background that follow the structures at a distance. If `close`, that goes by their thickness."""
    if not (rest.any() and structures.any()):
        return np.zeros_like(rest)
    radius = np.sqrt(structures.sum() / np.pi)
    gap = (
        1.5
        + width
        + (chance.scale(0.08, 0.7) * depth_in(structures).max() if close else chance.scale(0.1, 0.6) * radius)
    )
    away = ndimage.distance_transform_edt(~structures)
    if chance.odds(0.5):  # a hand does not follow every bend, nor keep its distance
        away = ndimage.gaussian_filter(away, min(gap / 2, 5), truncate=2)
        away *= 1 + 0.25 * np.tanh(chance.field((*rest.shape, 1), np.ones(3), radius + 4)[..., 0])
    ring = (np.abs(away - gap) < 0.55 + 0.5 * width) & rest
    spots = np.nonzero(ring)
    angle = np.arctan2(*(at - middle for at, middle in zip(spots, np.argwhere(structures).mean(axis=0), strict=True)))
    ring[spots] = (angle * chance.whole(1, 3) / (2 * np.pi) + chance.between(0, 1)) % 1 < chance.between(
        least_cover, 1.08
    )
    return ring if ring.any() else down_the_middle(chance, rest, width)


def from_end_to_end(chance: Chance, region: np.ndarray, width: int) -> np.ndarray:
    """Strokes that show how far every part of a structure reaches: its centre line, or a zigzag along it."""
    depth = depth_in(region)
    inner = depth >= max(1, min(chance.between(0.15, 0.45) * depth.max(), depth.max() - 0.5))
    line = skeletonize(inner)
    if depth.max() > 5 and chance.odds(0.5):
        (y, x), angle = np.indices(region.shape), chance.between(0, np.pi)
        line = inner & ((y * np.sin(angle) + x * np.cos(angle)) % max(depth.max() * chance.between(0.4, 1), 6) < 1.2)
    return widened(line, width) & region if line.any() else down_the_middle(chance, region, width)


def loosely_around(chance: Chance, structures: np.ndarray, rest: np.ndarray, width: int) -> np.ndarray:
    """A quick loop that cuts across bays, comes close here and swings wide there, and may stay open."""
    outline = convex_hull_image(structures) if chance.odds(0.5) else structures
    radius = np.sqrt(outline.sum() / np.pi)
    swing = np.exp(chance.between(0.3, 0.9) * chance.field((*rest.shape, 1), np.ones(3), 1.3 * radius + 4)[..., 0])
    gap = 1.5 + width + chance.scale(0.1, 0.5) * radius * swing
    loop = (np.abs(ndimage.distance_transform_edt(~outline) - gap) < 0.6 + 0.6 * width) & rest
    drawn = loop & (chance.field((*rest.shape, 1), np.ones(3), radius + 4)[..., 0] > chance.between(-2, -0.2))
    return drawn if drawn.any() else down_the_middle(chance, rest, width)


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

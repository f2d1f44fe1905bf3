"""A scene in the making. Shapes are fields that are positive inside, painted with partial volumes."""

from dataclasses import dataclass
from typing import Literal

import numba
import numpy as np

from training.scenes.random import RandomGenerator

Box = tuple[slice, ...]
ALL: Box = (slice(None),) * 3
REST = 255
# A 2D image, a volume whose voxels are about as deep as they are wide, or one of thick slices.
Form = Literal["flat", "even", "thick"]


@dataclass(frozen=True)
class Scene:
    """`image` is (*grid, channels). `truth` runs from 1, and is 0 outside the mask. `background` is 0 if none is.

    Users page through the last axis, and the finest spacing is 1.
    """

    image: np.ndarray
    truth: np.ndarray
    spacing: np.ndarray
    background: int


@dataclass(frozen=True)
class Shape:
    box: Box
    field: np.ndarray

    def grown(self, by: float | np.ndarray) -> "Shape":
        return Shape(self.box, self.field + by)


class Canvas:
    """`level` is the clean image. Each painted shape is a `part` with a texture of its own."""

    def __init__(self, rng: RandomGenerator, shape: tuple[int, ...], spacing: np.ndarray, channels: int) -> None:
        self.rng, self.shape, self.spacing = rng, shape, spacing
        self.long = np.array(shape) > 1
        self.extent = np.array(shape) * spacing
        self.size = float(self.extent[:2].mean())
        self.level = np.zeros((*shape, channels), np.float32)
        self.part, self.truth = np.zeros(shape, np.uint8), np.full(shape, REST, np.uint8)
        self.parts, self.labels = 1, 0
        self.air: np.ndarray | None = None

    def new_label(self) -> int:
        self.labels += 1
        return self.labels

    def tone(self) -> np.ndarray:
        own = self.rng.numpy.random(self.level.shape[3])
        return own if self.rng.odds(0.4) else 0.6 * own[0] + 0.4 * own

    def tone_beside(self, other: np.ndarray, least: float = 0.08, most: float = 0.7) -> np.ndarray:
        way = self.rng.numpy.normal(size=len(other))
        step = way / np.abs(way).max() * self.rng.scale(least, most)
        return np.where(other + step < 0, other - step, other + step)

    def tone_around(self, shape: Shape) -> np.ndarray:
        near = (shape.field > -3) & (shape.field < 1)
        return np.median(self.level[shape.box][near], axis=0) if near.any() else self.tone()

    def spot(self, margin: float = 0.2) -> np.ndarray:
        return self.extent * self.rng.numpy.uniform(margin, 1 - margin, 3) * self.long

    def direction(self) -> np.ndarray:
        way = self.rng.numpy.normal(size=3) * self.long
        return way / np.linalg.norm(way)

    def noise(self, grain: float, box: Box = ALL, fine_share: float = 0.0) -> np.ndarray:
        shape = self.truth[box].shape
        if fine_share:
            return self.rng.rough(shape, self.spacing, grain, fine_share)
        return self.rng.field(shape, self.spacing, grain)

    def offsets(self, centre: np.ndarray, box: Box = ALL) -> list[np.ndarray]:
        lines = [
            np.arange(n)[side] * size - at
            for n, side, size, at in zip(self.shape, box, self.spacing, centre, strict=True)
        ]
        return list(np.meshgrid(*(line.astype(np.float32) for line in lines), indexing="ij", sparse=True))

    def blob(
        self, centre: np.ndarray, radius: float, *, stretch: float = 1.6, lumps: float = 0.12, room: float = 0
    ) -> Shape:
        """About the distance from the surface of a lumpy ellipsoid."""
        rng, count = self.rng, int(self.long.sum())
        radii = radius * stretch ** rng.numpy.uniform(-0.6, 0.8, count)
        reach = radii.max() * (1.15 + 2 * lumps) + room + 4
        low = np.clip((centre - reach) / self.spacing, 0, np.array(self.shape) - 1).astype(int)
        box = tuple(map(slice, low, np.maximum(((centre + reach) / self.spacing).astype(int) + 2, low + 1)))
        turn = np.linalg.qr(rng.numpy.normal(size=(count, count)))[0]
        offsets, power = self.offsets(centre, box)[:count], rng.pick((2, 2, 2, 3))
        along = [
            sum(np.float32(t / r) * offset for t, offset in zip(row, offsets, strict=True))
            for row, r in zip(turn, radii, strict=True)
        ]
        norm = sum(np.abs(one) * one * one if power == 3 else one * one for one in along) ** np.float32(1 / power)
        bumps = lumps * self.noise(radius * rng.between(0.5, 1.1), box, rng.between(0.01, 0.5))
        return Shape(box, (np.float32(radius) * (1 - norm + bumps)).astype(np.float32))

    def beyond(self, centre: np.ndarray, distance: float) -> Shape:
        """All that lies past a plane, which is often one that the slice through the `centre` does not show."""
        is_hidden = self.long.all() and self.rng.odds(0.5)
        way = np.array([0, 0, self.rng.sign()]) if is_hidden else self.direction()
        return Shape(ALL, self.heights(centre, way) - np.float32(distance))

    def heights(self, centre: np.ndarray, way: np.ndarray) -> np.ndarray:
        """Above the plane through the `centre` that faces this `way`."""
        return np.asarray(sum(np.float32(share) * one for share, one in zip(way, self.offsets(centre), strict=True)))

    def balls(self, centres: np.ndarray, radii: np.ndarray, room: float = 3) -> Shape:
        field = np.full(self.shape, -room - 3, np.float32)
        _stamp(np.reshape(centres, (-1, 3)), radii.astype(float), room + 3.0, self.spacing, field)
        return Shape(ALL, field)

    def path(self, start: np.ndarray, heading: np.ndarray, length: float, step: float, bend: float) -> np.ndarray:
        """Points along a smooth curve that turns by about `bend` radians in all."""
        count = max(int(length / step), 2)
        turning = self.direction() + 0.7 * np.cumsum(self.rng.numpy.normal(size=(count, 3)), axis=0) / np.sqrt(
            count / 4
        )
        headings = (heading + np.cumsum(turning, axis=0) * bend / count) * self.long
        return start + np.cumsum(headings * step / (np.linalg.norm(headings, axis=1, keepdims=True) + 1e-6), axis=0)

    def paint(
        self,
        shape: Shape,
        tone: np.ndarray,
        label: int | None = None,
        *,
        soft: float = 0,
        slack: float | np.ndarray = 0,
    ) -> None:
        """`soft` fades the edge over that many millimetres, and the label reaches `slack` beyond it."""
        inside = shape.field > 0
        _blend(shape.field, soft, tone.astype(np.float32), self.level[shape.box])
        self.part[shape.box][inside] = min(self.parts, 255)
        self.parts += 1
        if label is not None:
            self.truth[shape.box][shape.field + slack > 0] = label


@numba.njit(cache=True)
def _stamp(centres: np.ndarray, radii: np.ndarray, room: float, spacing: np.ndarray, field: np.ndarray) -> None:
    for n in range(len(radii)):
        low, high = (centres[n] - radii[n] - room) / spacing, (centres[n] + radii[n] + room) / spacing + 1
        for z in range(max(int(low[0]), 0), min(int(high[0]), field.shape[0])):
            for y in range(max(int(low[1]), 0), min(int(high[1]), field.shape[1])):
                squared = (z * spacing[0] - centres[n, 0]) ** 2 + (y * spacing[1] - centres[n, 1]) ** 2
                for x in range(max(int(low[2]), 0), min(int(high[2]), field.shape[2])):
                    field[z, y, x] = max(
                        field[z, y, x], radii[n] - np.sqrt(squared + (x * spacing[2] - centres[n, 2]) ** 2)
                    )


@numba.njit(cache=True)
def _blend(field: np.ndarray, soft: float, tone: np.ndarray, level: np.ndarray) -> None:
    depth, height, width = field.shape
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                if field[z, y, x] < -5 - soft:
                    continue
                across = (field[min(z + 1, depth - 1), y, x] - field[max(z - 1, 0), y, x]) ** 2
                across += (field[z, min(y + 1, height - 1), x] - field[z, max(y - 1, 0), x]) ** 2
                across += (field[z, y, min(x + 1, width - 1)] - field[z, y, max(x - 1, 0)]) ** 2
                share = min(max(0.5 + field[z, y, x] / (0.55 * np.sqrt(across) + soft + 0.05), 0), 1)
                for channel in range(len(tone)):
                    level[z, y, x, channel] += share * (tone[channel] - level[z, y, x, channel])

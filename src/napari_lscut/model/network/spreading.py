"""What spreads from the gestures over a lattice's cells, whose means are far less noisy than single probes."""

from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_lscut._support.compiled import kernel
from napari_lscut.model.network.distances import swept_distances
from napari_lscut.model.network.lattice import Lattice

_WALKER_STEPS = 40
_TEXTURE_BINS = 20


class Cells:
    """`values` is (*probes, components), in units of a label's own spread. `own` and `others` mark cells."""

    def __init__(self, lattice: Lattice, values: np.ndarray, own: np.ndarray, others: np.ndarray) -> None:
        self._lattice, self._own, self._others = lattice, own, others & ~own
        self._count = cell_sums(lattice.inside.astype(np.float32))
        self._inside, self._values = self._count > 0, values
        self._means = np.stack([self.means(one) for one in np.moveaxis(values, 3, 0)])

    def means(self, by_probe: np.ndarray) -> np.ndarray:
        return cell_sums(by_probe * self._lattice.inside) / np.maximum(self._count, 1)

    def geodesics(self) -> tuple[np.ndarray, np.ndarray]:
        """The logs of the distances from its own and from the others, along paths that pay for changes alone."""
        costs = self._changes**2 / (self._changes + 1) + np.float32(0.02)
        own, others = (np.log(self._distances(marks, costs) + 0.2) for marks in (self._own, self._others))
        return own, others

    def travel(self, odds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As logs too, in the finest cell's sides. A step is cheap where the probes' `odds` speak for that side."""
        chance, found = 1 / (1 + np.exp(-2 * self.means(odds))), []
        for marks, toll in ((self._own, 1.02 - chance), (self._others, 0.02 + chance)):
            tolls = (toll + np.stack([np.roll(toll, -1, axis) for axis in range(3)])) / 2
            found.append(np.log(self._distances(marks, tolls * self._lengths) + 0.1))
        return found[0], found[1]

    def walker(self, guess: np.ndarray) -> np.ndarray:
        """About the chance that a random walk meets its own first. It starts from a `guess`, and stops early."""
        sides = np.ix_(*(np.float32(side / self._lattice.finest_side) for side in self._lattice.sides))
        volumes = sides[0] * sides[1] * sides[2]
        volumes = (volumes + np.stack([np.roll(volumes, -1, axis) for axis in range(3)])) / 2
        conductances = (
            volumes / self._lengths**2 * (0.003 + np.exp(-np.minimum(self._changes**2, 30) / 1.5)) * self._linked
        )
        chance = np.where(self._own | self._others, self._own, guess).astype(np.float32)
        steps = np.cumprod([1, *chance.shape[:0:-1]])[::-1].copy()
        _relax(
            conductances.astype(np.float32).reshape(3, -1), steps, (self._own | self._others).ravel(), chance.ravel()
        )
        return chance.clip(0, 1)

    def texture_odds(self, detail: np.ndarray) -> np.ndarray:
        """Of its own against the others, by the surroundings' mean and the size of their `detail`."""
        weights, code = _smoothed(self._count) + 1e-6, 0
        for values in (self._means[0], self.means(np.abs(detail))):
            wide = _smoothed(values * self._count) / weights
            low, high = np.quantile(wide[self._inside], (0.005, 0.995))
            bins = ((wide - low) * (_TEXTURE_BINS / (high - low + 1e-6))).clip(0, _TEXTURE_BINS - 1).astype(int)
            code = code * _TEXTURE_BINS + bins
        logs = []
        for marks in (self._own, self._others if self._others.any() else self._inside):
            counts = np.bincount(np.extract(marks, code), minlength=_TEXTURE_BINS**2).reshape(_TEXTURE_BINS, -1)
            logs.append(np.log(ndimage.gaussian_filter(counts / max(counts.sum(), 1), (1, 1.5)) + 1e-4).ravel())
        return (logs[0] - logs[1])[code]

    @cached_property
    def _changes(self) -> np.ndarray:
        """(3, *cells): to the next cell along each axis, as are `_lengths` and `_linked`."""
        steps = [np.roll(self._means, -1, axis) - self._means for axis in (1, 2, 3)]
        return np.sqrt(np.stack([(one**2).sum(axis=0) for one in steps]))

    @cached_property
    def _lengths(self) -> np.ndarray:
        lattice = self._lattice
        steps = [np.abs(np.diff(at, append=at[-1])) / lattice.finest_side for at in lattice.centres]
        return np.maximum(np.stack(np.broadcast_arrays(*np.ix_(*steps))), 0.3).astype(np.float32)

    @cached_property
    def _linked(self) -> np.ndarray:
        linked = np.stack([self._inside & np.roll(self._inside, -1, axis) for axis in range(3)])
        linked[0, -1] = linked[1, :, -1] = linked[2, :, :, -1] = False
        return linked

    def _distances(self, sources: np.ndarray, costs: np.ndarray) -> np.ndarray:
        return swept_distances(sources, np.where(self._linked, costs, 50).astype(np.float32).reshape(3, -1))


def cell_sums(values: np.ndarray) -> np.ndarray:
    values = values[::2] + values[1::2] if len(values) > 1 else values
    values = values[:, ::2] + values[:, 1::2]
    return values[..., ::2] + values[..., 1::2]


def _smoothed(values: np.ndarray) -> np.ndarray:
    return ndimage.uniform_filter(values, (1, 5, 5) if len(values) == 1 else 3, mode="constant")


@kernel
def _relax(conductances: np.ndarray, steps: np.ndarray, held: np.ndarray, chance: np.ndarray) -> None:
    """Conjugate gradients, which do not depend on the cells' order. The first round finds the residual."""
    count = len(chance)
    scale, residual, flow, way = np.zeros((4, count), np.float32)
    for axis in range(3):
        links, later = conductances[axis], scale[steps[axis] :]
        for i in range(len(later)):
            scale[i] += links[i]
            later[i] += links[i]
    for i in range(count):
        scale[i], way[i] = 0 if held[i] or scale[i] == 0 else 1 / scale[i], chance[i]
    error = 0.0
    for done in range(_WALKER_STEPS):
        for i in range(count):
            flow[i] = 0
        for axis in range(3):
            links, later, flow_later = conductances[axis], way[steps[axis] :], flow[steps[axis] :]
            for i in range(len(later)):
                flow[i] += links[i] * (way[i] - later[i])
            for i in range(len(later)):
                flow_later[i] += links[i] * (later[i] - way[i])
        curvature = 0.0
        for i in range(count):
            curvature += flow[i] * way[i]
        if done and (error < 1e-8 or curvature <= 0):
            return
        stride, before, error = np.float32(error / curvature if done else 1), error, 0.0
        for i in range(count):
            chance[i] += stride * way[i] if done else np.float32(0)
            residual[i] -= stride * flow[i]
            error += scale[i] * residual[i] ** 2
        turn = np.float32(error / before if done else 0)
        for i in range(count):
            way[i] = scale[i] * residual[i] + turn * way[i]

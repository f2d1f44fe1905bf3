"""A smooth multiplicative field, fitted together with the labels.

The field scales intensities above the image's darkest level, so an offset does not matter.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander

from napari_lscut._support.compiled import on_threads
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.intensity import Scaled
from napari_lscut.model.prepare.strokes import Painted, Strokes

_DEGREE = 4
_STEPS = 10
_STIFFNESS = 1e-4
_OVERSHOOT = 1.3  # alternating fits creep, and this halves the steps that they need
_FREEDOM = 5  # of the Student's t that keeps mixed voxels from pulling on the field
_MOST_LOG_GAIN = 1.5
_MOST_POINTS = 5000
_NEGLIGIBLE_VARIANCE = 0.03  # a field can always fit a little of the noise
# The correction is used if it narrows the typical label's strokes by this share.
WORTHWHILE = 0.1
_CLOSE_VERDICT = 0.02


@dataclass(frozen=True)
class Field:
    """The log of the gain is a polynomial: `terms[a, b, c, channel]` weighs Legendre's Pa(z)·Pb(y)·Pc(x)."""

    grid: Grid
    terms: np.ndarray
    dark: np.ndarray

    def corrected(self, values: np.ndarray) -> np.ndarray:
        """In place."""
        deep, high, wide = (axis.astype(np.float32) for axis in _polynomials(self.grid))
        planes = np.einsum("za,abcn->znbc", deep, self.terms).astype(np.float32)
        volume, dark = values.reshape(*self.grid.shape, -1), self.dark.astype(np.float32)

        def correct(z: int) -> None:
            gain = np.clip(high @ planes[z] @ wide.T, -_MOST_LOG_GAIN, _MOST_LOG_GAIN)
            volume[z] = (volume[z] - dark) * np.exp(-gain).transpose(1, 2, 0) + dark

        on_threads(correct, range(len(volume)))
        return values

    def benefit(self, values: Scaled, strokes: Strokes) -> float:
        """The log of the factor by which the correction narrows these strokes, noise aside."""
        plain = values.moments(strokes.mates)[0] - self.dark
        powers = _powers(self.grid)
        gain = _basis(self.grid, strokes.examples, powers) @ self.terms[tuple(powers.T)]
        flat = plain * np.exp(gain.mean(axis=0) - gain)
        return float(np.log(_usual_variance(plain) / _usual_variance(flat)).mean() / 2)


def verdict(benefits: Sequence[float]) -> float:
    """To hold against WORTHWHILE. Shading is shared, so one label's gain alone does not count."""
    return float(min(np.median(benefits), np.mean(benefits)))


def fit_field(values: Scaled, dark: np.ndarray, grid: Grid, labels: Sequence[Strokes], remoteness: np.ndarray) -> Field:
    """Fits flat places of the grid's sample. `remoteness` is (sample, labels), a cost for each label there."""
    tried = np.arange(0, len(grid.sample), 1 + len(grid.sample) // (2 * _MOST_POINTS + 1))
    means, variances = values.moments(grid.shifted(grid.sample[tried], grid.near))
    flat = variances.sum(axis=1) <= np.median(variances.sum(axis=1))
    thinned = [slice(None, None, 1 + len(strokes.examples) // 300) for strokes in labels]
    painted = [strokes.examples[some] for strokes, some in zip(labels, thinned, strict=True)]
    own = [values.moments(strokes.mates[some])[0] for strokes, some in zip(labels, thinned, strict=True)]
    # Points are the flat places and then the strokes, whose labels are known.
    free, label_of = int(flat.sum()), np.repeat(np.arange(len(labels)), [len(voxels) for voxels in painted])
    points = np.concatenate([means[flat], *own]) - dark
    known = np.eye(len(labels))[:, label_of]
    powers = _powers(grid)
    basis = _basis(grid, np.concatenate([grid.sample[tried[flat]], *painted]), powers)
    level = basis[:free].mean(axis=0)
    basis -= level
    far = np.ascontiguousarray(remoteness[tried[flat]].T)

    terms, shares = np.zeros((len(powers), points.shape[1])), np.ones((len(labels), 1))
    for step in range(_STEPS):
        now = points * np.exp(-np.clip(basis @ terms, -_MOST_LOG_GAIN, _MOST_LOG_GAIN))
        groups = np.split(now[free:], np.cumsum([len(voxels) for voxels in painted[:-1]]))
        centre = np.array([np.median(group, axis=0) for group in groups])
        variance = np.array([group.var(axis=0) for group in groups]) + 0.02
        misfit: Any = (
            1
            + sum((now[:, n] - centre[:, n, None]) ** 2 / variance[:, n, None] for n in range(now.shape[1])) / _FREEDOM
        )
        costs = (_FREEDOM + now.shape[1]) / 2 * np.log(misfit[:, :free]) + far
        costs += np.log(variance).sum(axis=1, keepdims=True) / 2 - np.log(shares)
        belief = np.exp(costs.min(axis=0) - costs)
        belief /= belief.sum(axis=0)
        shares = belief.mean(axis=1, keepdims=True) + 1e-4
        # The strokes lead at first. Then they step back, so that they can judge the result.
        trust = (0.3 if step < 3 else 0.06) * free / len(label_of)
        pull = np.hstack([belief, trust * known]) / misfit
        if step > 1:
            centre = pull @ now / pull.sum(axis=1, keepdims=True)
        for n in range(now.shape[1]):
            weight = (centre[:, n] ** 2 / variance[:, n]) @ pull
            residual = (centre[:, n] / variance[:, n]) @ pull * now[:, n] - weight
            stiffness = (weight.sum() + 1e-9) * _STIFFNESS * (powers.sum(axis=1) ** 2 + 1)
            normal = basis.T @ (basis * weight[:, None]) + np.diag(stiffness)
            terms[:, n] += _OVERSHOOT * np.linalg.solve(normal, basis.T @ residual - stiffness * terms[:, n])

    terms[0] -= level @ terms
    cube = np.zeros((_DEGREE + 1,) * 3 + (points.shape[1],))
    cube[tuple(powers.T)] = terms
    return Field(grid, cube, dark)


def _usual_variance(values: np.ndarray) -> np.ndarray:
    """Without the tails, where corrective strokes fall."""
    return np.clip(values, *np.quantile(values, [0.12, 0.88], axis=0)).var(axis=0) + _NEGLIGIBLE_VARIANCE


def _polynomials(grid: Grid) -> list[np.ndarray]:
    return [legvander(np.linspace(-1, 1, length), _DEGREE) for length in grid.shape]


def _powers(grid: Grid) -> np.ndarray:
    ranges = [range(min(_DEGREE + 1, length)) for length in grid.shape]
    return np.array([powers for powers in itertools.product(*ranges) if sum(powers) <= _DEGREE])


def _basis(grid: Grid, voxels: np.ndarray, powers: np.ndarray) -> np.ndarray:
    deep, high, wide = (
        axis[:, power][at]
        for axis, at, power in zip(_polynomials(grid), grid.positions(voxels).T, powers.T, strict=True)
    )
    return deep * high * wide


class Shading:
    """Whether to correct a scan's shading, and whether that choice still stands after an edit.

    `values` are in units of the strokes' spread. `remoteness` is (the grid's sample, labels), a cost for each.
    """

    def __init__(
        self, values: Scaled, dark: np.ndarray, grid: Grid, painted: Painted, remoteness: np.ndarray, forced: bool
    ) -> None:
        self._values, self._first, self._forced = values, dict(painted), forced
        self._field = fit_field(values, dark, grid, list(painted.values()), remoteness)
        self._benefits = {label: self._field.benefit(values, strokes) for label, strokes in painted.items()}
        self.corrects = forced or verdict(list(self._benefits.values())) > WORTHWHILE

    def corrected(self) -> np.ndarray:
        return self._field.corrected(self._values.scale.apply(self._values.pixels))

    def stands(self, painted: Painted) -> bool:
        edited = {label: painted[label] for label, first in self._first.items() if painted[label] is not first}
        if self._forced or not edited:
            return True
        benefits = self._benefits | {label: self._field.benefit(self._values, edited[label]) for label in edited}
        margin = verdict(list(benefits.values())) - WORTHWHILE
        return (margin if self.corrects else -margin) > _CLOSE_VERDICT

"""The table of the network's features, and what they are computed from. The weights are stored with their names."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from napari_lscut._support.compiled import kernel
from napari_lscut.model.network.distances import Geodesics, straight_distances
from napari_lscut.model.network.lattice import Lattice
from napari_lscut.model.network.layout import Layout
from napari_lscut.model.network.likelihood import Likelihood
from napari_lscut.model.network.prompts import NO_VOXELS, Prompts
from napari_lscut.model.network.spreading import Cells
from napari_lscut.model.network.views import BinnedView

# Features of probes and cells are kept in one byte, as this many steps to the unit.
STEPS = 32
LIMIT = 127 / STEPS
# A prior's log-odds, for each unit of its feature.
PRIOR_UNIT = 2.0
_MOST_COUNTED = 20_000


class Inputs(NamedTuple):
    """`plain` and `blurred` have a row of features for each bin of that view, and the codes are each probe's bin.

    `probes` and `cells` are the lattice's, with the features last.
    """

    plain: Any
    blurred: Any
    plain_codes: Any
    blurred_codes: Any
    probes: Any
    cells: Any


class _Appearance:
    """How each bin of one view looks, for one label."""

    def __init__(self, view: BinnedView, likelihood: Likelihood, own: int, at: "_Evidence") -> None:
        self.view, self._likelihood, self._own, self._at = view, likelihood, own, at
        self.codes = view.code.take(at.lattice.probes)

    @cached_property
    def contrast(self) -> np.ndarray:
        """(bins, components), from the label's peak."""
        unit = np.maximum(0.7 * self._likelihood.deviations[self._own], 0.7 * self._at.prompts.views.noise)
        return (self.view.value - self._likelihood.peaks[self._own]) / unit

    def component(self, number: int) -> Any:
        return _squeezed(self.contrast[:, number]) if number < self.contrast.shape[1] else 0

    @cached_property
    def against_rivals(self) -> np.ndarray:
        return _squeezed(np.subtract(*self._own_and_best_rival(self._likelihood.logs)))

    def against_image(self) -> np.ndarray:
        return _squeezed(self._likelihood.logs[self._own] - self._likelihood.image_logs)

    def against_classes(self) -> np.ndarray:
        return _squeezed(np.subtract(*self._own_and_best_rival(self._likelihood.class_logs)))

    def nearer_peak(self) -> np.ndarray:
        own, rival = self._own_and_best_rival(-self._likelihood.distances)
        return 2 * (own - rival) / (0.5 - own - rival)

    def in_last_result(self) -> Any:
        own, rest = self._at.last_samples
        return self._ratio(self.codes.take(own), self.codes.take(rest))

    def in_newest_gesture(self) -> Any:
        """Against the side of the last result that it would take voxels from."""
        at, newest = self._at, self._at.prompts.newest
        if not newest:
            return 0
        return at.sign * self._ratio(self.view.code[newest.voxels], self.codes.take(at.last_samples[at.sign > 0]))

    def _ratio(self, codes: np.ndarray, others: np.ndarray) -> Any:
        if not (len(codes) and len(others)):
            return 0
        return _squeezed(np.subtract(*Likelihood(self.view, [codes, others]).logs))

    def _own_and_best_rival(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rivals = np.delete(scores, self._own, axis=0) if len(scores) > 1 else scores
        return scores[self._own], rivals.max(axis=0)


class _Marks:
    """Some voxels, on the lattice."""

    def __init__(self, voxels: np.ndarray, at: "_Evidence") -> None:
        self.voxels, self.count, self._at, self._nearest = voxels, len(voxels), at, at.lattice.nearest(voxels)

    @cached_property
    def probes(self) -> np.ndarray:
        probes = np.zeros(self._at.lattice.shape, bool)
        probes[self._nearest] = True
        return probes

    @cached_property
    def cells(self) -> np.ndarray:
        cells = np.zeros(self._at.lattice.cell_shape, bool)
        cells[tuple(index // 2 for index in self._nearest)] = True
        return cells

    @cached_property
    def distance(self) -> Any:
        lattice = self._at.lattice
        if not self.count:
            return LIMIT
        return np.log(straight_distances(self.cells, lattice.centres) / lattice.finest_side + 0.5) - 1.5

    @cached_property
    def geodesic(self) -> Any:
        """The log of that distance."""
        if not self.count:
            return 0.0
        distances = self._at.geodesics.distances(self.probes)
        return np.log(np.add(distances, 0.3, out=distances), out=distances)


class _Evidence:
    """What the prompts say of one label, on its lattice."""

    own: _Marks
    others: _Marks
    newest: _Marks
    sign: int

    def __init__(self, prompts: Prompts, label: int, lattice: Lattice) -> None:
        self.prompts, self.label, self.lattice = prompts, label, lattice
        views, newest, self._outlines = prompts.views, prompts.newest, prompts.outlines.get(label, ())
        plain, blurred, own = prompts.likelihoods(label)
        self.plain = _Appearance(views.plain, plain, own, self)
        self.blurred = _Appearance(views.blurred, blurred, own, self)
        self.geodesics = Geodesics(views.blurred.value / (0.7 * views.noise), self.blurred.codes, lattice.inside)
        others = [voxels for other, voxels in prompts.marks.items() if other != label]
        self.own = _Marks(prompts.marks.get(label, NO_VOXELS), self)
        self.others = _Marks(np.concatenate([NO_VOXELS, *others, *(one.surround for one in self._outlines)]), self)
        self.newest = _Marks(newest.voxels if newest else NO_VOXELS, self)
        self.sign = 0 if not newest else 1 if newest.label == label else -1

    def strokes(self) -> np.ndarray:
        strokes = self.prompts.strokes.get(self.label)
        own = _Marks(strokes.voxels, self) if strokes and self._outlines else self.own
        painted = own.probes.view(np.int8) * np.int8(2 if strokes else 0)
        return painted - self.others.probes.view(np.int8) * np.int8(2)

    def clicks(self) -> Any:
        clicks = {label: one.clicks for label, one in self.prompts.strokes.items() if len(one.clicks)}
        return sum((2 if label == self.label else -2) * _Marks(one, self).cells for label, one in clicks.items())

    @cached_property
    def last(self) -> np.ndarray | None:
        last = self.prompts.last
        return None if last is None else (last.take(self.lattice.probes) == self.label) & self.lattice.inside

    @cached_property
    def last_samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Probes within the label's last result, and outside it."""
        if self.last is None:
            return NO_VOXELS, NO_VOXELS
        own, rest = np.flatnonzero(self.last), np.flatnonzero(self.lattice.inside & ~self.last)
        return own[:: 1 + 2 * (len(own) // _MOST_COUNTED)], rest[:: 1 + 2 * (len(rest) // _MOST_COUNTED)]

    def last_by_cell(self) -> Any:
        return 0 if self.last is None else self.last[::2, ::2, ::2]

    def prior(self) -> Any:
        prior = self.prompts.priors.get(self.label)
        return 0 if prior is None else prior.take(self.lattice.probes) / PRIOR_UNIT

    @cached_property
    def outlined(self) -> tuple[Any, Any, Any]:
        """By probe, inside or outside on an outlined slice. By cell and in radii of the nearest slice's outline, the
        depth within it as if it went on through the slices, and the distance from that slice."""
        lattice = self.lattice
        if not self._outlines:
            return 0, 0, 0
        sides = np.zeros(lattice.shape, np.float32)
        depths, gaps = np.zeros(lattice.cell_shape), np.full(lattice.cell_shape, np.inf)
        for outline in self._outlines:
            across = lattice.axes.index(outline.axis)
            within = [np.zeros(1, int) if axis == across else at for axis, at in enumerate(lattice.padded)]
            area = outline.area.transpose(lattice.axes)[np.ix_(*within)]
            plane = int(lattice.places[across][outline.index] + 0.5)
            np.moveaxis(sides, across, 0)[plane] = 4.0 * area.squeeze(across) - 2
            cells = area[::2, ::2, ::2]
            centres = [at[:length] for at, length in zip(lattice.centres, cells.shape, strict=True)]
            depth = straight_distances(~cells, centres) - straight_distances(cells, centres)
            gap = self.along(
                across, np.abs(lattice.centres[across] - outline.index * lattice.grid.spacing[outline.axis])
            )
            nearer = gap / outline.radius < gaps
            depths, gaps = np.where(nearer, depth / outline.radius, depths), np.minimum(gap / outline.radius, gaps)
        return sides, np.arcsinh(2 * depths), 2 - np.arcsinh(2 * gaps)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.own.voxels, self.others.voxels, self.lattice)

    def in_sides(self, length: Any) -> Any:
        """On the scale of the straight distances."""
        return np.log(length / self.lattice.finest_side) - 1.5

    def clearance(self) -> float:
        """How far its gestures lie from the others, as a rule."""
        return float(self.others.distance[self.own.cells].mean()) if self.others.count else LIMIT

    @cached_property
    def cells(self) -> Cells:
        values = self.blurred.contrast.astype(np.float32)[self.blurred.codes] * np.float32(0.7)
        return Cells(self.lattice, values, self.own.cells, self.others.cells)

    @cached_property
    def cell_geodesics(self) -> tuple[np.ndarray, np.ndarray]:
        return self.cells.geodesics()

    @cached_property
    def travel(self) -> tuple[np.ndarray, np.ndarray]:
        return self.cells.travel(self.blurred.against_rivals.astype(np.float32)[self.blurred.codes])

    def walker(self) -> np.ndarray:
        chance = self.cells.walker(1 / (1 + np.exp(2 * (self.own.distance - self.others.distance))))
        return np.log((chance + 0.02) / (1.02 - chance)) / 1.5

    def texture(self) -> np.ndarray:
        plain, blurred = (one.view.value[:, 0][one.codes] for one in (self.plain, self.blurred))
        return _squeezed(self.cells.texture_odds(plain - blurred))

    def side(self, axis: int) -> Any:
        lattice = self.lattice
        return (
            0 if lattice.shape[axis] == 1 else self.along(axis, 1.5 * np.log(lattice.sides[axis] / lattice.finest_side))
        )

    def stride(self, axis: int) -> np.ndarray:
        return self.along(axis, np.log(self.lattice.strides[axis]))

    @staticmethod
    def along(axis: int, values: np.ndarray) -> np.ndarray:
        return values.reshape([-1 if other == axis else 1 for other in range(3)])


def _if_marked(feature: Callable[[_Evidence], Any], *, against_others: bool = False) -> Callable[[_Evidence], Any]:
    return lambda at: feature(at) if at.own.count and (at.others.count or not against_others) else 0


# Each feature gives an array, or one number for all of it. Those of a view are also known at every voxel.
FEATURES: dict[str, dict[str, Callable[[_Evidence], Any]]] = {
    "plain": {
        "rank": lambda at: 4 * at.plain.view.place[:, 0] / at.plain.view.bins[0] - 2,
        "contrast": lambda at: at.plain.component(0),
        "second contrast": lambda at: at.plain.component(1),
        "third contrast": lambda at: at.plain.component(2),
        "likelihood": lambda at: at.plain.against_rivals,
        "nearer peak": lambda at: at.plain.nearer_peak(),
        "class likelihood": lambda at: at.plain.against_classes(),
        "last likelihood": lambda at: at.plain.in_last_result(),
    },
    "blurred": {
        "intensity": lambda at: 3 * at.blurred.view.value[:, 0],
        "contrast": lambda at: at.blurred.component(0),
        "distance from peak": lambda at: np.log1p((at.blurred.contrast**2).sum(axis=1)) / 2 - 1,
        "likelihood": lambda at: at.blurred.against_rivals,
        "nearer peak": lambda at: at.blurred.nearer_peak(),
        "likelihood against image": lambda at: at.blurred.against_image(),
        "last likelihood": lambda at: at.blurred.in_last_result(),
        "newest likelihood": lambda at: at.blurred.in_newest_gesture(),
    },
    "probes": {
        "outside": lambda at: ~at.lattice.inside,
        "strokes": lambda at: at.strokes(),
        "outline": lambda at: at.outlined[0],
        "last result": lambda at: 0 if at.last is None else at.last.view(np.int8) * np.int8(2) - np.int8(1),
        "prior": lambda at: at.prior(),
        "geodesic": lambda at: at.own.geodesic / 1.5 - 1.5 if at.own.count else 0,
        "geodesic margin": lambda at: at.others.geodesic - at.own.geodesic if at.own.count and at.others.count else 0,
        "newest geodesic": lambda at: np.maximum(4 - at.newest.geodesic, 0) * (0.7 * at.sign),
    },
    "cells": {
        "own marks": lambda at: at.own.cells,
        "other marks": lambda at: at.others.cells,
        "newest marks": lambda at: at.newest.cells,
        "last result": lambda at: at.last_by_cell(),
        "clicks": lambda at: at.clicks(),
        "own distance": lambda at: at.own.distance,
        "other distance": lambda at: at.others.distance,
        "newest distance": lambda at: at.sign * (LIMIT - at.newest.distance) / 1.6,
        "outline depth": lambda at: at.outlined[1],
        "outline distance": lambda at: at.outlined[2],
        "depth of cell": lambda at: at.side(0),
        "height of cell": lambda at: at.side(1),
        "width of cell": lambda at: at.side(2),
        "stride in depth": lambda at: at.stride(0),
        "stride in height": lambda at: at.stride(1),
        "stride in width": lambda at: at.stride(2),
        "flat": lambda at: at.lattice.is_flat,
        "has background": lambda at: at.prompts.background is not None,
        "has last result": lambda at: at.last is not None,
        "has prior": lambda at: at.label in at.prompts.priors,
        "newest sign": lambda at: at.sign,
        "own paint": lambda at: np.log1p(at.own.count) / 2 - 2,
        "other paint": lambda at: np.log1p(at.others.count) / 2 - 2,
        "labels": lambda at: np.log(min(max(len(at.prompts.marks), 1), 10)) - 1,
        "deviation": _if_marked(lambda at: 2 * np.log(at.layout.deviations() + 0.5) - 2),
        "distance from middle": _if_marked(lambda at: 1.5 * np.log(at.layout.from_middle() / at.layout.gap)),
        "distance in radii": _if_marked(lambda at: at.own.distance - at.in_sides(at.layout.radius)),
        "distance in clearances": _if_marked(lambda at: at.own.distance - at.clearance(), against_others=True),
        "radius": _if_marked(lambda at: at.in_sides(at.layout.radius)),
        "radius against scan": _if_marked(lambda at: np.log(at.layout.radius / at.layout.extent) + 2.5),
        "radius against others": _if_marked(lambda at: np.log(at.layout.radius / at.layout.other_radius) + 0.7),
        "flatness": _if_marked(lambda at: np.log(at.layout.axes[0] / at.layout.axes[2]) + 1.5),
        "narrowness": _if_marked(lambda at: np.log(at.layout.axes[1] / at.layout.axes[2]) + 1),
        "hollow": _if_marked(lambda at: 2 * at.layout.hollow / at.layout.radius - 1),
        "gap": _if_marked(lambda at: np.log(at.layout.gap / at.layout.radius) - 0.5),
        "others to one side": _if_marked(lambda at: 3 * at.layout.one_sidedness - 1.5),
        "geodesic of means": _if_marked(lambda at: at.cell_geodesics[0] / 1.2 - 0.5),
        "margin of means": _if_marked(lambda at: -np.subtract(*at.cell_geodesics), against_others=True),
        "travel": _if_marked(lambda at: at.travel[0] / 1.5 - 0.5),
        "travel margin": _if_marked(lambda at: -np.subtract(*at.travel) / 1.5, against_others=True),
        "walker": _if_marked(lambda at: at.walker(), against_others=True),
        "texture likelihood": _if_marked(lambda at: at.texture()),
    },
}


def feature_names() -> list[str]:
    return [f"{group}: {name}" for group, features in FEATURES.items() for name in features]


def network_inputs(prompts: Prompts, label: int, lattice: Lattice) -> Inputs:
    at = _Evidence(prompts, label, lattice)

    def by_bin(group: str, view: BinnedView) -> np.ndarray:
        columns = [np.broadcast_to(feature(at), len(view.share)) for feature in FEATURES[group].values()]
        return np.stack(columns, axis=1, dtype=np.float32).clip(-LIMIT, LIMIT)

    def in_bytes(group: str, shape: tuple[int, ...]) -> np.ndarray:
        found = np.zeros((*shape, len(FEATURES[group])), np.int8)
        for column, feature in enumerate(FEATURES[group].values()):
            if np.ndim(values := feature(at)) or values:
                whole = values if np.shape(values) == shape else np.broadcast_to(values, shape)
                _quantise(np.require(whole, np.float32, ["C", "W"]).ravel(), column, found)
        return found

    tables = by_bin("plain", prompts.views.plain), by_bin("blurred", prompts.views.blurred)
    dense = in_bytes("probes", lattice.shape), in_bytes("cells", lattice.cell_shape)
    return Inputs(*tables, at.plain.codes, at.blurred.codes, *dense)


def _squeezed(values: np.ndarray) -> np.ndarray:
    return np.arcsinh(values / 1.5).clip(-3, 3)


@kernel
def _quantise(values: np.ndarray, column: int, found: np.ndarray) -> None:
    steps, flat, stride = np.empty(len(values), np.int8), found.ravel()[column:], np.uint64(found.shape[3])
    for i in range(len(values)):
        step = np.rint(values[i] * np.float32(STEPS))
        step = step if step < 127 else np.float32(127)
        steps[i] = np.int32(step if step > -127 else np.float32(-127))
    for i in range(len(values)):
        flat[np.uint64(i) * stride] = steps[i]

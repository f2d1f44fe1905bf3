"""A scene and its strokes as the network sees them, with a sample of voxels to be scored on."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_lscut._support.progress import silent
from napari_lscut._support.settings import Settings
from napari_lscut.engine.setup.inputs import Inputs
from napari_lscut.engine.setup.scan import Scan
from napari_lscut.engine.setup.seeds import SparseSeeds
from napari_lscut.engine.solve.region import Region
from napari_lscut.model.learned.evidence import Evidence, NetworkInputs, gather_evidence
from napari_lscut.model.learned.image_features.extraction import ImageFeatures
from napari_lscut.model.learned.operators import Sparse
from napari_lscut.model.prepare.strokes import Painted
from training import users
from training.scenes.canvas import Scene
from training.scenes.random import RandomGenerator

_SAMPLES = 3600
_STEP = np.float32(1 / 32)


class Tally(NamedTuple):
    """For a correction of `label`: the sampled voxels' labels `before` it, and by label the two halves of its Dice."""

    label: int
    before: np.ndarray
    overlaps: np.ndarray
    sizes: np.ndarray


class Example(NamedTuple):
    """Each sampled voxel has `features` and a `truth` from 0, and stands for `weight` voxels. Features are bytes.

    `spread` brings the nodes to those voxels, and `scored` marks the labels that are no background.
    """

    inputs: NetworkInputs
    features: np.ndarray
    spread: Sparse
    truth: np.ndarray
    weight: np.ndarray
    scored: np.ndarray
    tally: Tally | None = None


def packed(features: np.ndarray) -> np.ndarray:
    return np.rint(features / _STEP).clip(-127, 127).astype(np.int8)


def unpacked(features: np.ndarray) -> np.ndarray:
    return np.multiply(features, _STEP, dtype=np.float32)


class PreparedScene:
    """One scene, made ready as the engine would, for any number of sets of strokes."""

    def __init__(self, rng: RandomGenerator, scene: Scene, *, as_shipped: bool = False) -> None:
        self.rng, self.scene = rng, scene
        mask = None if scene.truth.all() else scene.truth > 0
        self._settings = Settings(
            bias="auto"
            if as_shipped or rng.odds(0.25 if scene.background and scene.truth.max() < 5 else 0.8)
            else "off"
        )
        inputs = Inputs(scene.image, scene.spacing.tolist(), mask, 3, None, None, {}, self._settings)
        self.scan = Scan(inputs, scene.truth.shape)
        self.grid, self._image = self.scan.grid, Region.overview(self.scan).image
        self.truth = self.crop(scene.truth)
        self.scored = np.arange(1, scene.truth.max() + 1) != scene.background
        # Fewer cells and nodes than users get, since their scans are larger than these.
        flat = min(self.grid.shape) == 1
        self._cells = None if as_shipped else rng.scale(15_000, 100_000) if flat else rng.scale(25_000, 130_000)
        most = rng.scale(3000, 7500) if flat else rng.scale(4000, 10_500)
        self._nodes = None if as_shipped else min(most, 26_000 / len(self.scored))
        self.image_features: ImageFeatures | None = None
        self.painted: Painted = {}

    @cached_property
    def zones(self) -> np.ndarray:
        """By label: on a border, near one, or far from any."""
        border = np.zeros(self.truth.shape, bool)
        for axis in range(3):
            sides, marks = np.moveaxis(self.truth, axis, 0), np.moveaxis(border, axis, 0)
            differs = (sides[1:] != sides[:-1]) & (sides[1:] > 0) & (sides[:-1] > 0)
            marks[1:] |= differs
            marks[:-1] |= differs
        near = ndimage.maximum_filter(
            border, np.ceil(max(self.grid.shape) / 7 * self.grid.finest / self.grid.spacing).astype(int)
        )
        return (self.truth.astype(np.int16) * 3 + border + near.view(np.uint8)).ravel() * (self.truth.ravel() > 0)

    def crop(self, array: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self.scan.frame.crop(array))

    def paste(self, array: np.ndarray) -> np.ndarray:
        return self.scan.output(array)

    def evidence(self, seeds: np.ndarray) -> Evidence:
        self.painted = self.scan.read(SparseSeeds.of(seeds))
        self.image_features = self.image_features or ImageFeatures(
            self._image, self.painted, self._settings, silent, self._cells
        )
        return gather_evidence(
            self.grid, self.image_features.views, self.image_features.paths, list(self.painted.values()), self._nodes
        )

    def sample(self, zones: np.ndarray, samples: int) -> tuple[np.ndarray, np.ndarray]:
        """Unpainted voxels, equally many from each zone but 0, and how many each stands for."""
        zones = zones.copy()
        for strokes in self.painted.values():
            zones[strokes.voxels] = 0
        order, sizes = np.argsort(zones, kind="stable"), np.bincount(zones)
        each = samples // max(np.count_nonzero(sizes[1:]), 1)
        groups = [group for group in np.split(order, np.cumsum(sizes))[1:] if len(group)]
        taken = [
            group[
                ((np.arange(n := min(each, len(group))) + self.rng.numpy.random(n)) * (len(group) / n))
                .astype(int)
                .clip(0, len(group) - 1)
            ]
            for group in groups
        ]
        weights = [
            np.full(len(some), len(group) / len(some), np.float32) for some, group in zip(taken, groups, strict=True)
        ]
        return np.concatenate(taken), np.concatenate(weights)

    def example(self, seeds: np.ndarray, samples: int = _SAMPLES) -> Example:
        evidence = self.evidence(seeds)
        voxels, weight = self.sample(self.zones, samples)
        inputs = evidence.inputs._replace(by_both=packed(evidence.inputs.by_both))
        features, truth = packed(evidence.features.at(voxels)), self.truth.ravel()[voxels] - 1
        return Example(inputs, features, evidence.lattice.spread_to(voxels), truth, weight, self.scored)


def first_examples(rng: RandomGenerator, scene: Scene, *, wider: bool) -> Iterator[Example]:
    prepared = PreparedScene(rng, scene)
    for _ in range(3):
        seeds = users.paint(rng, scene, wider=wider)
        if len(np.unique(seeds[seeds > 0])) == scene.truth.max() and (seeds > 0).sum() < 0.8 * (scene.truth > 0).sum():
            yield prepared.example(seeds)

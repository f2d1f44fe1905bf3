"""From the network's outputs on the lattice to a score for each label at every voxel."""

from collections.abc import Callable

import numpy as np

from napari_lscut._support.compiled import in_chunks, inlined, kernel
from napari_lscut._support.simd import SIMD_WIDTH, blended_dot
from napari_lscut.model.network.features import LIMIT, PRIOR_UNIT, VOXEL_GROUPS, VoxelFeatures
from napari_lscut.model.network.prompts import NO_VOXELS, Prompts

# The score of a voxel outside the mask, or beyond an outline on its slice.
NEVER = np.float32(-1000)
_SCORES_AT_ONCE = 2**18
# A node's weights: one vector for each table, and then those of the constant, the last result and the prior.
_CONSTANT = SIMD_WIDTH * len(VOXEL_GROUPS)
_NODE = _CONSTANT + 3
_NO_PRIOR = np.empty(0, np.float32)


class PriorScores:
    """The priors as they are, where no gesture has more to say."""

    def __init__(self, prompts: Prompts) -> None:
        self.prompts, self.width = prompts, prompts.grid.shape[2]
        # Against a background, a prior is the whole margin. Two rivals' priors both tell the same, so each counts half.
        self._prior_share = np.float32(1 if prompts.background else 0.5)

    def at(self, span: slice, wanted: np.ndarray) -> np.ndarray:
        """(labels, voxels), for a `span` of whole lines of `width` voxels. Only the `wanted` ones need be right."""
        found = np.zeros((len(self.prompts.labels), len(wanted)), np.float32)
        for row, label in zip(found, self.prompts.labels, strict=True):
            row += self._prior_share * self.prompts.priors[label][span] if label in self.prompts.priors else 0
        return found

    def in_spans(self, function: Callable[[slice, np.ndarray], None], wanted: np.ndarray) -> None:
        """Calls `function` with each span of the grid and its scores."""

        def call(start: int, stop: int) -> None:
            span = slice(start * self.width, stop * self.width)
            function(span, self.at(span, wanted.ravel()[span]))

        in_chunks(call, wanted.size // self.width, size=_SCORES_AT_ONCE // (self.width * len(self.prompts.labels)))

    def margins(self, label: int) -> np.ndarray:
        """For each voxel, the label's score less its best rival's."""
        position, found = self.prompts.labels.index(label), np.empty(self.prompts.grid.inside.size, np.float32)

        def subtract(span: slice, scores: np.ndarray) -> None:
            found[span], scores[position] = scores[position], -np.inf
            found[span] -= scores.max(axis=0)

        self.in_spans(subtract, self.prompts.grid.inside)
        return found


class Scores(PriorScores):
    """It keeps only what lies on the lattice, and works out voxels when they are asked for."""

    def __init__(self, prompts: Prompts, features: VoxelFeatures, outputs: np.ndarray) -> None:
        super().__init__(prompts)
        lattice, self._features = features.lattice, features
        # Axes of length 1 come first, so that lines of voxels are long.
        order = np.argsort(np.array(prompts.grid.shape) > 1, kind="stable")
        self._places = tuple(lattice.places[axis].astype(np.float32) for axis in order)
        self.width, shape = len(self._places[2]), [lattice.shape[axis] for axis in order]
        columns = [SIMD_WIDTH * number + np.arange(one.shape[2]) for number, one in enumerate(features.tables)]
        self._weights = np.zeros((len(outputs), *shape, _NODE), np.float32)
        self._weights[..., np.r_[*columns, _CONSTANT:_NODE]] = outputs.reshape(len(outputs), *shape, -1)
        if prompts.priors:
            self._weights *= np.float32(1 - prompts.trust)
            self._weights[..., -1] += prompts.trust * self._prior_share * PRIOR_UNIT
        self._barred = [
            np.sort(np.concatenate([NO_VOXELS, *(one.beyond for one in own.outlines)]))
            for own in prompts.painted.values()
        ]

    def at(self, span: slice, wanted: np.ndarray) -> np.ndarray:
        prompts, (_, codes, tables) = self.prompts, self._features
        found, codes = np.empty((len(prompts.labels), len(wanted)), np.float32), tuple(code[span] for code in codes)
        strides = tuple(table.shape[2] for table in tables)
        for position, label in enumerate(prompts.labels):
            last = np.empty(0, bool) if prompts.last is None else prompts.last[span] == label
            given = last, prompts.priors.get(label, _NO_PRIOR)[span], wanted
            weights, own = self._weights[position], tuple(table[position].ravel() for table in tables)
            lines = weights.reshape(*weights.shape[:2], -1)
            _score(span.start // self.width, lines, self._places, codes, own, strides, *given, found[position])
            barred = self._barred[position]
            found[position, barred[slice(*np.searchsorted(barred, (span.start, span.stop)))] - span.start] = NEVER
        return found

    def bar(self, label: int, voxels: np.ndarray) -> None:
        position = self.prompts.labels.index(label)
        self._barred[position] = np.union1d(self._barred[position], voxels)


@inlined
def _blend_line(volume: np.ndarray, z: np.float32, y: np.float32, line: np.ndarray) -> None:
    z0, y0 = int(z), int(y)
    z1, y1 = min(z0 + 1, volume.shape[0] - 1), min(y0 + 1, volume.shape[1] - 1)
    dz, dy = np.float32(z - z0), np.float32(y - y0)
    a, b, c, d = volume[z0, y0], volume[z0, y1], volume[z1, y0], volume[z1, y1]
    for n in range(len(a)):
        near, far = a[n] + dy * (b[n] - a[n]), c[n] + dy * (d[n] - c[n])
        line[n] = near + dz * (far - near)


@kernel
def _score(
    start: int,
    weights: np.ndarray,
    places: tuple[np.ndarray, ...],
    codes: tuple[np.ndarray, ...],
    tables: tuple[np.ndarray, ...],
    strides: tuple[int, ...],
    last: np.ndarray,
    prior: np.ndarray,
    wanted: np.ndarray,
    found: np.ndarray,
) -> None:
    """Indices are unsigned, which spares numba a test for each."""
    (plain, blurred, surroundings, cells), (a, b, c, d) = codes, strides
    height, across, line = len(places[1]), places[2], np.zeros(weights.shape[2] + _NODE, np.float32)
    for first in range(0, len(found), len(across)):
        used = 0
        for x in range(len(across)):
            found[np.uint64(first + x)] = NEVER
            used += wanted[np.uint64(first + x)]
        if not used:
            continue
        z, y = divmod(start + first // len(across), height)
        _blend_line(weights, places[0][z], places[1][y], line)
        for x in range(len(across)):
            i, node = np.uint64(first + x), int(across[x])
            if not wanted[i]:
                continue
            near, share = node * _NODE, across[x] - np.float32(node)
            rows = (a * plain[i], b * blurred[i], c * surroundings[i], d * cells[i])
            score = blended_dot(line, near, near + _NODE, share, tables, rows)
            score += _between(line, near + _CONSTANT, share)
            if len(last):
                score += _between(line, near + _CONSTANT + 1, share) * np.float32(2 * last[i] - 1)
            if len(prior):
                odds = np.float32(min(max(prior[i] / PRIOR_UNIT, -LIMIT), LIMIT))
                score += _between(line, near + _CONSTANT + 2, share) * odds
            found[i] = score


@inlined
def _between(line: np.ndarray, at: int, share: np.float32) -> np.float32:
    return line[np.uint64(at)] + share * (line[np.uint64(at + _NODE)] - line[np.uint64(at)])

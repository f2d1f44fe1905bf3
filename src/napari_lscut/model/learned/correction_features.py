"""What is known of a single voxel that might take a correcting stroke's label, and its weighted sum."""

from typing import NamedTuple

import numpy as np

from napari_lscut._support.compiled import in_chunks, inlined, kernel
from napari_lscut.model.learned.nodes.lattice import Lattice
from napari_lscut.model.learned.voxel_features import blend_line
from napari_lscut.model.packed_costs import Costs

_FEATURES = 14
NEVER = np.float32(-100)


class CorrectionFeatures(NamedTuple):
    """`likelihood` is by view, of the stroke against the labels it has `covered`. `margins` and `gains` are by cell.

    `costs` are those of a fresh fit, and `before` is the labelling to correct, in the grid's shape.
    """

    codes: tuple[np.ndarray, ...]
    likelihood: tuple[np.ndarray, ...]
    cell: np.ndarray
    margins: np.ndarray
    gains: np.ndarray
    costs: Costs
    before: np.ndarray
    covered: np.ndarray
    label: int

    def at(self, voxels: np.ndarray) -> np.ndarray:
        """(voxels, features)"""
        found = np.empty((len(voxels), _FEATURES), np.float32)
        _visit(0, len(voxels), self, voxels, np.empty((0, 0, 0), np.float32), (np.empty(0),) * 3, found)
        return found

    def weigh(self, feature_weights: np.ndarray, lattice: Lattice) -> np.ndarray:
        """For each voxel, the log-odds that it should be relabelled. NEVER if it has the label already, or none."""
        scores = np.full((self.before.size, 1), NEVER)
        voxels = np.flatnonzero((self.before >= 0) & (self.before != self.label))
        in_chunks(
            _visit, len(voxels), self, voxels, feature_weights.reshape(*lattice.shape[:2], -1), lattice.places, scores
        )
        return scores[:, 0]


@inlined
def _squashed(value: np.float32, ceiling: float) -> np.float32:
    return value / (np.float32(1) + abs(value) / np.float32(ceiling))


@kernel
def _visit(
    start: int,
    stop: int,
    features: CorrectionFeatures,
    voxels: np.ndarray,
    feature_weights: np.ndarray,
    places: tuple[np.ndarray, ...],
    found: np.ndarray,
) -> None:
    """Row `n` of `found` gets the features of `voxels[n]`. With `feature_weights`, each voxel's row gets its sum."""
    (plain_code, blur_code, wide_code), (plain, blur, wide), cell, margins, gains, costs, before, covered, label = (
        features
    )
    table, row, extra, extra_row = costs
    (depth, height, width), present, rows = before.shape, before.ravel(), np.uint32(len(table) // table.shape[1])
    own, flat = np.ones(_FEATURES, np.float32), np.zeros(feature_weights.shape[2] + _FEATURES, np.float32)
    line, line_start, z, y = flat.reshape(-1, _FEATURES), -width, 0, 0
    for n in range(start, stop):
        at = voxels[n]
        if not line_start <= at < line_start + width:
            z, y = divmod(at // width, height)
            line_start = (z * height + y) * width
            if len(feature_weights):
                blend_line(feature_weights, places[0][z], places[1][y], flat)
        i, x = np.uint64(at), at - line_start
        first, second, now = np.uint32(row[i]), np.uint32(extra_row[i]), np.uint32(max(present[i], 0))
        cost = table[first, label] + extra[second, label]
        rival = second // rows if cost == 0 else first // rows
        own[1] = _squashed(table[first, now] + extra[second, now] - cost, 4)
        own[2] = _squashed(np.float32(2) * (table[first, rival] + extra[second, rival] - cost), 2)
        own[3] = 1 if covered[now] else -1
        a, b, c, d = plain_code[i], blur_code[i], wide_code[i], np.uint32(cell[i])
        own[4], own[5] = _squashed(np.float32(2) * gains[d, 0], 4), _squashed(np.float32(2) * gains[d, 1], 4)
        own[6], own[7] = margins[d, 0], margins[d, 1]
        own[8], own[9], own[10], own[11], own[13] = plain[a, 0], blur[b, 0], wide[c, 0], blur[b, 1], blur[b, 2]
        beside = 0
        for place, length, step in ((z, depth, height * width), (y, height, width), (x, width, 1)):
            beside += present[np.uint64(at - step * (place > 0))] == label
            beside += present[np.uint64(at + step * (place < length - 1))] == label
        own[12] = beside / 2
        if not len(feature_weights):
            for feature in range(_FEATURES):
                found[n, feature] = own[feature]
            continue
        node = np.uint32(places[2][x])
        near = far = np.float32(0)
        for feature in range(_FEATURES):
            near += line[node, feature] * own[feature]
            far += line[np.uint32(node + 1), feature] * own[feature]
        found[i, 0] = near + np.float32(places[2][x] - node) * (far - near)

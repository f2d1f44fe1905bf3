"""What is known of every single voxel, and its weighted sum: a score for each label."""

from typing import NamedTuple

import numpy as np

from napari_lscut._support.compiled import in_chunks, inlined, kernel
from napari_lscut._support.simd import SIMD_WIDTH, store_blended_sum
from napari_lscut.model.learned.nodes.lattice import Lattice
from napari_lscut.model.packed_costs import Costs, empty_costs, rows_for

# A constant, three features from each of three views, and two paths.
FEATURES = 12
# A voxel that looks about 25 times likelier as one label, and lies 7 times nearer to it, is beyond doubt.
UNMISTAKABLE = 1.5
_WELL_CONNECTED = 2.0
_CERTAINTY = np.float32(8)


class VoxelFeatures(NamedTuple):
    """Each view's code for every voxel, that view's (bins, labels, 3) features, and (cells, labels, 2) margins."""

    codes: tuple[np.ndarray, ...]
    likelihood: tuple[np.ndarray, ...]
    cell: np.ndarray
    margins: np.ndarray

    def at(self, voxels: np.ndarray) -> np.ndarray:
        """(voxels, labels, FEATURES)"""
        found = np.empty((len(voxels), self.margins.shape[1], FEATURES), np.float32)
        in_chunks(_features_at, len(voxels), self, voxels, found, size=2**15)
        return found


def weigh(features: VoxelFeatures, feature_weights: np.ndarray, lattice: Lattice, wanted: np.ndarray) -> Costs:
    """`feature_weights` is (nodes, labels, FEATURES), and is interpolated to the `wanted` voxels of the grid."""
    costs = empty_costs(wanted.size, feature_weights.shape[1])
    # Labels come last, so that one instruction serves several.
    volume = np.ascontiguousarray(feature_weights.transpose(0, 2, 1)).reshape(*lattice.shape[:2], -1)
    tables = tuple(_labels_last(one) for one in (*features.likelihood, features.margins))

    def work(start: int, stop: int) -> None:
        _weigh(start, stop, features.codes, features.cell, tables, volume, lattice.places, wanted, costs)

    in_chunks(work, wanted.shape[0] * wanted.shape[1], size=2**17 // wanted.shape[2])
    return costs


def _labels_last(table: np.ndarray) -> np.ndarray:
    """Flat, with room for a last instruction to read on."""
    flat = np.zeros(table.size + SIMD_WIDTH, np.float32)
    in_chunks(_transpose, len(table), table, flat)
    return flat


@kernel
def _transpose(start: int, stop: int, table: np.ndarray, flat: np.ndarray) -> None:
    n = np.uint64(start * table.shape[1] * table.shape[2])
    for row in range(start, stop):
        for feature in range(table.shape[2]):
            for label in range(table.shape[1]):
                flat[n] = table[row, label, feature]
                n += np.uint64(1)


@kernel
def _features_at(start: int, stop: int, features: VoxelFeatures, voxels: np.ndarray, found: np.ndarray) -> None:
    (plain_code, blur_code, wide_code), (plain, blur, wide), cell, margins = features
    for n in range(start, stop):
        i = voxels[n]
        a, b, c, d = plain_code[i], blur_code[i], wide_code[i], cell[i]
        for label in range(margins.shape[1]):
            found[n, label, 0], found[n, label, 10], found[n, label, 11] = 1, margins[d, label, 0], margins[d, label, 1]
            for feature in range(3):
                found[n, label, 1 + feature] = plain[a, label, feature]
                found[n, label, 4 + feature] = blur[b, label, feature]
                found[n, label, 7 + feature] = wide[c, label, feature]


@inlined
def blend_line(feature_weights: np.ndarray, z: float, y: float, line: np.ndarray) -> None:
    """The feature weights along one line of voxels, at each node that it passes."""
    z0, y0 = int(z), int(y)
    z1, y1 = min(z0 + 1, feature_weights.shape[0] - 1), min(y0 + 1, feature_weights.shape[1] - 1)
    dz, dy = np.float32(z - z0), np.float32(y - y0)
    for n in range(feature_weights.shape[2]):
        near = feature_weights[z0, y0, n] + dy * (feature_weights[z0, y1, n] - feature_weights[z0, y0, n])
        far = feature_weights[z1, y0, n] + dy * (feature_weights[z1, y1, n] - feature_weights[z1, y0, n])
        line[n] = near + dz * (far - near)


@kernel
def _weigh(
    start: int,
    stop: int,
    codes: tuple[np.ndarray, ...],
    cell: np.ndarray,
    tables: tuple[np.ndarray, ...],
    feature_weights: np.ndarray,
    places: tuple[np.ndarray, ...],
    wanted: np.ndarray,
    costs: Costs,
) -> None:
    """Indices are unsigned, which spares numba a test for each. A helper that took arrays would count references."""
    (plain_code, blur_code, wide_code), (plain, blur, wide, margins), (table, row, _, extra_row) = codes, tables, costs
    (_, height, width), k, across = wanted.shape, table.shape[1], places[2]
    steps, ones = len(table) // k - 1, np.ones(SIMD_WIDTH, np.float32)
    line, sums = (
        np.zeros(feature_weights.shape[2] + k * FEATURES + SIMD_WIDTH, np.float32),
        np.empty(k + SIMD_WIDTH, np.float32),
    )
    scores, ranked = np.empty((k, width), np.float32), np.empty((3, width), np.float32)
    used, best_and_margin = np.empty(width, np.uint64), np.empty((2, width), np.int32)
    terms = (ones, plain, plain, plain, blur, blur, blur, wide, wide, wide, margins, margins)
    for index in range(start, stop):
        z, y = divmod(index, height)
        count = 0
        for x in range(width):
            used[count] = x
            count += wanted[z, y, x]
        if count:
            blend_line(feature_weights, places[0][z], places[1][y], line)
        for n in range(count):
            i, node = np.uint64(index * width) + used[n], int(across[used[n]])
            beyond, near = np.float32(across[used[n]] - node), node * FEATURES * k
            a, b, c, d = 3 * k * plain_code[i], 3 * k * blur_code[i], 3 * k * wide_code[i], 2 * k * cell[i]
            for at in range(0, k, SIMD_WIDTH):
                p, q, r, s = a + at, b + at, c + at, d + at
                firsts = (0, p, p + k, p + 2 * k, q, q + k, q + 2 * k, r, r + k, r + 2 * k, s, s + k)
                store_blended_sum(sums, at, line, near + at, near + FEATURES * k + at, beyond, k, terms, firsts)
            for label in range(k):
                certain = (plain[np.uint64(a + label)] > UNMISTAKABLE) & (
                    margins[np.uint64(d + label)] > _WELL_CONNECTED
                )
                scores[label, n] = sums[label] + _CERTAINTY * np.float32(certain)
        ranked[:], best_and_margin[:] = -np.inf, 0
        for label in range(k):
            for n in range(count):
                score, first, second, third = scores[label, n], ranked[0, n], ranked[1, n], ranked[2, n]
                best, runner_up = best_and_margin[0, n], best_and_margin[1, n]
                best_and_margin[0, n] = np.int32(label) if score > first else best
                best_and_margin[1, n] = best if score > first else np.int32(label) if score > second else runner_up
                ranked[0, n] = score if score > first else first
                ranked[1, n] = first if score > first else score if score > second else second
                ranked[2, n] = second if score > second else score if score > third else third
        for n in range(count):
            i, first = np.uint64(index * width) + used[n], ranked[0, n]
            row[i], extra_row[i] = rows_for(
                best_and_margin[0, n], best_and_margin[1, n], first - ranked[1, n], first - ranked[2, n], steps
            )

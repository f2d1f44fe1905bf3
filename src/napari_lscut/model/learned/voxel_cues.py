"""What is known of every single voxel, and its weighted sum: a score for each label."""

from typing import Any, NamedTuple

import numpy as np

from napari_lscut._support.compiled import in_chunks, inlined, kernel
from napari_lscut.model.learned.costs import Costs, empty_costs, store_costs
from napari_lscut.model.learned.nodes.lattice import Lattice

# A constant, three cues from each of three views, and two paths.
CUES = 12
# A voxel that looks about 25 times likelier as one label, and lies 7 times nearer to it, is beyond doubt.
UNMISTAKABLE = 1.5
_WELL_CONNECTED = 2.0
_CERTAINTY = np.float32(8)


class VoxelCues(NamedTuple):
    """Each view's code for every voxel, that view's (bins, labels, 3) cues, and the cells' (cells, labels, 2) leads."""

    codes: tuple[np.ndarray, ...]
    likeness: tuple[np.ndarray, ...]
    cell: np.ndarray
    leads: np.ndarray

    def at(self, voxels: np.ndarray) -> np.ndarray:
        """(voxels, labels, CUES)"""
        found = np.empty((len(voxels), self.leads.shape[1], CUES), np.float32)
        in_chunks(_cues_at, len(voxels), self, voxels, found, size=2**15)
        return found


def weigh(cues: VoxelCues, gates: np.ndarray, lattice: Lattice, wanted: np.ndarray) -> Costs:
    """`gates` is (nodes, labels, CUES), and is interpolated to the `wanted` voxels of the grid."""
    costs = empty_costs(wanted.size, gates.shape[1])
    lines, volume = wanted.shape[0] * wanted.shape[1], gates.reshape(*lattice.shape[:2], -1)
    in_chunks(
        _weigh,
        lines,
        cues,
        volume,
        lattice.places,
        wanted,
        costs.steps,
        costs.row,
        costs.extra_row,
        size=2**17 // wanted.shape[2],
    )
    return costs


@kernel
def _cues_at(start: int, stop: int, cues: VoxelCues, voxels: np.ndarray, found: np.ndarray) -> None:
    (plain_code, blur_code, wide_code), (plain, blur, wide), cell, leads = cues
    for n in range(start, stop):
        i = voxels[n]
        a, b, c, d = plain_code[i], blur_code[i], wide_code[i], cell[i]
        for label in range(leads.shape[1]):
            found[n, label, 0], found[n, label, 10], found[n, label, 11] = 1, leads[d, label, 0], leads[d, label, 1]
            for cue in range(3):
                found[n, label, 1 + cue] = plain[a, label, cue]
                found[n, label, 4 + cue] = blur[b, label, cue]
                found[n, label, 7 + cue] = wide[c, label, cue]


@inlined
def blend_line(gates: np.ndarray, z: float, y: float, line: np.ndarray) -> None:
    """The gates along one line of voxels, at each node that it passes."""
    z0, y0 = int(z), int(y)
    z1, y1 = min(z0 + 1, gates.shape[0] - 1), min(y0 + 1, gates.shape[1] - 1)
    dz, dy = np.float32(z - z0), np.float32(y - y0)
    for n in range(gates.shape[2]):
        near = gates[z0, y0, n] + dy * (gates[z0, y1, n] - gates[z0, y0, n])
        far = gates[z1, y0, n] + dy * (gates[z1, y1, n] - gates[z1, y0, n])
        line[n] = near + dz * (far - near)


@kernel
def _weigh(
    start: int,
    stop: int,
    cues: VoxelCues,
    gates: np.ndarray,
    places: tuple[np.ndarray, ...],
    wanted: np.ndarray,
    steps: int,
    row: np.ndarray,
    extra_row: np.ndarray,
) -> None:
    """Indices are unsigned, which spares numba a test for each."""
    (plain_code, blur_code, wide_code), (plain, blur, wide), cell, leads = cues
    (_, height, width), labels, across = wanted.shape, leads.shape[1], places[2]
    flat, scores = np.zeros(gates.shape[2] + labels * CUES, np.float32), np.empty(labels, np.float32)
    line = flat.reshape(-1, labels, CUES)
    for index in range(start, stop):
        z, y = divmod(index, height)
        blended = False
        for x in range(width):
            if not wanted[z, y, x]:
                continue
            if not blended:
                blend_line(gates, places[0][z], places[1][y], flat)
                blended = True
            i, node = np.uint64(index * width + x), np.uint32(across[x])
            beyond, after = np.float32(across[x] - node), np.uint32(node + 1)
            a, b, c, d = plain_code[i], blur_code[i], wide_code[i], np.uint32(cell[i])
            for position in range(labels):
                label = np.uint32(position)
                known = (
                    *(np.float32(1), plain[a, label, 0], plain[a, label, 1], plain[a, label, 2]),
                    *(blur[b, label, 0], blur[b, label, 1], blur[b, label, 2], wide[c, label, 0]),
                    *(wide[c, label, 1], wide[c, label, 2], leads[d, label, 0], leads[d, label, 1]),
                )
                before, behind = _weighed(line, node, label, known), _weighed(line, after, label, known)
                certain = (known[1] > UNMISTAKABLE) & (known[10] > _WELL_CONNECTED)
                scores[label] = before + beyond * (behind - before) + _CERTAINTY * np.float32(certain)
            store_costs(scores, i, steps, row, extra_row)


@inlined
def _weighed(g: np.ndarray, n: np.uint32, label: np.uint32, c: tuple[Any, ...]) -> np.float32:
    """Written out, in sums that do not wait for each other."""
    first = (g[n, label, 0] + g[n, label, 1] * c[1]) + (g[n, label, 2] * c[2] + g[n, label, 3] * c[3])
    second = (g[n, label, 4] * c[4] + g[n, label, 5] * c[5]) + (g[n, label, 6] * c[6] + g[n, label, 7] * c[7])
    third = (g[n, label, 8] * c[8] + g[n, label, 9] * c[9]) + (g[n, label, 10] * c[10] + g[n, label, 11] * c[11])
    return first + second + third

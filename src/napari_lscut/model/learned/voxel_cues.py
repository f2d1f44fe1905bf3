"""What is known of every single voxel, and its weighted sum: a score for each label."""

from typing import NamedTuple

import numpy as np

from napari_lscut._support.compiled import in_chunks, inlined, kernel
from napari_lscut.model.learned.costs import Costs, empty_costs, rows_for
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
    """Indices are unsigned, which spares numba a test for each. A helper that took arrays would count references."""
    (plain_code, blur_code, wide_code), (plain, blur, wide), cell, leads = cues
    (_, height, width), labels, across = wanted.shape, leads.shape[1], places[2]
    flat = np.zeros(gates.shape[2] + labels * CUES, np.float32)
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
            best = runner_up = 0
            first = second = third = np.float32(-np.inf)
            for position in range(labels):
                label = np.uint32(position)
                before, behind = line[node, label, 0], line[after, label, 0]
                for cue in range(3):
                    p, q, r = plain[a, label, cue], blur[b, label, cue], wide[c, label, cue]
                    before += (
                        line[node, label, 1 + cue] * p + line[node, label, 4 + cue] * q + line[node, label, 7 + cue] * r
                    )
                    behind += (
                        line[after, label, 1 + cue] * p
                        + line[after, label, 4 + cue] * q
                        + line[after, label, 7 + cue] * r
                    )
                p, q = leads[d, label, 0], leads[d, label, 1]
                before += line[node, label, 10] * p + line[node, label, 11] * q
                behind += line[after, label, 10] * p + line[after, label, 11] * q
                certain = (plain[a, label, 0] > UNMISTAKABLE) & (p > _WELL_CONNECTED)
                score = before + beyond * (behind - before) + _CERTAINTY * np.float32(certain)
                runner_up = best if score > first else position if score > second else runner_up
                best = position if score > first else best
                third = max(third, min(second, score))
                first, second = max(first, score), max(second, min(first, score))
            row[i], extra_row[i] = rows_for(best, runner_up, first - second, first - third, steps)

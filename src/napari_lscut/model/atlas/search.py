"""Finds where each atlas lies in a scan, by correlation over all shifts, and several turns and sizes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from napari_lscut._support.compiled import on_threads
from napari_lscut.model.atlas.atlases import Atlas
from napari_lscut.model.atlas.patch import Patch, Subject, thick_axis

_TURNS_IN_PLANE = 16
_TILT = 0.25
_SIZES = (0.8, 1, 1.25)
_SIZES_IN_2D = (0.45, 0.62, 0.8, 1, 1.25, 1.6, 2.2)
# In correlation: for half a turn, for each squared log of the size, and for each squared radius of the body.
_TURN_COST, _SIZE_COST, _PLACE_COST = 0.05, 0.08, 0.04
# A small template correlates with more by chance, so its score is scaled by this power of its size.
_SIZE_POWER = 0.4
_MOST_CELLS = 150_000
# In cells: how far an atlas may lie from where all of them together fit best.
_DISSENT = 2.5
# In cells from the strokes' middle. The best place within each reach is held against the strokes.
_REACHES = (1, 2, 3, 5, 8, 14)
_STROKE_WEIGHT = 0.6


class Pose(NamedTuple):
    """The atlas's middle lies at `centre`. The `matrix` takes the scan's millimetres from there to the atlas's."""

    matrix: np.ndarray
    centre: np.ndarray
    score: float

    @property
    def shrinkage(self) -> float:
        """The atlas's millimetres to one of the scan's."""
        return float(np.linalg.norm(self.matrix[0]))

    def corners_of(self, atlas: Atlas) -> np.ndarray:
        """(2, 3): about the low and the high end of the atlas in the scan, however it is turned."""
        patch, back = atlas.patch, np.linalg.inv(self.matrix)
        middle = self.centre + back @ (patch.origin + (patch.extent - patch.spacing) / 2)
        return middle + np.outer((-0.5, 0.5), np.linalg.norm(back * patch.extent, axis=1))

    def to_atlas(self, positions: np.ndarray) -> np.ndarray:
        """Of (3, ...) millimetres."""
        flat = positions.reshape(3, -1) - self.centre[:, None].astype(np.float32)
        return (self.matrix.astype(np.float32) @ flat).reshape(positions.shape)


class Marks(NamedTuple):
    """The user's strokes: (3, points) in millimetres, and each point's class."""

    positions: np.ndarray
    classes: np.ndarray


def landmarks(patch: Patch, side: float) -> Patch:
    """What two scans of one anatomy share, whatever their shading: local contrast, and edges."""
    patch = patch.coarsened(side)
    values = patch.values - patch.blurred(patch.values, 3 * side)
    edges = np.sqrt(sum((slope**2).sum(axis=0, keepdims=True) for slope in patch.slopes(patch.values)))
    found = []
    for one, weight in ((values, 1), (edges - patch.blurred(edges, 3 * side), 0.6)):
        power = patch.blurred((one**2).sum(axis=0, keepdims=True), 3 * side)
        found.append(one * np.float32(weight) / np.sqrt(power + 0.03 * power.mean() + 1e-9))
    return patch.with_values(np.concatenate(found))


def find_poses(
    atlases: Sequence[Atlas], subject: Subject, is_ct: bool, rest: int | None, marks: Marks | None = None
) -> list[Pose]:
    """They agree on one place, since one atlas alone is easily misled."""
    long = np.array(subject.grid.shape) > 1
    side = max(
        float(np.median([atlas.coarse_side for atlas in atlases])),
        (subject.extent[long].prod() / _MOST_CELLS) ** (1 / long.sum()),
    )
    whole = subject.blocks(-subject.extent, 2 * subject.extent, np.inf, side / 2)
    scan = landmarks(subject.patch(whole, is_ct), side)
    searches = on_threads(lambda atlas: _Search(atlas, scan, subject, side, rest), atlases)
    positions = scan.positions().reshape(3, -1)
    if marks is not None and (own := marks.classes != rest).any():
        # Slices may be thick, and strokes on any of them.
        gaps = (positions.T - marks.positions[:, own].mean(axis=1)) / np.maximum(scan.spacing, side)
        order = np.argsort(distances := np.linalg.norm(gaps, axis=1))
        ends = np.unique(np.maximum(np.searchsorted(distances[order], _REACHES), 1))
        return on_threads(lambda search: search.best_for(marks, [order[:end] for end in ends]), searches)
    bests = [search.scores.max(axis=0).reshape(scan.shape) for search in searches]
    together = np.mean([ndimage.maximum_filter(one, 1 + 2 * (scan.spacing < 2 * side)) + one for one in bests], axis=0)
    off_place = subject.place_of(positions.T) - np.mean([atlas.place for atlas in atlases], axis=0)
    merit = together.ravel() / 2 - _PLACE_COST * (off_place**2).sum(axis=1)
    if marks is not None:  # all of the background
        merit -= _STROKE_WEIGHT * (KDTree(marks.positions.T).query(positions.T)[0] < _DISSENT * side)
    place = positions[:, merit.argmax()]
    near = np.flatnonzero((np.abs(positions.T - place) <= np.maximum(_DISSENT * side, 1.01 * scan.spacing)).all(axis=1))
    return [max(search.best_within(near), key=lambda pose: pose.score) for search in searches]


class _Search:
    """`scores` is (matrices, the scan's cells)."""

    def __init__(self, atlas: Atlas, scan: Patch, subject: Subject, side: float, rest: int | None) -> None:
        self._atlas, self._scan, self._rest = atlas, scan, rest
        self._matrices, sizes, costs = _matrices(atlas, subject)
        own = landmarks(atlas.patch, side)
        inner = atlas.patch.with_values((atlas.classes != rest)[None].astype(np.float32)).coarsened(side)
        nearness = own.blurred(inner.values, 2 * side)
        weights = np.minimum(nearness / (0.4 * nearness.max() + 1e-9), 1) + np.float32(0.1)
        own = own.with_values(np.concatenate([own.values * weights, own.values**2 * weights, weights]))
        radius = 0.6 * atlas.patch.extent[atlas.patch.long].max()
        reach = np.minimum(np.ceil(radius / scan.spacing), np.subtract(scan.shape, 1)).astype(int)
        shape = [fft.next_fast_len(int(length), True) for length in scan.shape + reach]
        spectrum, count = fft.rfftn(scan.values, shape, (1, 2, 3)), len(scan.values)
        offsets = Patch(np.empty((0, *(2 * reach + 1))), scan.spacing, -reach * scan.spacing).positions()
        # The template is mirrored, so that a product of spectra correlates.
        offsets, valid = (
            -offsets,
            np.ix_(*(np.arange(at, at + n) % m for at, n, m in zip(reach, scan.shape, shape, strict=True))),
        )
        self.scores = np.empty((len(self._matrices), scan.values[0].size), np.float32)
        for row, matrix, size, cost in zip(self.scores, self._matrices, sizes, costs, strict=True):
            found = own.at(Pose(matrix, np.zeros(3), 0).to_atlas(offsets))
            found = found[:-1] * found[-1]
            norm = np.sqrt(found[count:-1].sum() * found[-1].sum()) + 1e-9
            products = (fft.rfftn(found[:count], shape, (1, 2, 3)) * spectrum).sum(axis=0)
            row[:] = fft.irfftn(products, shape)[valid].ravel() * (size**_SIZE_POWER / norm) - cost

    def best_within(self, cells: np.ndarray) -> list[Pose]:
        """One for each matrix."""
        best = cells[self.scores[:, cells].argmax(axis=1)]
        centres = self._scan.origin + self._scan.spacing * np.transpose(np.unravel_index(best, self._scan.shape))
        return list(map(Pose, self._matrices, centres, self.scores[np.arange(len(best)), best].tolist()))

    def best_for(self, marks: Marks, reaches: Sequence[np.ndarray]) -> Pose:
        """Of the poses that suit the image, the one that also puts the most strokes in their own class."""
        counts = np.bincount(marks.classes)
        shares = 1 / counts[marks.classes] / np.count_nonzero(counts)

        def judged(pose: Pose) -> Pose:
            found = self._atlas.classes_at(pose.to_atlas(marks.positions))
            is_right = (found == marks.classes) | ((found < 0) & (marks.classes == self._rest))
            return pose._replace(score=pose.score - _STROKE_WEIGHT * float(shares @ ~is_right))

        poses = {(at, *pose.centre): pose for cells in reaches for at, pose in enumerate(self.best_within(cells))}
        return max(map(judged, poses.values()), key=lambda pose: pose.score)


def _matrices(atlas: Atlas, subject: Subject) -> tuple[list[np.ndarray], list[float], list[float]]:
    """Those to try, with sizes and costs. Slices are cut at any turn, but a volume lies about as its file says."""
    base = atlas.directions.T @ subject.directions
    across, own = (
        thick_axis(subject.grid.shape, subject.grid.spacing),
        thick_axis(atlas.patch.shape, atlas.patch.spacing),
    )
    is_flat = min(subject.grid.shape) == 1
    if across is not None and own is not None and (is_flat or abs(base[own, across]) > 0.6):
        normal = np.eye(3)[own] * (np.sign(base[own, across]) or 1)
        base = Rotation.align_vectors([normal], [base[:, across]])[0].as_matrix() @ base
        turns = np.outer(np.linspace(-np.pi, np.pi, _TURNS_IN_PLANE, endpoint=False), np.eye(3)[across])
    else:
        turns = _TILT * np.concatenate([np.zeros((1, 3)), np.eye(3), -np.eye(3)])
    options = [(turn, size) for turn in turns for size in (_SIZES_IN_2D if is_flat else _SIZES)]
    costs = [_TURN_COST * np.sin(np.linalg.norm(turn) / 2) + _SIZE_COST * np.log(size) ** 2 for turn, size in options]
    matrices = [base @ Rotation.from_rotvec(turn).as_matrix() / size for turn, size in options]
    return matrices, [size for _, size in options], costs

"""`segment` and `Segmenter`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_lscut._support import memory, notices
from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import label_type, nonzero, real_array, whole_labels
from napari_lscut._support.progress import Progress, part, silent
from napari_lscut._support.settings import MOST_LABELS, Settings
from napari_lscut.engine import cutting
from napari_lscut.engine.correction import Start, corrected
from napari_lscut.engine.regions import keep_connected
from napari_lscut.engine.result import Result
from napari_lscut.engine.scan import Scan, channels_last, same_grid
from napari_lscut.engine.seeds import read_strokes, require_two_labels
from napari_lscut.engine.uncertainty import doubt
from napari_lscut.model import relations
from napari_lscut.model.cues.appearance import strangeness
from napari_lscut.model.curves import intensity_curves
from napari_lscut.model.fit import Fit, Fitted
from napari_lscut.model.prepare.strokes import Strokes
from napari_lscut.model.transfer import Model, learn_model, stand_in_strokes
from napari_lscut.solver import paper
from napari_lscut.solver.energy import FREE, OUTSIDE

_MOST_SMOOTHNESS_DRIFT = 0.15
# Up to this many voxels, a fresh fit is as good as instant.
_QUICK_TO_REFIT = 2**17
# The published costs run from 0 to 1, and ours to about this.
_PUBLISHED_SCALE = 8.0


def segment(
    image: ArrayLike,
    seeds: ArrayLike | None = None,
    *,
    spacing: Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    start: ArrayLike | None = None,
    model: Model | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Result:
    """Gives every voxel one of the labels that are painted in `seeds`.

    Parameters
    ----------
    image : array
        2D or 3D. With one more axis than the seeds, it has channels.
    seeds : array
        0 or NaN is unpainted. Paint every label, the background too. Optional with `start` or `model`.
    spacing : sequence of float, optional
        The size of a voxel along each axis.
    mask : array, optional
        Only voxels where it is not 0 are segmented.
    channel_axis : int, optional
        The image's axis of channels, if that is not the last.
    start : array, optional
        An existing segmentation. It changes only where strokes correct it, and is filled in where it is 0.
    model : Model, optional
        Learned on another scan, with its settings. It stands in for strokes.
    progress : callable, optional
        Gets the stage's name and the share of the work that is done.
    **settings
        Any field of `Settings`, such as `method`, `smoothness` or `background`.

    Examples
    --------
    >>> image = np.array([[0, 1, 0, 9, 8, 9]])
    >>> segment(image, [[3, 0, 0, 0, 0, 17]]).labels.tolist()
    [[3, 3, 3, 17, 17, 17]]
    """
    live = Segmenter(image, spacing=spacing, mask=mask, channel_axis=channel_axis, start=start, model=model, **settings)
    return live.update(seeds, progress=progress)


@dataclass(frozen=True)
class _Solved:
    """The last labelling under the present fit, with what it takes to tell where the next must differ."""

    smoothness: float
    labels: np.ndarray
    leads: np.ndarray
    pinned: np.ndarray


class Segmenter:
    """Segments one image again and again as its strokes change. It takes the arguments of `segment`."""

    def __init__(
        self,
        image: ArrayLike,
        *,
        spacing: Sequence[float] | None = None,
        mask: ArrayLike | None = None,
        channel_axis: int | None = None,
        start: ArrayLike | None = None,
        model: Model | None = None,
        **settings: Any,
    ) -> None:
        if model is not None and (start is not None or not isinstance(model, Model)):
            raise InputError("model must come from Result.model or Model.load, and cannot be combined with start.")
        self._settings = Settings.of((model.settings if model else {}) | settings)
        if self._settings.locked and start is None:
            raise InputError("locked names labels of an existing segmentation. Give that as start.")
        self._image = real_array(image, "image")
        self._spacing, self._mask, self._channel_axis, self._given_start = spacing, mask, channel_axis, start
        self._model = model
        self._scan: Scan | None = None
        self._start: Start | None = None
        self._untouched: np.ndarray | None = None  # the start, where it is locked or outside the mask
        self._largest_start = 0
        self._scan_notices: list[str] = []
        self._painted: dict[int, Strokes] = {}
        self._fitted_to: dict[int, Strokes] = {}
        self._fit: Fit | None = None
        self._fitted: Fitted | None = None
        self._solved: _Solved | None = None

    def update(self, seeds: ArrayLike | None = None, *, progress: Progress | None = None) -> Result:
        """The result for these seeds. Only what they change is worked out again."""
        progress, said, settings = progress or silent, list[str](), self._settings
        with notices.collected(said):
            progress("Reading strokes", 0)
            scan = self._read(seeds)
            fitted = self._learn(scan, part(progress, 0.05, 0.5))
            labels, clipped = self._solve(scan, fitted, part(progress, 0.5, 1))
            pinned = self._pins(fitted)[0]
            if self._start:
                labels = corrected(self._start.labels, labels.reshape(scan.grid.shape), fitted.labels, pinned).ravel()
            if settings.connected:
                restricted = np.isin(fitted.labels, fitted.labels if settings.connected is True else settings.connected)
                roots = np.concatenate([strokes.voxels for strokes in fitted.strokes])
                labels = keep_connected(fitted.energy, labels, scan.grid.shape, roots, restricted)
            if relations.forbids(settings) and (count := cutting.forbidden_borders(fitted.energy, labels).sum()):
                notices.notice(f"{count:,} voxels still touch a label that they must not. Check the strokes there.")
        output = self._with_untouched(scan.frame.paste_labels(labels, self._output_values(fitted)))
        progress("Done", 1)
        return Result(
            output,
            fitted.energy.of(labels),
            fitted.settings.as_dict(),
            clipped,
            tuple(dict.fromkeys(self._scan_notices + said)),
            partial(_uncertainty, scan, fitted, labels, pinned),
            partial(_model, scan, fitted, labels, settings),
            partial(
                intensity_curves,
                fitted.first_channel,
                dict(zip(fitted.labels, fitted.mixtures, strict=True)),
                labels[scan.grid.sample],
            ),
        )

    def preview(self, seeds: ArrayLike, axis: int, index: int) -> np.ndarray:
        """A quick look at one slice of a 3D image, cut on its own. The next `update` uses this work again."""
        scan = self._read(seeds)
        frame, grid = scan.frame, scan.grid
        if len(frame.shape) != 3 or not (-3 <= axis < 3 and 0 <= index < frame.shape[axis]):
            raise InputError(f"An image of shape {frame.shape} has no slice {index} along axis {axis}.")
        box_axis, at = frame.box_plane(axis % 3, index)
        plane = (slice(None),) * box_axis + (slice(max(at, 0), max(at + 1, 0)),)
        if (
            self._fit
            and self._fitted
            and tuple(self._painted) == self._fitted.labels
            and not (self._start or self._model)
        ):
            fitted = self._fit.sketch(self._fitted, self._painted, plane)
        else:
            fitted = self._learn(scan, silent)
        labels = np.where(grid.inside[plane].copy(), np.int16(FREE), np.int16(OUTSIDE))
        values = self._output_values(fitted)
        whole = np.zeros(frame.shape, values.dtype)  # the system hands out only the pages that are touched
        if labels.size:
            voxels, pinned = self._pins(fitted)
            spots = grid.positions(voxels) - at * np.eye(3, dtype=int)[box_axis]
            here = spots[:, box_axis] == 0
            voxels = np.ravel_multi_index(tuple(spots[here].T), labels.shape)
            labels.flat[voxels] = pinned[here]
            cutting.cut_plane(fitted.energy, labels, grid, scan.offsets, plane, self._settings)
            if self._start:
                labels = corrected(self._start.labels[plane], labels, fitted.labels, voxels)
            frame.crop(whole)[plane] = np.where(labels >= 0, values[labels], 0)
        shown = (slice(None),) * (axis % 3) + (index,)
        return self._with_untouched(whole[shown].copy(), shown)

    def _read(self, seeds: ArrayLike | None) -> Scan:
        if seeds is None and self._model is None and self._given_start is None:
            raise InputError("There are no strokes. Give seeds, or a model that was learned on another scan.")
        given = None if seeds is None else real_array(seeds, "seeds")
        scan = self._scan or self._prepare(given)
        painted = (
            {} if given is None else read_strokes(same_grid(given, "the seeds", scan.frame.shape), scan, self._painted)
        )
        self._painted = {label: strokes for label, strokes in painted.items() if label not in self._settings.locked}
        return scan

    def _learn(self, scan: Scan, progress: Progress) -> Fitted:
        painted, settings = self._painted, self._settings
        if self._fitted and painted == self._fitted_to:
            return self._fitted
        taught = self._start.with_examples(painted) if self._start else painted
        if self._model:
            taught = _joined(stand_in_strokes(self._model, scan.pixels, scan.grid), painted)
        require_two_labels(taught, len(settings.locked))
        if len(taught) > MOST_LABELS:
            raise InputError(f"There are {len(taught)} labels in all, and at most {MOST_LABELS} can be segmented.")
        if missing := sorted(relations.named_labels(settings) - {*taught, *settings.locked}):
            raise InputError(f"The settings name label {missing[0]}, which has no strokes. Paint it, or leave it out.")
        self._require_room(scan, len(taught))
        self._fitted = None  # so that an interruption from here on leaves nothing stale
        afresh = settings.exact or settings.published or scan.grid.count <= _QUICK_TO_REFIT
        if self._fit is None or afresh or not self._fit.serves(taught):
            self._fit = self._solved = None
            self._fit = Fit(scan.pixels, scan.dark, scan.grid, scan.offsets, taught, settings, progress)
        self._fitted_to, self._fitted = painted, self._fit.energy(taught)
        return self._fitted

    def _prepare(self, seeds: np.ndarray | None) -> Scan:
        """The grid is known only now, since the seeds tell whether the image's last axis holds channels."""
        settings, image = self._settings, self._image
        like = next((array for array in (seeds, self._mask, self._given_start) if array is not None), None)
        if like is not None:
            shape = np.shape(like)
        else:
            several = self._channel_axis is not None or (
                self._model is not None and self._model._landmarks.shape[1] > 1
            )
            channels = (-1 if self._channel_axis is None else self._channel_axis) % max(image.ndim, 1)
            shape = tuple(size for axis, size in enumerate(image.shape) if not several or axis != channels)
        channels_last(image, shape, self._channel_axis)
        start = locked = None
        if self._given_start is not None:
            start = whole_labels(same_grid(self._given_start, "start", shape), "start")
            locked, self._largest_start = np.isin(start, settings.locked), int(start.max())
            outside = self._mask is not None and ~nonzero(same_grid(self._mask, "the mask", shape))
            self._untouched = np.where((locked | outside) & (start != settings.background), start, 0)
            if settings.background and ((start != 0) & ~locked).any():
                start = np.where(start == 0, np.int32(settings.background), start)
                locked = np.isin(start, settings.locked)
        with notices.collected(self._scan_notices):
            scan = Scan(image, shape, self._spacing, self._mask, self._channel_axis, settings, locked)
        self._scan, self._start = scan, None if start is None else Start(start, scan)
        return scan

    def _require_room(self, scan: Scan, labels: int) -> None:
        settings, grid = self._settings, scan.grid
        if settings.method == "paper":
            voxels = grid.count if settings.slice_axis is None else int(grid.inside.sum(axis=(1, 2)).max())
            paper.require_room(voxels, len(scan.offsets), labels, settings.intra_links, settings.sparse_links)
        by_voxel = 4 if settings.exact else 1 if scan.pixels.shape[1] > 1 else 0
        memory.require(4.0 * by_voxel * labels * grid.count, f"Costs for {grid.count:,} voxels and {labels} labels")

    def _pins(self, fitted: Fitted) -> tuple[np.ndarray, np.ndarray]:
        """The voxels that keep their label, and those labels as positions in `fitted.labels`."""
        painted = self._painted if self._settings.pin_seeds else {}
        voxels = np.concatenate([np.empty(0, np.int64), *(strokes.voxels for strokes in painted.values())])
        positions = np.searchsorted(fitted.labels, list(painted))
        return voxels, np.repeat(positions, [len(strokes.voxels) for strokes in painted.values()])

    def _solve(self, scan: Scan, fitted: Fitted, progress: Progress) -> tuple[np.ndarray, float]:
        energy, before, smoothness = fitted.energy, self._solved, fitted.settings.smoothness or 0
        pinned, values = self._pins(fitted)
        if before and abs(smoothness - before.smoothness) <= _MOST_SMOOTHNESS_DRIFT * smoothness:
            smoothness, leads = before.smoothness, before.leads.copy()
            reopened = cutting.shaken(energy, before.labels, leads)
            edited = np.union1d(np.setxor1d(pinned, before.pinned), pinned[before.labels[pinned] != values])
            around = scan.grid.shifted(edited, scan.grid.near)
            reopened[around[around >= 0]] = True
            labels = before.labels.copy()
        else:
            reopened = scan.grid.inside.ravel()
            labels, leads = np.full(len(reopened), OUTSIDE, np.int16), np.zeros(len(reopened), np.int8)
        np.putmask(labels, reopened, FREE)
        labels[pinned] = values
        clipped = cutting.cut(energy, labels, scan.grid, self._settings, progress)
        cutting.note_leads(energy, labels, reopened, leads)
        self._solved = _Solved(smoothness, labels, leads, pinned)
        return labels, clipped

    def _output_values(self, fitted: Fitted) -> np.ndarray:
        values = [0 if label == self._settings.background else label for label in fitted.labels]
        return np.array(values, label_type(max(*fitted.labels, self._largest_start)))

    def _with_untouched(self, labels: np.ndarray, place: Any = ...) -> np.ndarray:
        if self._untouched is not None:
            np.copyto(labels, self._untouched[place], where=self._untouched[place] != 0, casting="unsafe")
        return labels


def _joined(first: Mapping[int, Strokes], second: Mapping[int, Strokes]) -> dict[int, Strokes]:
    both = {
        label: Strokes(first[label].grid, np.union1d(first[label].voxels, second[label].voxels))
        for label in first.keys() & second.keys()
    }
    return dict(sorted({**first, **second, **both}.items()))


def _uncertainty(scan: Scan, fitted: Fitted, labels: np.ndarray, pinned: np.ndarray) -> np.ndarray:
    found = doubt(fitted.energy, labels, scan.grid.shape, _PUBLISHED_SCALE if fitted.settings.published else 1.0)
    np.maximum(found, strangeness(fitted.levels, fitted.mixtures)[fitted.energy.row] / 2, out=found, where=labels >= 0)
    found[pinned] = 0
    return scan.frame.paste(found)


def _model(scan: Scan, fitted: Fitted, labels: np.ndarray, asked: Settings) -> Model:
    if fitted.evidence.confusion > 0.1:
        notices.notice(
            "Some labels look alike, and only their strokes' places told them apart. "
            "A model holds no places, so it will confuse them on other scans."
        )
    settings = replace(asked, locality=0.0, connected=(), locked=())
    return learn_model(scan.pixels, scan.grid, labels[scan.grid.sample], fitted.labels, fitted.strokes, settings)

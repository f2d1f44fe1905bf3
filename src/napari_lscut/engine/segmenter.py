"""`segment` and `Segmenter`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_lscut._support import notices
from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import real_array
from napari_lscut._support.progress import Progress, silent
from napari_lscut._support.settings import Settings
from napari_lscut.engine.live.tracker import Tracker
from napari_lscut.engine.result import Result
from napari_lscut.engine.setup.inputs import Inputs
from napari_lscut.engine.setup.probabilities import Probabilities, maps_by_label
from napari_lscut.engine.setup.problem import Problem
from napari_lscut.model.transfer import Model


def segment(
    image: ArrayLike,
    seeds: ArrayLike | None = None,
    *,
    spacing: Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    start: ArrayLike | None = None,
    model: Model | None = None,
    probabilities: Probabilities | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Result:
    """Gives every voxel one of the labels that are painted in `seeds`.

    Parameters
    ----------
    image : array
        2D or 3D. With one more axis than the seeds, it has channels.
    seeds : array
        0 or NaN is unpainted. Paint every label, the background too. Optional with `start`, `model` or
        `probabilities`.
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
    probabilities : array or dict, optional
        Another tool's map for each label: (*grid, k), where channel i is label i + 1, or a dict from label to map.
        Their `−log` is the data term, and strokes only pin.
    progress : callable, optional
        Gets the stage's name and the share of the work that is done.
    **settings
        Any field of `Settings`, such as `method`, `smoothness` or `background`.

    Returns
    -------
    Result
        Its `labels` have the seeds' shape and the seeds' own values.

    Raises
    ------
    LscutError
        If an argument cannot be used, or the work would not fit in memory. The message names the cure.

    References
    ----------
    .. [1] G. Hamarneh, "Multi-Label MRF Optimization via Least Squares s-t Cuts".
    .. [2] Y. Boykov and V. Kolmogorov, "An Experimental Comparison of Min-Cut/Max-Flow Algorithms for Energy
           Minimization in Vision", IEEE TPAMI 26(9), 2004.

    Examples
    --------
    >>> image = np.array([[0, 1, 0, 9, 8, 9]])
    >>> segment(image, [[3, 0, 0, 0, 0, 17]]).labels.tolist()
    [[3, 3, 3, 17, 17, 17]]
    """
    live = Segmenter(
        image,
        spacing=spacing,
        mask=mask,
        channel_axis=channel_axis,
        start=start,
        model=model,
        probabilities=probabilities,
        **settings,
    )
    return live.update(seeds, progress=progress)


class Segmenter:
    """Segments one image again and again as its strokes change.

    Parameters
    ----------
    image, spacing, mask, channel_axis, start, model, probabilities, **settings
        As for `segment`.

    Raises
    ------
    LscutError
        If a setting or the image cannot be used. What depends on the seeds is checked when they come.

    Examples
    --------
    >>> live = Segmenter([[0, 1, 0, 9, 8, 9, 20, 21]])
    >>> live.update([[1, 0, 0, 0, 2, 0, 0, 2]]).labels.tolist()
    [[1, 1, 1, 2, 2, 2, 2, 2]]
    >>> live.update([[1, 0, 0, 0, 2, 0, 0, 3]]).labels.tolist()
    [[1, 1, 1, 2, 2, 2, 3, 3]]
    """

    def __init__(
        self,
        image: ArrayLike,
        *,
        spacing: Sequence[float] | None = None,
        mask: ArrayLike | None = None,
        channel_axis: int | None = None,
        start: ArrayLike | None = None,
        model: Model | None = None,
        probabilities: Probabilities | None = None,
        **settings: Any,
    ) -> None:
        if model is not None and (start is not None or not isinstance(model, Model)):
            raise InputError("model must come from Result.model or Model.load, and cannot be combined with start.")
        checked = Settings.of((model.settings if model else {}) | settings)
        maps = {} if probabilities is None else maps_by_label(probabilities)
        self._inputs = Inputs(real_array(image, "image"), spacing, mask, channel_axis, start, model, maps, checked)
        self._tracker: Tracker | None = None

    def update(self, seeds: ArrayLike | None = None, *, progress: Progress | None = None) -> Result:
        """What `segment` gives for these seeds. Only what they change is worked out again.

        Parameters
        ----------
        seeds, progress
            As for `segment`.

        Returns
        -------
        Result

        Raises
        ------
        LscutError
            As `segment` does.
        """
        progress, said = progress or silent, list[str]()
        with notices.collected(said):
            progress("Reading strokes", 0)
            solution, clipped = self._read(seeds).solve(progress)
        problem, fitted = solution.problem, solution.fitted
        labels = problem.output(solution.labels, fitted.labels)
        progress("Done", 1)
        told = tuple(dict.fromkeys(problem.notices + said))
        return Result(labels, fitted.energy.of(solution.labels), fitted.settings.as_dict(), clipped, told, solution)

    def preview(self, seeds: ArrayLike, axis: int, index: int) -> np.ndarray:
        """A quick look at one slice of a 3D image, cut on its own. The next `update` uses this work again.

        Parameters
        ----------
        seeds : array
            All the strokes, in the image's shape.
        axis, index : int
            The slice.

        Returns
        -------
        array
            That slice's labels.

        Raises
        ------
        LscutError
            If there is no such slice, and as `segment` does.
        """
        return self._read(seeds).preview(axis, index)

    def _read(self, seeds: ArrayLike | None) -> Tracker:
        """The grid is known only now, since the seeds tell whether the image's last axis holds channels."""
        given = self._inputs.checked_seeds(seeds)
        self._tracker = self._tracker or Tracker(Problem(self._inputs, self._inputs.grid_shape(given)))
        self._tracker.read(given)
        return self._tracker

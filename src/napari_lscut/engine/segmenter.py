"""`segment` and `Segmenter`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import real_array
from napari_lscut._support.progress import Progress, silent
from napari_lscut.engine.live.tracker import Tracker
from napari_lscut.engine.result import Result
from napari_lscut.engine.setup.inputs import Inputs
from napari_lscut.engine.setup.probabilities import Probabilities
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
    inputs = Inputs.of(
        image,
        settings,
        spacing=spacing,
        mask=mask,
        channel_axis=channel_axis,
        start=start,
        model=model,
        probabilities=probabilities,
    )
    given = _checked_seeds(seeds, inputs.needs_seeds)
    return Tracker(inputs, inputs.grid_shape(given)).update(given, progress or silent)


class Segmenter:
    """Segments one image again and again as its strokes change. It works on copies of the arrays.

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
        inputs = Inputs.of(
            image,
            settings,
            spacing=spacing,
            mask=mask,
            channel_axis=channel_axis,
            start=start,
            model=model,
            probabilities=probabilities,
        )
        self._needs_seeds = inputs.needs_seeds
        self._work: Inputs | Tracker = inputs.detached()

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
        tracker, given = self._follow(seeds)
        return tracker.update(given, progress or silent)

    def correct(
        self,
        seeds: ArrayLike | None = None,
        *,
        edited: ArrayLike | None = None,
        approved: ArrayLike | None = None,
        progress: Progress | None = None,
    ) -> Result:
        """Mends the last result where these strokes differ from it, and leaves alone what was right.

        A new stroke mends the error that it lies in, through the neighbouring slices too, and may find others like it.
        The strokes of an earlier step give that step's result again, which is how to undo and to redo. With no earlier
        result this acts as `update`, unless a `start` labels every voxel: then that is the earlier result.

        Parameters
        ----------
        seeds : array
            All the strokes, old and new.
        edited : array, optional
            The last result as the user has changed it. The voxels that differ stay as they are from now on, except
            under a later stroke.
        approved : array, optional
            Where it is not 0, voxels keep their present label and serve as strokes. It holds until another is given.
        progress : callable, optional
            As for `segment`.

        Returns
        -------
        Result
            Its `change` says what changed, and its `notices` warn of a large change, or one far from the stroke.

        Raises
        ------
        LscutError
            As `segment` does. The last result then stands.

        See Also
        --------
        update : Solves afresh, and forgets the steps, the edits and the approvals.

        Examples
        --------
        >>> live = Segmenter([[0, 1, 0, 9, 8, 9, 20, 21]])
        >>> live.correct([[1, 0, 0, 0, 2, 0, 0, 0]]).labels.tolist()
        [[1, 1, 1, 2, 2, 2, 2, 2]]
        >>> live.correct([[1, 0, 0, 0, 2, 0, 1, 1]]).change.gained
        Counter({1: 2})
        >>> live.correct([[1, 0, 0, 0, 2, 0, 0, 0]]).labels.tolist()
        [[1, 1, 1, 2, 2, 2, 2, 2]]
        """
        tracker, given = self._follow(seeds)
        return tracker.correct(given, edited, approved, progress or silent)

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
        tracker, given = self._follow(seeds)
        return tracker.preview(given, axis, index)

    def _follow(self, seeds: ArrayLike | None) -> tuple[Tracker, np.ndarray | None]:
        """The grid is known only now, since the seeds tell whether the image's last axis holds channels."""
        given = _checked_seeds(seeds, self._needs_seeds)
        if isinstance(self._work, Inputs):
            self._work = Tracker(self._work, self._work.grid_shape(given))
        return self._work, given


def _checked_seeds(seeds: ArrayLike | None, needed: bool) -> np.ndarray | None:
    if seeds is None and needed:
        raise InputError(
            "There are no strokes. Give seeds, probabilities, or a model that was learned on another scan."
        )
    return None if seeds is None else real_array(seeds, "seeds")

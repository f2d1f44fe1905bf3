"""Layers in, a layer out."""

from collections.abc import Sequence
from typing import Any

from napari.layers import Image, Labels, Points, Shapes

from napari_lscut._support.progress import Progress, silent
from napari_lscut.gui.layers.view import NAMES
from napari_lscut.gui.worker.process import Session
from napari_lscut.gui.worker.request import RequestBuilder, request_of, result_layer


def segment_layers(
    image: Image,
    seeds: Labels | Points,
    mask: Labels | Image | Shapes | None = None,
    *,
    channels: Sequence[Image] = (),
    start: Labels | None = None,
    frames: int | str = "all",
    progress: Progress | None = None,
    **settings: Any,
) -> Labels:
    """Segments an Image layer, and returns a new Labels layer that lies exactly on it, for `viewer.add_layer`.

    It works in the caller's process and needs no viewer. The settings are in `layer.metadata["lscut_settings"]`.

    Parameters
    ----------
    image : napari.layers.Image
        The scan: 2D, 3D or a time series, grey or RGB. It may be lazy or multiscale.
    seeds : napari.layers.Labels or Points
        The strokes, with 0 for unpainted. They are placed on the image as the viewer shows them. Each point is
        a click, whose label is its feature `label`. Without that, each colour is a label.
    mask : napari.layers.Labels, Image or Shapes, optional
        Only voxels where it is not 0 get a label. A Shapes layer stands for the box around its shapes.
    channels : sequence of napari.layers.Image, optional
        Further channels of the same scan.
    start : napari.layers.Labels, optional
        An existing segmentation, which changes only where strokes correct it.
    frames : int, "all" or "channels", optional
        For a time series: one frame, each frame on its own, or all frames as channels of one volume.
    progress : callable, optional
        Called with the name of the stage and the share of the work that is done, from 0 to 1.
    **settings
        As for `segment`.

    Returns
    -------
    napari.layers.Labels
        With the image's shape and transforms, and the seeds' label values, names and colours.

    Raises
    ------
    LscutError
        If a layer is of the wrong type or lies elsewhere than the image, nothing is painted, a setting
        is not valid, or the work would not fit in memory.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Image, Labels
    >>> import napari_lscut as lscut
    >>> scan = np.random.default_rng(0).normal(0, 0.05, (32, 32))
    >>> scan[8:24, 8:24] += 1
    >>> strokes = np.zeros(scan.shape, np.uint8)
    >>> strokes[2, 2:30], strokes[16, 10:22] = 1, 2
    >>> layer = lscut.segment_layers(Image(scan, name="scan"), Labels(strokes))
    >>> layer.name, int((layer.data == 2).sum())
    ('scan segmentation', 256)
    """
    request = request_of(image, seeds, mask, start, channels, settings=settings, frames=frames)
    outcome = RequestBuilder(Session().solve).solve(request, progress or silent, lambda frame, plane: None)
    return result_layer(image, outcome, seeds.metadata.get(NAMES, {}))

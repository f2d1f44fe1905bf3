"""The entries of File ▸ Open Sample."""

from dataclasses import replace

import numpy as np

from napari_lscut.gui.layers.reading import LayerData, layer_data
from napari_lscut.io import reading
from napari_lscut.io.samples import sample


def brain_sample() -> list[LayerData]:
    return [
        layer_data(reading.read_image(sample("brain_t1")), "brain"),
        layer_data(reading.read_labels(sample("brain_mask")), "brain mask", visible=False),
        layer_data(reading.read_labels(sample("brain_seeds")), "brain seeds"),
    ]


def ellipses_sample() -> list[LayerData]:
    return [
        layer_data(reading.read_image(sample("ellipses_image")), "ellipses"),
        layer_data(reading.read_labels(sample("ellipses_truth")), "ellipses truth", visible=False),
        layer_data(reading.read_labels(sample("ellipses_seeds")), "ellipses seeds"),
    ]


def brainweb_sample() -> list[LayerData]:
    from napari_lscut.io.brainweb import BrainWebRequest, brain_only, fetch

    image, truth = fetch(BrainWebRequest())
    mask = replace(truth, data=(brain_only(truth.data) > 0).view(np.uint8), names={})
    return [
        layer_data(image, "BrainWeb T1"),
        layer_data(truth, "BrainWeb truth", visible=False),
        layer_data(mask, "BrainWeb brain mask", visible=False),
    ]

"""The result that the next stroke corrects."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np

from napari_lscut.engine.history import History


@dataclass(frozen=True, eq=False)
class Basis:
    """The `labels` that answered these `seeds`, both in the image layer's shape. Unsolved frames are 0 in both.

    `sources` tells by frame whether the mask, the start or the image has since been edited in place. `histories` has
    each frame's earlier results, and lacks them after saved work is opened.
    """

    seeds: np.ndarray
    labels: np.ndarray
    sources: Mapping[int, Hashable] = field(default_factory=dict)
    histories: Mapping[int, History] = field(default_factory=dict)

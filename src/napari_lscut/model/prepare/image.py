"""An image as the model sees it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from napari_lscut.model.prepare.grid import Grid


@dataclass(frozen=True)
class Image:
    """`pixels` is (voxels, channels) on `grid`, and `offsets` lead to each voxel's later neighbours.

    `dark` is each channel's darkest level, mask or no mask. `given_costs` is (voxels inside, labels), from another
    tool's probabilities. `priors` are a model's log-odds of each label at each voxel, and `trust` is their share in a
    result that has gestures too.
    """

    pixels: np.ndarray
    dark: np.ndarray
    grid: Grid
    offsets: np.ndarray
    given_costs: np.ndarray | None = None
    priors: Mapping[int, np.ndarray] = field(default_factory=dict)
    trust: float = 0

"""An image as the model sees it."""

from dataclasses import dataclass

import numpy as np

from napari_lscut.model.prepare.grid import Grid


@dataclass(frozen=True)
class Image:
    """`pixels` is (voxels, channels) on `grid`, and `offsets` lead to each voxel's later neighbours.

    `dark` is each channel's darkest level, mask or no mask. `given_costs` is (voxels inside, labels), from another
    tool's probabilities.
    """

    pixels: np.ndarray
    dark: np.ndarray
    grid: Grid
    offsets: np.ndarray
    given_costs: np.ndarray | None = None

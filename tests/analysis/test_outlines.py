import numpy as np
import pytest
from matplotlib.path import Path
from scipy import ndimage

from napari_lscut.analysis.contours import outlines


@pytest.mark.parametrize("share", [0.3, 0.6, 0.8, 0.95])
def test_each_pixel_lies_in_one_outline_and_no_other_in_any(share):
    rng, centres = np.random.default_rng(0), np.argwhere(np.ones((13, 11)))
    for mask in rng.random((50, 13, 11)) < share:
        polygons = outlines(mask)
        assert np.array_equal(sum(Path(corners).contains_points(centres) for corners in polygons), mask.ravel())
        assert len(polygons) == ndimage.label(mask)[1]

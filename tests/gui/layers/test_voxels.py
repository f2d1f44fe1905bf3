"""Against plain NumPy."""

import numpy as np
import pytest

from napari_lscut.analysis.volumes import count_labels
from napari_lscut.gui.layers.voxels import are_same, copied, counted, painted_voxels


@pytest.mark.parametrize("kind", [np.uint8, np.int16, np.uint32, np.int64])
@pytest.mark.parametrize("shape", [(40, 128, 128), (7, 9, 11)])
@pytest.mark.parametrize("share", [0, 0.002, 0.6])
def test_each_is_as_numpy_has_it(kind, shape, share):
    rng = np.random.default_rng(0)
    made = (rng.integers(1, 200, shape) * (rng.random(shape) < share)).astype(kind)
    for labels in (made, made.T):
        copy = copied(labels)
        assert (np.array_equal(copy, labels), are_same(labels, copy), np.shares_memory(copy, labels)) == (
            True,
            True,
            False,
        )
        assert np.array_equal(painted_voxels(labels), np.flatnonzero(labels))
        assert counted(labels) == count_labels(labels)
        copy[-1, -1, -1] += 1
        assert not are_same(labels, copy)

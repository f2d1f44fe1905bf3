"""An existing segmentation, and what it teaches."""

from collections.abc import Mapping

import numpy as np
from scipy import ndimage

from napari_lscut.analysis.volumes import count_labels
from napari_lscut.engine.setup.scan import Scan
from napari_lscut.model.cues.locality import Locality
from napari_lscut.model.prepare.intensity import mean_squared_step, measure_scale
from napari_lscut.model.prepare.strokes import Strokes

_EXAMPLES = 400
# A stroke overrules the examples that are this much nearer to it than their label's typical one.
_OVERRULED = 0.5


class Start:
    """`labels` is the existing segmentation on the scan's grid, with 0 where it says nothing."""

    def __init__(self, labels: np.ndarray, scan: Scan) -> None:
        self._scan, grid = scan, scan.image.grid
        volume = np.where(grid.inside, scan.frame.crop(labels), 0)
        self.labels = volume
        self.is_whole = np.count_nonzero(volume) == grid.count
        core = ndimage.minimum_filter(volume, 3) == ndimage.maximum_filter(volume, 3)
        self._examples = {}
        for label in count_labels(volume):
            voxels = np.flatnonzero((volume == label) & core)
            voxels = voxels if len(voxels) >= _EXAMPLES // 10 else np.flatnonzero(volume == label)
            self._examples[label] = np.random.default_rng(0).permutation(voxels)[:_EXAMPLES]

    def with_examples(self, painted: Mapping[int, Strokes]) -> dict[int, Strokes]:
        """The strokes, and with them spots well inside each existing region that no stroke speaks against."""
        grid, examples = self._scan.image.grid, dict(self._examples)
        if examples and painted:
            everything = [*painted.values(), *(Strokes(grid, np.sort(voxels)) for voxels in examples.values())]
            values = measure_scale(self._scan.image.pixels, grid, everything).apply(self._scan.image.pixels)
            locality = Locality(values, grid, everything, np.sqrt(mean_squared_step(values, grid)), exact=False)
            for label, voxels in self._examples.items():
                against = [
                    s.voxels[self.labels.flat[s.voxels] == label] for other, s in painted.items() if other != label
                ]
                if sum(map(len, against)):
                    distance = locality.distances(voxels, np.concatenate(against))
                    examples[label] = voxels[distance >= _OVERRULED * np.quantile(distance, 0.75, method="lower")]
        for label, strokes in painted.items():
            examples[label] = np.union1d(examples.get(label, strokes.voxels), strokes.voxels)
        return {label: Strokes(grid, np.sort(examples[label])) for label in sorted(examples)}

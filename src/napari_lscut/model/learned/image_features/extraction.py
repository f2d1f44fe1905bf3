"""What the learned term works out once for an image: its views, its paths, and whether to correct its shading."""

import numpy as np

from napari_lscut._support.progress import Progress
from napari_lscut._support.settings import Settings
from napari_lscut.model.learned.image_features.paths import Paths
from napari_lscut.model.learned.image_features.views import make_views
from napari_lscut.model.prepare.bias import Shading
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.image import Image
from napari_lscut.model.prepare.intensity import Scaled, measure_scale
from napari_lscut.model.prepare.standardised import standardise
from napari_lscut.model.prepare.strokes import Painted, much_the_same


class ImageFeatures:
    """Only the shading and the number of cells depend on the strokes."""

    def __init__(
        self, image: Image, painted: Painted, settings: Settings, progress: Progress, most_cells: float | None = None
    ) -> None:
        grid, labels = image.grid, list(painted.values())
        self._first = dict(painted)
        progress("Measuring distances", 0)
        standard = standardise(image.pixels, grid)
        self.paths = Paths(standard, grid, len(labels), np.inf if settings.exact else most_cells)
        self._shading = None
        if settings.bias == "on" or (settings.bias == "auto" and not settings.tensor):
            self._shading = _shading(image, painted, standard.plateau, self.paths, settings.bias == "on")
        progress("Learning appearance", 0.5)
        self.corrects = self._shading is not None and self._shading.corrects
        if self._shading and self.corrects:
            standard = standardise(self._shading.corrected(), grid)
        self.views, self._values = make_views(standard, grid), [(standard.values, standard.step)]

    def hand_over_values(self) -> tuple[np.ndarray, float]:
        """Once: the corrected intensities and their typical step, which are too large to keep."""
        return self._values.pop()

    def serves(self, painted: Painted) -> bool:
        if self._shading is None:
            return painted.keys() == self._first.keys()
        return much_the_same(self._first, painted) and self._shading.stands(painted)


def _shading(image: Image, painted: Painted, plateau: np.ndarray | None, paths: Paths, forced: bool) -> Shading:
    """Padding shows no shading, so neither it nor a label on it has a say."""
    grid, margins, told = image.grid, paths.margins(list(painted.values())), list(painted)
    if plateau is not None:
        varied = (image.pixels != plateau).any(axis=1)
        if some := [label for label, strokes in painted.items() if varied[strokes.examples].mean() > 0.1]:
            grid, told = Grid(grid.inside & varied.reshape(grid.shape), grid.spacing), some
    behind = np.maximum(-margins[paths.cells.parent[grid.sample], :, 0], 0)[:, np.isin(list(painted), told)]
    shaded = {label: painted[label] for label in told}
    scale = measure_scale(image.pixels, grid, list(shaded.values()))
    dark = (image.dark - scale.centre) / scale.unit
    return Shading(Scaled(image.pixels, scale), dark, grid, shaded, 1.5 * behind, forced)

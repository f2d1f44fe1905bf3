"""Another tool's probabilities as the data term."""

import numpy as np

from napari_lscut.model.prepare.strokes import Painted
from napari_lscut.model.terms.dense import DenseTerm


class Term(DenseTerm):
    """The strokes only pin. The image only tells where borders are cheap."""

    multiscale = True

    def costs(self, painted: Painted) -> np.ndarray:
        assert self.image.given_costs is not None
        return self.image.given_costs

    def serves(self, painted: Painted) -> bool:
        return True

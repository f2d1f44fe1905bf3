"""What the tracker gets from either way of solving."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from napari_lscut._support.progress import Progress
from napari_lscut._support.settings import Settings
from napari_lscut.engine.result import Findings
from napari_lscut.engine.setup.held import Held
from napari_lscut.engine.setup.seeds import Marks


class Outcome(NamedTuple):
    """`labels` is a new array for the user. `notices` are those about the image, which hold for every result."""

    labels: np.ndarray
    findings: Findings
    settings: Settings
    notices: list[str]
    clipped: float = 0.0


Mender = Callable[[Marks, Held, Progress], Outcome]
# Put off, since most first results are never corrected.
Begin = Callable[[], Mender]

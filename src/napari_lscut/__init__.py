"""Paint a few strokes on a scan, and get every structure segmented.

Names load on first use, so importing the package loads neither numba, SimpleITK nor Qt.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from napari_lscut._support.errors import LscutError

if TYPE_CHECKING:
    from napari_lscut.engine.result import Result
    from napari_lscut.engine.segmenter import Segmenter, segment
    from napari_lscut.gui.scripting import segment_layers
    from napari_lscut.io.formats import read_image, read_labels, write_labels
    from napari_lscut.io.volume import Volume
    from napari_lscut.model.transfer import Model
    from napari_lscut.solver.minimization import minimize

__version__ = "0.1.0"
__all__ = [
    "LscutError",
    "Model",
    "Result",
    "Segmenter",
    "Volume",
    "minimize",
    "read_image",
    "read_labels",
    "segment",
    "segment_layers",
    "write_labels",
]

_HOMES = {
    "Model": "model.transfer",
    "Result": "engine.result",
    "Segmenter": "engine.segmenter",
    "Volume": "io.volume",
    "minimize": "solver.minimization",
    "read_image": "io.formats",
    "read_labels": "io.formats",
    "segment": "engine.segmenter",
    "segment_layers": "gui.scripting",
    "write_labels": "io.formats",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

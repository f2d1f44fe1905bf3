from ._support.errors import LscutError as LscutError
from .engine.result import Result as Result
from .engine.segmenter import Segmenter as Segmenter
from .engine.segmenter import segment as segment
from .gui.scripting import segment_layers as segment_layers
from .io.exports.exporting import export as export
from .io.exports.masking import auto_mask as auto_mask
from .io.exports.measuring import measure as measure
from .io.reading import read_image as read_image
from .io.reading import read_labels as read_labels
from .io.volume import Volume as Volume
from .io.writing import write_labels as write_labels
from .model.transfer import Model as Model
from .solver.minimization import minimize as minimize
from .work.learning import learn as learn

__version__: str

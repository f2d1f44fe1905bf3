"""Paint a few strokes on a scan, and get every structure segmented.

The public names are listed in `__init__.pyi`. They load on first use, so importing the package loads neither numba,
SimpleITK nor Qt.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

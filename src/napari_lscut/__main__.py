"""`python -m napari_lscut` is `lscut`."""

import sys

from napari_lscut.cli.main import main

if __name__ == "__main__":
    sys.exit(main())

"""Our notices as napari's warnings."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from napari_lscut._support import notices


@contextmanager
def notices_shown() -> Iterator[None]:
    if "napari.utils.notifications" not in sys.modules:
        yield
        return
    from napari.utils.notifications import show_warning

    said: list[str] = []
    with notices.collected(said):
        yield
    for message in dict.fromkeys(said):
        show_warning(message)

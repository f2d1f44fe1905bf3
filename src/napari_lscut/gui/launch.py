"""`lscut gui`."""

from collections.abc import Sequence
from pathlib import Path

from napari_lscut._support.errors import InputError
from napari_lscut.io import reading, registry

PLUGIN, WIDGET = "napari-lscut", "Least-squares cut"


def launch(paths: Sequence[Path]) -> None:
    for path in paths:
        if not path.exists() or registry.format_of(path) is None:
            reading.read_image(path)  # which says what is wrong, before a window opens
    try:
        import napari
        from qtpy import QtWidgets  # noqa: F401
    except ImportError as error:
        raise InputError(f"napari cannot start: {error}. Install napari-lscut with its gui extra.") from error

    viewer = napari.Viewer()
    for path in paths:
        viewer.open(path, plugin=PLUGIN)
    viewer.window.add_plugin_dock_widget(PLUGIN, WIDGET)
    napari.run()

import gc
import importlib
import sys
from functools import cache

import pytest


@pytest.fixture(autouse=True, scope="session")
def _plugins_found():
    from npe2 import PluginManager

    PluginManager.instance().discover()


@pytest.fixture(autouse=True)
def _nobody_teaches(request, monkeypatch):
    """Or a first result could arrive in the middle of any test of a study."""
    if not getattr(request.module, "LEARNS", False):
        monkeypatch.setattr("napari_lscut.work.study.Study.teachers", [])


@pytest.fixture(autouse=True)
def _no_warming_up(request, monkeypatch):
    """It would cost every test a process, and most never need one."""
    if "display" in request.fixturenames and "warms_up" not in request.node.name:
        monkeypatch.setattr("napari_lscut.gui.worker.runner.Runner.warm_up", lambda runner: None)


@cache
def _freeze_modules():
    """Or each test's collections of garbage would go through them all, for a sixth of its time."""
    importlib.import_module("napari._qt.qt_main_window")
    gc.collect()
    gc.freeze()


@pytest.fixture
def viewer(display, monkeypatch):
    import napari
    from driving import settle

    escaped = []
    monkeypatch.setattr(sys, "excepthook", lambda kind, error, trace: escaped.append(error))
    _freeze_modules()
    gc.collect()  # an earlier canvas that is freed later would take this one's OpenGL context with it
    made = napari.Viewer()
    made.window.set_geometry(0, 0, 1366, 768)
    yield made
    made.close()
    settle()
    if escaped:
        raise escaped[0]


@pytest.fixture
def widget(viewer):
    made = viewer.window.add_plugin_dock_widget("napari-lscut", "Least-squares cut")[1]
    yield made
    made.close()


@pytest.fixture
def ready(viewer, widget):
    """The widget with an image and strokes chosen."""
    from scenes import blocks

    image, seeds, _ = blocks()
    viewer.add_image(image, name="scan", scale=(2, 1, 1))
    viewer.add_labels(seeds, name="seeds", scale=(2, 1, 1))
    return widget

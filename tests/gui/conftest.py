import gc
import sys

import pytest


@pytest.fixture(autouse=True, scope="session")
def _plugins_found():
    from npe2 import PluginManager

    PluginManager.instance().discover()


@pytest.fixture
def viewer(display, monkeypatch):
    import napari
    from driving import settle

    escaped = []
    monkeypatch.setattr(sys, "excepthook", lambda kind, error, trace: escaped.append(error))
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
def series():
    """Writes an axial CT series, and returns its files."""
    import numpy as np
    from pydicom import Dataset, uid
    from scenes import blocks

    def write(folder, voxels=None, number=1):
        folder.mkdir(parents=True, exist_ok=True)
        voxels, paths = blocks()[0] if voxels is None else voxels, []
        shared = {f"{name}UID": uid.generate_uid() for name in ("StudyInstance", "SeriesInstance", "FrameOfReference")}
        for at, plane in enumerate(voxels.T):
            file = Dataset()
            file.update(shared | {"SOPClassUID": uid.CTImageStorage, "Modality": "CT", "SeriesNumber": number})
            file.ImagePositionPatient, file.ImageOrientationPatient = [5, 7, 2 * at], [1, 0, 0, 0, 1, 0]
            file.PixelSpacing, file.SliceThickness, file.InstanceNumber = [1, 1], 2, at + 1
            file.set_pixel_data(np.ascontiguousarray(plane, np.int16), "MONOCHROME2", 16)
            paths.append(folder / f"{number}-{at}.dcm")
            file.save_as(paths[-1], enforce_file_format=True)
        return paths

    return write


@pytest.fixture
def ready(viewer, widget):
    """The widget with an image and strokes chosen."""
    from scenes import blocks

    image, seeds, _ = blocks()
    viewer.add_image(image, name="scan", scale=(2, 1, 1))
    viewer.add_labels(seeds, name="seeds", scale=(2, 1, 1))
    return widget

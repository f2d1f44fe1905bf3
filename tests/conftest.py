import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

from napari_lscut.cli.main import main

SHARED_FILES = Path(__file__).parents[2] / "shared" / "files"
_PROBE = "from qtpy import QtGui; app = QtGui.QGuiApplication([]); assert QtGui.QOpenGLContext().create()"


@cache
def has_display():
    return subprocess.run([sys.executable, "-c", _PROBE], capture_output=True).returncode == 0


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A screen has one pointer and one focus, so tests take turns unless each process can have its own."""
    for item in items:
        if "display" in item.fixturenames and not shutil.which("Xvfb"):
            item.add_marker(pytest.mark.xdist_group("display"))


@pytest.fixture(scope="session")
def _own_screen():
    if not (os.environ.get("PYTEST_XDIST_WORKER") and shutil.which("Xvfb")):
        return None
    # It ends with its last client, so it outlasts Qt's connection.
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1366x768x24", "-nolisten", "tcp", "-terminate", "20"]
    server = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    os.environ["DISPLAY"] = f":{server.stdout.readline().strip()}"
    from napari.qt import get_qapp

    return get_qapp()


@pytest.fixture
def display(request):
    if not has_display():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no display with OpenGL")
    request.getfixturevalue("_own_screen")


@pytest.fixture(autouse=True)
def _own_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("LSCUT_CACHE", str(tmp_path_factory.mktemp("cache")))
    monkeypatch.setenv("LSCUT_BRAINWEB_URL", "file:///nowhere")  # no test may reach the real site


@pytest.fixture
def real_files():
    if not SHARED_FILES.is_dir():
        pytest.skip("the folder of real files, ../shared/files, is absent")
    return SHARED_FILES


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs lscut in a fresh folder, asserts its exit code, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        try:
            ended = main(list(map(str, arguments)))
        except SystemExit as stop:
            ended = stop.code
        printed = capsys.readouterr()
        assert ended == code, printed.err
        return printed

    return run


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

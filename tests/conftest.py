import os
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


@pytest.fixture
def display():
    if not has_display():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no display with OpenGL")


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

import os
import tempfile
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

import napari_lscut as lscut
from napari_lscut._support import files


def test_an_unwritable_folder_is_tried_once(tmp_path, monkeypatch):
    """Windows calls such a folder writable, and refuses each file in it."""
    tries = []

    def refuse(path, *_, **__):
        tries.append(path)
        assert len(tries) == 1
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "open", refuse)
    with pytest.raises(lscut.LscutError, match="Access is denied"):
        files.require_writable(tmp_path / "labels.nii")
    assert [Path(path).parent for path in tries] == [tmp_path]


def test_trying_a_folder_leaves_nothing_in_it(tmp_path):
    files.require_writable(tmp_path / "labels.nii")
    assert not list(tmp_path.iterdir())


def test_numbas_probe_of_an_unwritable_folder_gives_up_on_windows(tmp_path, monkeypatch):
    import napari_lscut._support.compiled  # noqa: F401

    refuse = Mock(side_effect=PermissionError(13, "Access is denied"))
    monkeypatch.setattr(tempfile, "_os", SimpleNamespace(**vars(os) | {"name": "nt", "open": refuse}))
    with pytest.raises(OSError, match=r"No usable temporary|denied"):
        tempfile.mkstemp(dir=tmp_path)
    assert refuse.call_count <= 100

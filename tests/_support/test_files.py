import os
import signal
import tempfile
from collections import Counter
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


def test_numbas_probe_of_an_unwritable_folder_gives_up_on_windows_and_leaves_the_host_alone(monkeypatch):
    from napari_lscut._support import compiled

    tries = Counter()

    def refuse(path, *_):
        tries[Path(path).parent] += 1
        assert tries.total() < 1000
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(tempfile, "_os", SimpleNamespace(**vars(os) | {"name": "nt", "open": refuse}))
    monkeypatch.setattr(tempfile, "_O_TMPFILE_WORKS", False, raising=False)
    monkeypatch.setattr(compiled._CompileNotice, "kept", True)
    compiled.kernel(lambda: None)
    assert (max(tries.values()), tempfile.TMP_MAX) == (100, getattr(os, "TMP_MAX", 10000))


def test_a_file_that_a_spreadsheet_holds_is_found_before_the_work(tmp_path, monkeypatch):
    (path := tmp_path / "table.csv").touch()
    monkeypatch.setattr(Path, "open", Mock(side_effect=PermissionError(13, "Permission denied")))
    with pytest.raises(lscut.LscutError, match="open in another program") as refusal:
        files.require_writable(path)
    assert "Make room" not in str(refusal.value)


def test_an_interruption_waits_until_all_files_of_a_set_are_in_place(tmp_path, monkeypatch):
    real = Path.replace
    monkeypatch.setattr(Path, "replace", lambda *both: (real(*both), signal.raise_signal(signal.SIGINT)))
    with pytest.raises(KeyboardInterrupt), files.replacing_together([tmp_path / name for name in "abc"]) as scratches:
        for scratch in scratches:
            scratch.touch()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b", "c"]

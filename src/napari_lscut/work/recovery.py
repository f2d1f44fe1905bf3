"""What outlasts napari: the copies of unsaved work, and which study was open."""

import os
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import platformdirs
import psutil

from napari_lscut._support import files
from napari_lscut._support.errors import LscutError
from napari_lscut.work.saved_work import ENDING, scan_name


class Recovery(NamedTuple):
    path: Path
    scan: str
    saved: datetime


def recovery_path() -> Path:
    """A new one each time."""
    return (
        files.make_folder(_recovery_folder())
        / f"{os.getpid()}-{round(psutil.Process().create_time())}-{os.urandom(4).hex()}{ENDING}"
    )


def orphaned_recoveries() -> list[Recovery]:
    """Those of processes that have ended, newest first."""
    found = [path for path in _recovery_folder().glob(f"*-*-*{ENDING}") if not _is_running(*path.name.split("-")[:2])]
    named = [
        Recovery(path, scan_name(path) or "a scan", datetime.fromtimestamp(path.stat().st_mtime)) for path in found
    ]
    return sorted(named, key=lambda one: one.saved, reverse=True)


def remember_study(source: Path | None) -> None:
    """Only a convenience, since choosing the study again resumes it too."""
    with suppress(LscutError, OSError), files.replacing(files.make_folder(_state_folder()) / "last-study") as scratch:
        scratch.write_bytes(os.fsencode(source or ""))


def last_study() -> Path | None:
    try:
        source = os.fsdecode((_state_folder() / "last-study").read_bytes())
        return Path(source) if source and Path(source).exists() else None
    except (OSError, ValueError):
        return None


def _state_folder() -> Path:
    return Path(os.environ.get("LSCUT_CACHE") or platformdirs.user_state_dir("napari-lscut"))


def _recovery_folder() -> Path:
    return _state_folder() / "recovery"


def _is_running(process_id: str, started: str) -> bool:
    try:
        process = psutil.Process(int(process_id))
        return abs(process.create_time() - int(started)) < 2 and process.status() != psutil.STATUS_ZOMBIE
    except (psutil.Error, ValueError):
        return False

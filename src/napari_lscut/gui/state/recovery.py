"""Where the copies of unsaved work lie, and which of them a crash has left behind."""

import os
from pathlib import Path

import platformdirs
import psutil

from napari_lscut._support import files
from napari_lscut.gui.state.work_file import ENDING


def recovery_path(owner: object) -> Path:
    return (
        files.make_folder(_recovery_folder())
        / f"{os.getpid()}-{round(psutil.Process().create_time())}-{id(owner):x}{ENDING}"
    )


def orphaned_recoveries() -> list[Path]:
    """Those of processes that have ended, newest first."""
    found = [path for path in _recovery_folder().glob(f"*-*-*{ENDING}") if not _is_running(*path.name.split("-")[:2])]
    return sorted(found, key=lambda path: path.stat().st_mtime, reverse=True)


def _recovery_folder() -> Path:
    return Path(os.environ.get("LSCUT_CACHE") or platformdirs.user_state_dir("napari-lscut")) / "recovery"


def _is_running(process_id: str, started: str) -> bool:
    try:
        process = psutil.Process(int(process_id))
        return abs(process.create_time() - int(started)) < 2 and process.status() != psutil.STATUS_ZOMBIE
    except (psutil.Error, ValueError):
        return False

"""Seconds of `lscut demo`, with an empty cache of compiled code and then with a full one."""

import os
import subprocess
import sys
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import scenes
from cases import Listed
from running import OURS, Found, parser, run, timed


def main(options: Namespace) -> Iterator[tuple[Listed, Found]]:
    sample = Listed("demo", "demo", "bundled sample", False, scenes.brain)
    for checkout in (None, *options.beside):
        with TemporaryDirectory() as scratch:
            environment = {"NUMBA_CACHE_DIR": scratch} | ({"PYTHONPATH": str(checkout / "src")} if checkout else {})
            command = [sys.executable, "-m", "napari_lscut", "demo", "-o", f"{scratch}/demo"]
            demo = partial(subprocess.run, command, env=os.environ | environment, check=True, capture_output=True)
            for measure in ("first run, s", "later runs, s"):
                yield sample, (checkout.name if checkout else OURS, measure, timed(demo)[1])


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--beside", type=Path, nargs="+", default=[], help="other checkouts to time too")
    run(main, arguments)

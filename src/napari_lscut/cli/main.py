"""Runs a command, and turns what goes wrong into one message and an exit code."""

import os
import signal
import sys
import threading
from collections.abc import Sequence

from tqdm import tqdm

from napari_lscut._support import memory, notices
from napari_lscut._support.errors import LscutError
from napari_lscut.cli.parser import make_parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = make_parser().parse_args(arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name must not stop a terminal that cannot show it
            stream.reconfigure(errors="backslashreplace")
    if threading.current_thread() is threading.main_thread() and options.command != "gui":
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that scratch files are removed
    try:
        from napari_lscut.cli import commands

        run = getattr(commands, options.command)
        with notices.sent_to(lambda message: tqdm.write(f"lscut: {message}", sys.stderr)):
            return run(options) or 0
    except LscutError as error:
        return _failed(f"error: {error}", 2)
    except MemoryError:
        return _failed(f"error: Memory ran out. {memory.CURES}", 2)
    except KeyboardInterrupt:
        return _failed("Interrupted. No partial file was left.", 130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        return _failed(f"error: {error}. Check the path and its permissions.", 2)


def _failed(message: str, code: int) -> int:
    print(f"lscut: {message}", file=sys.stderr)
    return code

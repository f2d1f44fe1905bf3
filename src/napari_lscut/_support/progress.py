"""Progress is a plain callback: it gets the stage's name and the share of the work done."""

from collections.abc import Callable

Progress = Callable[[str, float], None]


def silent(stage: str, done: float) -> None:
    """Reports nothing."""


def part(progress: Progress, start: float, stop: float) -> Progress:
    """A callback for one step, whose 0…1 fills `start`…`stop` of the whole."""
    return lambda stage, done: progress(stage, start + (stop - start) * done)

"""Progress bars and tables."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from tqdm import tqdm

from napari_lscut._support.progress import Progress


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Shown on a terminal only, so that logs stay clean."""
    with tqdm(total=1, bar_format="{desc:<20} {percentage:3.0f}%|{bar}| {elapsed}", leave=False, disable=None) as bar:

        def show(stage: str, done: float) -> None:
            if not bar.disable:
                bar.set_description_str(stage, refresh=stage != bar.desc)
                bar.update(min(done, 1) - bar.n)

        yield show


def print_table(rows: Sequence[Sequence[object]]) -> None:
    cells = [[_number_text(cell) if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    cells = [["".join(letter if letter.isprintable() else " " for letter in cell) for cell in row] for row in cells]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    is_text = [isinstance(cell, str) for cell in rows[min(1, len(rows) - 1)]]
    for row in cells:
        padded = (cell.ljust(n) if text else cell.rjust(n) for cell, n, text in zip(row, widths, is_text, strict=True))
        print("  ".join(padded).rstrip())


def _number_text(number: float) -> str:
    """A cell's volume, or a diffusion coefficient, must not show as 0.000."""
    return f"{number:.3g}" if 0 < abs(number) < 0.01 else f"{number:.3f}"

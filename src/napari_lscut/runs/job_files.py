"""What one segmentation reads and writes. It loads no solver, so that a cohort's table is checked at once."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from napari_lscut.io import label_tables, reading


@dataclass(frozen=True)
class Job:
    """`images` are channels of one scan. `names` is a preset or a file. `settings` are those that the user gave."""

    images: tuple[Path, ...]
    output: Path
    seeds: Path | None = None
    mask: Path | None = None
    start: Path | None = None
    model: Path | None = None
    names: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    probabilities: tuple[Path, ...] = ()
    corrections: tuple[Path, ...] = ()
    structures: tuple[str, ...] = ()
    outlines: tuple[Path, ...] = ()

    def input_files(self) -> list[Path]:
        labels = [*self.corrections, *self.outlines, *filter(None, (self.seeds, self.mask, self.start))]
        tables = [label_tables.table_beside(path) for path in filter(None, (self.seeds, self.start, *self.outlines))]
        others = [self.model, None if self.names in (None, *label_tables.PRESETS) else Path(self.names or "")]
        return [
            *(file for path in (*self.images, *self.probabilities) for file in reading.files_of(path)),
            *(file for path in labels for file in reading.files_of(path, labels=True)),
            *filter(Path.is_file, tables),
            *filter(None, others),
        ]

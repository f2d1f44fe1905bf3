"""The files of labels that one command reads, and which of their structures it wants."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_lscut._support import notices
from napari_lscut._support.errors import InputError
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.io import reading
from napari_lscut.io.structures import only, plain_name
from napari_lscut.io.volume import Volume
from napari_lscut.work.strokes import SavedGestures, is_work, read_gestures

Picks = dict[Path, list[str]]


def read_seeds(path: Path, like: Volume, structures: Sequence[str] | None = None) -> SavedGestures:
    """From any file of labels, or from saved work."""
    if not is_work(path):
        return SavedGestures(reading.read_labels(path, like, strokes=True, structures=structures), [], None)
    saved = read_gestures(path, like)
    if not structures:
        return saved
    drawn = np.maximum.reduce([one.data for one in (saved.seeds, *saved.outlines)])
    picked = only(replace(saved.seeds, data=drawn), structures, path)
    values = [*count_labels(picked.data), *picked.names]
    seeds, *outlines = (
        replace(picked, data=one.data * np.isin(one.data, values)) for one in (saved.seeds, *saved.outlines)
    )
    return SavedGestures(seeds, outlines, saved.background)


def shared_out(
    structures: Sequence[str], paths: Iterable[Path | None], like: Volume | None, mask: Path | None = None
) -> Picks:
    """Each file gets those of the names that it has, and one that has none is left out, so that it is read whole.

    A name that no file has goes to the likeliest, whose reader then says what it has. A mask is picked by name alone.
    """
    files = list(dict.fromkeys(filter(None, (*paths, mask))))
    if not structures:
        return {}
    if not files:
        raise InputError("--structures picks from a file of labels, and there is none. Leave it out.")
    if len(files) == 1:
        return {files[0]: list(structures)}
    known = {path: _known(path, like, by_value=path != mask) for path in files}
    picks = {path: [name for name in structures if name.strip().casefold() in known[path]] for path in files}
    likeliest = max(files, key=lambda path: sum(not name.isdecimal() for name in known[path]))
    picks[likeliest] += [name for name in structures if not any(name in picked for picked in picks.values())]
    return {path: picked for path, picked in picks.items() if picked}


def _known(path: Path, like: Volume | None, *, by_value: bool) -> set[str]:
    with notices.unheard(), suppress(InputError):  # a mask need not hold labels, and other faults are reported later
        labels = read_seeds(path, like).seeds if like else reading.read_labels(path)
        values = map(str, [*count_labels(labels.data), *labels.names]) if by_value else ()
        names = labels.names.values()
        return {*values, *(label.name.strip().casefold() for label in names), *map(plain_name, names)}
    return set()

"""Finds the table that names a file's labels, where BIDS, FreeSurfer or BrainWeb would have it."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.io.label_tables import PRESETS, read_names, stem_of, table_beside
from napari_lscut.io.volume import Label

_FREESURFER_FILE = re.compile(r"(?<![a-z])(aseg|aparc|wmparc|synthseg|ribbon)(?![a-z])")
_FREESURFER_TABLE = "FreeSurferColorLUT.txt"


def names_for(path: Path, labels: np.ndarray) -> dict[int, Label]:
    name = path.name.lower()
    for table in filter(Path.is_file, _tables(path)):
        try:
            names = read_names(table)
        except InputError as error:
            notice(f"The labels of {path.name} are not named from {table.name}. {error}")
            continue
        # FreeSurfer has one table of over a thousand names for all its files.
        return {n: names[n] for n in count_labels(labels) if n in names} if table.name == _FREESURFER_TABLE else names
    if re.match(r"subject\d+_crisp", name):
        return PRESETS["brainweb-20"]
    return PRESETS["brainweb"] if re.match(r"phantom_.*crisp", name) else {}


def _tables(path: Path) -> Iterator[Path]:
    """The likeliest first."""
    yield table_beside(path)
    if "dseg" in path.name.lower():
        tried = _folder(path) / table_beside(path).name
        yield from (table for table in _inherited(path) if table != tried)
    if _FREESURFER_FILE.search(path.name.lower()):
        yield path.parent / _FREESURFER_TABLE
        if home := os.environ.get("FREESURFER_HOME"):
            yield from (Path(home, _FREESURFER_TABLE), Path(home, "luts", _FREESURFER_TABLE))


def _inherited(path: Path) -> Iterator[Path]:
    """In BIDS a table serves every file below it whose name has all the parts of its own, up to the data set's top."""
    folders, parts = [_folder(path), *_folder(path).parents], {*stem_of(path).split("_"), "dseg"}
    top = next((n for n, folder in enumerate(folders) if (folder / "dataset_description.json").is_file()), 0)
    for folder in folders[: top + 1]:
        fitting = [table for table in folder.glob("*dseg.tsv") if set(table.stem.split("_")) <= parts]
        yield from sorted(fitting, key=lambda table: (-table.stem.count("_"), table.name))


def _folder(path: Path) -> Path:
    """Not that of a link's target, which in a DataLad data set is a store of hashes."""
    return Path(os.path.normpath(path.absolute())).parent

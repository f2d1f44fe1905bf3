"""The commands that hand a result to the next tool, and the one that makes a mask."""

from argparse import Namespace

import numpy as np

from napari_lscut._support import files
from napari_lscut._support.errors import InputError, OutputError
from napari_lscut.analysis.volumes import voxel_millilitres
from napari_lscut.cli.terminal import print_table
from napari_lscut.io import reading, writing
from napari_lscut.io.exports.given import input_files
from napari_lscut.io.sheets import write_sheet

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}


def export(options: Namespace) -> None:
    from napari_lscut.io.exports import exporting

    choices = {name: getattr(options, name) for name in ("structures", "split", "rtstruct")}
    for path in exporting.export(options.output, options.labels, options.like, options.names, **choices):
        print(f"Wrote {path}")


def measure(options: Namespace) -> None:
    from napari_lscut.io.exports import measuring

    if output := options.output:
        files.require_writable(output, input_files(options.labels, options.images, options.names))
        if output.suffix.lower() not in _DELIMITERS:
            raise OutputError(f"Cannot write a table to {output}: end its name in .csv or .tsv.")
    rows = measuring.measure(options.labels, options.images, names=options.names, structures=options.structures)
    if not rows:
        raise InputError(f"{options.labels} is all 0, so there is nothing to measure. Give a segmentation.")
    table = [list(rows[0]), *(["" if cell is None else cell for cell in row.values()] for row in rows)]
    if output:
        write_sheet(output, table, _DELIMITERS[output.suffix.lower()])
    print_table(table)
    if output:
        print(f"Wrote {output}")


def mask(options: Namespace) -> None:
    from napari_lscut.io.exports.masking import auto_mask

    writing.writable_ending(options.output)
    files.require_writable(options.output, reading.files_of(options.image))
    scan = reading.read_image(options.image)
    found = auto_mask(scan, options.of)
    writing.write_labels(options.output, found, scan, {1: (options.of.capitalize(), None)})
    print(f"Wrote {options.output}: {np.count_nonzero(found) * voxel_millilitres(scan.affine):,.1f} mL of {options.of}")

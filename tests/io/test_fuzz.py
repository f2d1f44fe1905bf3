"""Damaged files either read or raise our own error. LSCUT_FUZZ_ROUNDS makes the run longer."""

import os
from pathlib import Path

import numpy as np
import pytest
from scenes import OBLIQUE, blocks

import napari_lscut as lscut
from napari_lscut.io.label_tables import read_names
from napari_lscut.io.settings_files import read_pair_costs, read_settings
from napari_lscut.runs.cohort_jobs import read_jobs
from napari_lscut.runs.record import recorded_job
from napari_lscut.work.saved_work import read_work

STORED = Path(__file__).parents[1] / "stored"
TOKENS = [
    b"",
    b'"',
    b",",
    b";",
    b"\t",
    b"\n",
    b"-",
    b"1e999",
    b"NaN",
    b"null",
    b"[]",
    b"{}",
    b"\xff",
    b"\0",
    b"~",
    b"9" * 30,
    "²".encode(),
]
PARSERS = {
    "names.tsv": (read_names, b"index\tname\tcolor\n1\tA b\t#ff0000\n2\tC\t#00ff00\n"),
    "names.txt": (read_names, b'# labels\n1 255 0 0 1 1 1 "A"\n2 0 255 0 1 1 1 "B"\n'),
    "costs.csv": (read_pair_costs, b"label,1,2\n1,0,1.5\n2,1,0\n"),
    "cohort.csv": (
        lambda path: read_jobs(path, {}, None),
        b"image,seeds,mask,output\na.nii,b.nii,,c.nii\nd.nii,e.nii,f.nii,g.nii\n",
    ),
    "settings-1.json": (read_settings, None),
    "model-1.json": (lscut.Model.load, None),
    "record-1.json": (lambda path: recorded_job(path, Path("out.nii")), None),
    "work-1.lscut": (read_work, None),
    **dict.fromkeys(("labels.nii", "labels.seg.nrrd", "labels.tif"), (lscut.read_labels, None)),
}


@pytest.mark.parametrize("name", PARSERS)
def test_mutations_never_escape_as_other_errors(name, tmp_path):
    (parse, content), path = PARSERS[name], tmp_path / name
    if name.startswith("labels"):
        truth = blocks((6, 7, 5))[2]
        lscut.write_labels(path, truth, lscut.Volume(truth, OBLIQUE), {2: ("A", "#010203")})
    content = content or (path if path.exists() else STORED / name).read_bytes()
    rng, refused = np.random.default_rng(0), 0
    for _ in range(int(os.environ.get("LSCUT_FUZZ_ROUNDS", 150))):
        mutant = bytearray(content)
        for _ in range(rng.integers(1, 4)):
            at = rng.integers(len(mutant))
            token = TOKENS[rng.integers(len(TOKENS))] if rng.random() < 0.6 else rng.bytes(1)
            mutant[at : at + (len(token) if rng.random() < 0.6 else rng.integers(6))] = token
        path.write_bytes(mutant)
        try:
            parse(path)
        except lscut.LscutError:
            refused += 1
    assert refused > 0

"""Names that other tools keep in their files or in tables of their own."""

import gzip
import json
import struct

import nibabel as nib
import numpy as np
import pytest
from scenes import OBLIQUE, blocks, save

import napari_lscut as lscut
from napari_lscut.io import reading
from napari_lscut.io.label_tables import read_names

TRUTH = blocks((6, 7, 5))[2]
LUT = """#$Id: FreeSurferColorLUT.txt
#No. Label Name:                R   G   B   A
0   Unknown                     0   0   0   0

2   Left-White-Matter         245 245 245   0
3\tLeft-Cortex\t205\t62\t78\t0  # a remark
14  3rd-Ventricle             204 182 142   0 3
"""


@pytest.mark.parametrize(
    ("tables", "found"),
    [
        (["set/dseg"], "set/dseg"),
        (["set/dseg", "set/desc-tissue_dseg"], "set/desc-tissue_dseg"),
        (["set/desc-tissue_dseg", "set/sub-01/sub-01_dseg"], "set/sub-01/sub-01_dseg"),
        (["set/dseg", "set/desc-aseg_dseg", "set/sub-01/anat/sub-02_dseg"], "set/dseg"),
        (["dseg"], None),
    ],
)
def test_bids_tables_are_inherited_within_the_data_set(tables, found, tmp_path, monkeypatch):
    folder = tmp_path / "set/sub-01/anat"
    folder.mkdir(parents=True)
    (tmp_path / "set/dataset_description.json").write_text("{}")
    for table in tables:
        (tmp_path / f"{table}.tsv").write_text(f"index\tname\tabbreviation\n2\t{table}\tX\n")
    monkeypatch.chdir(folder)
    names = lscut.read_labels(save("sub-01_desc-tissue_dseg.nii.gz", TRUTH)).names
    assert names == ({2: (found, None)} if found else {})


def test_freesurfers_table_names_its_files_where_it_is_installed(tmp_path, monkeypatch):
    (tmp_path / "home").mkdir()
    (tmp_path / "home/FreeSurferColorLUT.txt").write_text(LUT)
    assert read_names(tmp_path / "home/FreeSurferColorLUT.txt")[14] == ("3rd-Ventricle", "#ccb68e")
    monkeypatch.setenv("FREESURFER_HOME", str(tmp_path / "home"))
    names = lscut.read_labels(save(tmp_path / "aparc+aseg.mgz", TRUTH)).names
    assert names == {2: ("Left-White-Matter", "#f5f5f5"), 3: ("Left-Cortex", "#cd3e4e")}
    assert not lscut.read_labels(save(tmp_path / "seeds.mgz", TRUTH)).names


@pytest.mark.parametrize(("intent", "kind", "code"), [(1, ">i4", 1), (0, ">u2", 10), (0xFFFF, ">f4", 3)])
def test_mgz_as_freesurfer_8_writes_it(intent, kind, code, tmp_path):
    def text(word):
        return struct.pack(">i", len(word) + 1) + word + b"\0"

    header = bytearray(save(tmp_path / "old.mgh", TRUTH, OBLIQUE).read_bytes()[:284])
    header[:4], header[20:24] = struct.pack(">i", intent << 8 | 1), struct.pack(">i", code)
    tags = struct.pack(">iq", 41, 8) + b"UNKNOWN\0" + struct.pack(">3i", 1, -2, 10) + text(b"a.txt")
    tags += struct.pack(">i", 2) + b"".join(
        struct.pack(">i", n) + text(b"Putamen") + struct.pack(">4i", 1, 2, 3, 0) for n in (2, 9)
    )
    content = header + TRUTH.astype(kind).tobytes("F") + bytes(20) + (tags if intent == 1 else tags[:30])
    (tmp_path / "a.mgz").write_bytes(gzip.compress(content))
    volume = lscut.read_image(tmp_path / "a.mgz")
    assert np.array_equal(volume.data, TRUTH)
    assert np.allclose(volume.affine, OBLIQUE, atol=1e-4)
    assert (volume.traits.is_labels, volume.names) == (
        (True, {2: ("Putamen", "#010203")}) if intent == 1 else (False, {})
    )


def test_totalsegmentators_names_inside_its_file(tmp_path):
    rows = "".join(
        f'<Label Key="{n}" Red="1.0" Green="0.0" Blue="0.2" Alpha="1"><![CDATA[{name}]]></Label>\n'
        for n, name in enumerate(["background", "spleen", "kidney <right>"])
    )
    image = nib.Nifti1Image(TRUTH, OBLIQUE)
    xml = f"<CaretExtension><VolumeInformation><LabelTable>{rows}</LabelTable></VolumeInformation></CaretExtension>"
    image.header.extensions.append(nib.nifti1.Nifti1Extension(0, xml.encode()))
    nib.save(image, tmp_path / "total.nii.gz")
    assert reading.names_in(tmp_path / "total.nii.gz") == {1: ("spleen", "#ff0033"), 2: ("kidney <right>", "#ff0033")}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.json", json.dumps({"1": "spleen", "2": "3rd rib"})),
        (
            "dataset.json",
            json.dumps({"name": "A", "labels": {"background": 0, "spleen": 1, "3rd rib": "2", "all": [1, 2]}}),
        ),
        (
            "map_to_binary.py",
            'raise SystemExit\nclass_map = {"total_v1": {1: "a"},\n "total": {1: "spleen", # c\n 2: "3rd rib"}}',
        ),
    ],
)
def test_totalsegmentators_and_nnunets_tables(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    assert reading.names_in(tmp_path / name) == {1: ("spleen", None), 2: ("3rd rib", None)}

"""Files that are far larger than they should be are read in part, or refused unread."""

import gzip
import tracemalloc
import zipfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from scenes import blocks, save

import napari_lscut as lscut
from napari_lscut.io.label_tables import read_names
from napari_lscut.io.settings_files import read_pair_costs, read_settings
from napari_lscut.work.saved_work import read_work

IMAGE = blocks()[0]
ZEROS = gzip.compress(bytes(2**24), 1) * 16


@pytest.fixture(autouse=True)
def _in_little_memory():
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**27


@pytest.mark.parametrize("name", ["a.nii.gz", "a.mgz", "a.img.gz", "a.nrrd", "tiny.mnc.gz", "small.mnc.gz"])
def test_packed_zeros_after_the_voxels_are_not_unpacked(name, tmp_path, caplog):
    path = tmp_path / name
    if "mnc" in name:
        path.write_bytes(gzip.compress((Path(nib.__file__).parent / "tests/data" / path.stem).read_bytes()))
    elif "nrrd" in name:
        sitk.WriteImage(sitk.GetImageFromArray(IMAGE), path, True)
    else:
        save(path, IMAGE)
    before = lscut.read_image(path).data
    path.write_bytes(path.read_bytes() + ZEROS)
    assert np.array_equal(lscut.read_image(path).data, before)
    assert "The rest is not read" in caplog.text


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_plain_zeros_after_the_file_are_not_read(name, tmp_path):
    with save(tmp_path / name, IMAGE).open("ab") as file:
        file.truncate(2**28)
    assert np.array_equal(lscut.read_image(tmp_path / name).data, IMAGE)


def test_the_checksum_is_still_tested(tmp_path):
    content = bytearray(save(tmp_path / "a.nii.gz", IMAGE).read_bytes())
    content[-6] ^= 1
    (tmp_path / "a.nii.gz").write_bytes(content)
    with pytest.raises(lscut.LscutError, match="damaged"):
        lscut.read_image(tmp_path / "a.nii.gz")


@pytest.mark.parametrize(
    ("read", "line", "count", "limit"),
    [
        (read_names, "1\tname\n", 10**6, "4 MiB"),
        (read_names, "1\ta\n", 200_000, "100,000 lines"),
        (read_settings, " ", 5 * 2**20, "4 MiB"),
        (read_settings, "{},", 1_100_000, "1,000,000 lists and objects"),
        (read_pair_costs, "1,", 600_000, "500,000 cells"),
    ],
)
def test_large_text_is_refused_with_its_limit(read, line, count, limit, tmp_path):
    (tmp_path / "a.txt").write_text(line * count)
    with pytest.raises(lscut.LscutError, match=limit):
        read(tmp_path / "a.txt")


def test_saved_work_with_a_huge_description(tmp_path):
    with (
        zipfile.ZipFile(tmp_path / "a.lscut", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("work.json", "w") as entry,
    ):
        for _ in range(160):
            entry.write(b" " * 2**20)
    with pytest.raises(lscut.LscutError, match="8 MiB"):
        read_work(tmp_path / "a.lscut")

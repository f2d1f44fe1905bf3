"""What every format in the table must do, under each of its endings, with files that another library wrote."""

import gzip
import re
import shutil
import struct
import subprocess
import sys
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import nibabel as nib
import numpy as np
import PIL.Image
import pydicom
import pytest
import SimpleITK as sitk
import tifffile
from scenes import OBLIQUE, blocks, save

import napari_lscut as lscut
from napari_lscut.io import reading, writing
from napari_lscut.io.registry import FORMATS, format_of, is_recognised

IMAGE, _, TRUTH = blocks()
IMAGE = IMAGE.astype(np.int16)
LPS = np.diag([-1.0, -1, 1, 1])


def by_nibabel(path, variant):
    save(path, IMAGE, OBLIQUE)
    return IMAGE, OBLIQUE


def by_itk(path, variant):
    source = save(path.with_name("source.nii"), IMAGE, OBLIQUE)
    sitk.WriteImage(sitk.ReadImage(source), path, variant == "compressed")
    source.unlink()
    return IMAGE, OBLIQUE


def by_tifffile(path, variant):
    tifffile.imwrite(path, IMAGE.T, compression="zlib" if variant == "compressed" else None)
    return IMAGE, LPS


def by_pillow(path, variant):
    data = IMAGE[:, :, 5:6].astype(np.uint8)
    PIL.Image.fromarray(data[:, :, 0].T).save(path)
    return data, LPS


def nibabels_minc(path, variant):
    source = Path(nib.__file__).parent / "tests/data" / {"minc1": "tiny.mnc", "minc2": "small.mnc"}[variant]
    shutil.copy(source, path)
    return nib.load(source).get_fdata(), nib.load(source).affine


def pydicoms_slice(path, variant):
    shutil.copy(Path(pydicom.__file__).parent / "data/test_files/CT_small.dcm", path)
    header = pydicom.dcmread(path)
    affine = nib.affines.from_matvec(
        np.diag([*header.PixelSpacing, header.SliceThickness]), header.ImagePositionPatient
    )
    return header.pixel_array.T[:, :, None] + header.RescaleIntercept, LPS @ affine


def by_numpy(path, variant):
    data = np.random.default_rng(0).integers(0, 9, (181, 217, 20)).astype("u1" if path.suffix == ".rawb" else "<u2")
    path.write_bytes(data.tobytes("F"))
    return data, nib.affines.from_matvec(np.diag([1, 1, 9]), [-90, -126, -72])


class Peer(NamedTuple):
    """`write` makes a file that is not gzipped, and returns the voxels and the affine that it holds.

    `shape_bytes` gives a shape as the header states it, where that is three plain numbers in a row.
    """

    write: Callable
    variants: tuple[str, ...] = ("plain",)
    shape_bytes: Callable | None = None


PEERS = {
    "NIfTI": Peer(by_nibabel, shape_bytes=struct.Struct("<3h").pack),
    "Analyze or NIfTI pair": Peer(by_nibabel, shape_bytes=struct.Struct("<3h").pack),
    "MGH": Peer(by_nibabel, shape_bytes=struct.Struct(">3i").pack),
    "MINC": Peer(nibabels_minc, ("minc1", "minc2")),
    "NRRD": Peer(by_itk, ("plain", "compressed"), lambda *shape: b"%d %d %d" % shape),
    "MetaImage": Peer(by_itk, ("plain", "compressed"), lambda *shape: b"%d %d %d" % shape),
    "TIFF": Peer(by_tifffile, ("plain", "compressed")),
    "PNG": Peer(by_pillow),
    "DICOM": Peer(pydicoms_slice),
    "BrainWeb": Peer(by_numpy),
}
KINDS = {ending: kind for kind in FORMATS for ending in kind.endings}
CASES = [
    (ending, variant) for ending, kind in KINDS.items() if kind.name in PEERS for variant in PEERS[kind.name].variants
]
WRITTEN = [ending for kind in FORMATS for ending in kind.written_endings]


def for_cases(wanted=lambda kind: True):
    return pytest.mark.parametrize(("ending", "variant"), [case for case in CASES if wanted(KINDS[case[0]])])


def written_by_a_peer(folder, ending, variant="plain"):
    """The path to read, with the voxels and the affine to expect."""
    plain = ".mgh" if ending == ".mgz" else ending.removesuffix(".gz")
    data, affine = PEERS[KINDS[ending].name].write(folder / f"scan{plain}", variant)
    if plain != ending:
        for file in list(folder.iterdir()):
            file.with_name(f"scan{ending}" if file.suffix == plain else f"{file.name}.gz").write_bytes(
                gzip.compress(file.read_bytes(), 1)
            )
            file.unlink()
    return folder / f"scan{ending}", data, affine


def test_every_format_in_the_table_is_under_contract():
    assert sorted(kind.name for kind in FORMATS) == sorted(PEERS)
    assert all(bool(kind.writer) == bool(kind.written_endings) for kind in FORMATS)


def test_napari_is_offered_every_ending():
    manifest = (Path(__file__).parents[2] / "napari.yaml").read_text()
    offered = set(re.findall(r'"\*(\.[\w.]+)"', manifest))
    assert offered - {".dicom", ".ima"} == set(KINDS)  # those two are known by their content


def test_a_format_is_loaded_only_when_a_file_needs_it(tmp_path):
    script = "import sys, napari_lscut as lscut; lscut.write_labels; lscut.read_image(sys.argv[1]); print(*sys.modules)"
    path = written_by_a_peer(tmp_path, ".nii")[0]
    loaded = subprocess.check_output([sys.executable, "-c", script, path], text=True).split()
    assert [name for name in loaded if name.startswith("napari_lscut.io.formats.")] == ["napari_lscut.io.formats.nifti"]
    assert not {"SimpleITK", "tifffile", "h5py", "numba"} & set(loaded)


@for_cases()
def test_voxels_and_place(ending, variant, tmp_path):
    path, data, affine = written_by_a_peer(tmp_path, ending, variant)
    volume = lscut.read_image(path)
    assert np.array_equal(volume.data, data)
    assert np.allclose(volume.affine, affine, atol=1e-4)
    assert format_of(path) is KINDS[ending]
    assert is_recognised(path)
    assert is_recognised(tmp_path) == KINDS[ending].needs_no_ending  # a folder of scans is no folder of masks


@for_cases()
def test_it_names_the_files_that_it_draws_on(ending, variant, tmp_path):
    path = written_by_a_peer(tmp_path, ending, variant)[0]
    written = sorted(tmp_path.iterdir())
    (tmp_path / "scan.txt").write_text("no part of the scan")
    assert sorted(reading.files_of(path)) == written


@for_cases()
def test_upper_case_endings_and_any_script_in_paths(ending, variant, tmp_path):
    folder = tmp_path / "étude 脳 мозг"
    folder.mkdir()
    _, data, _ = written_by_a_peer(folder, ending, variant)
    for other in KINDS[ending].endings:
        if (file := folder / f"scan{other}").exists():
            file.rename(folder / f"Ä b.c{other.upper()}")
    assert np.array_equal(lscut.read_image(folder / f"Ä b.c{ending.upper()}").data, data)


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.8])
@for_cases()
def test_truncated_and_empty_files_are_refused(ending, variant, share, tmp_path):
    path = written_by_a_peer(tmp_path, ending, variant)[0]
    voxels = max(tmp_path.iterdir(), key=lambda file: file.stat().st_size)
    voxels.write_bytes(voxels.read_bytes()[: int(share * voxels.stat().st_size)])
    with pytest.raises(lscut.LscutError, match=r"truncated|empty"):
        lscut.read_image(path)


@for_cases(lambda kind: kind.signature)
def test_a_misnamed_file_says_which_format_it_holds(ending, variant, tmp_path):
    path, kind = written_by_a_peer(tmp_path, ending, variant)[0], KINDS[ending]
    with pytest.raises(lscut.LscutError, match=f"misnamed: it holds (gzipped )?{kind.name}\\."):
        lscut.read_image(path.rename(tmp_path / ("other.mha" if kind.name == "NIfTI" else "other.nii")))


@pytest.mark.parametrize(
    ("real", "named"), [(".nrrd", ".nii"), (".nii.gz", ".nii"), (".nii", ".nii.gz"), (".png", ".tif"), (".nii", ".mha")]
)
def test_a_misnamed_file_is_told_its_ending(real, named, tmp_path):
    with pytest.raises(lscut.LscutError, match=f"misnamed.*End its name in {real}\\.$"):
        lscut.read_image(written_by_a_peer(tmp_path, real)[0].rename(tmp_path / f"other{named}"))


@pytest.mark.parametrize("size", [700, 30000])
@for_cases(lambda kind: PEERS[kind.name].shape_bytes)
def test_an_absurd_size_is_refused_without_allocating_it(ending, variant, size, tmp_path):
    path, packed = written_by_a_peer(tmp_path, ending, variant)[0], ending.endswith("z")
    header = reading.files_of(path)[0]
    content = gzip.decompress(header.read_bytes()) if packed else header.read_bytes()
    old, new = (PEERS[KINDS[ending].name].shape_bytes(*shape) for shape in (IMAGE.shape, (size,) * 3))
    header.write_bytes((gzip.compress if packed else bytes)(content.replace(old, new, 1)))
    tracemalloc.start()
    with pytest.raises(lscut.LscutError, match=f"claims {size}×{size}×{size}"):
        lscut.read_image(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**26


@pytest.mark.parametrize("ending", [*WRITTEN, *map(str.upper, WRITTEN), ".seg.nrrd"])
@pytest.mark.parametrize("largest", [3, 1000, 70000])
def test_labels_names_and_geometry_come_back(ending, largest, tmp_path):
    labels, names = (
        np.array([0, 0, 2, largest])[TRUTH],
        {2: ('Rein "é" := 脳 \\n', "#102030"), largest: ("<b>", "#ffffff")},
    )
    lscut.write_labels(tmp_path / f"é 脳{ending}", labels, lscut.Volume(IMAGE, OBLIQUE), names)
    again = reading.read_either(tmp_path / f"é 脳{ending}")
    assert np.array_equal(again.data, labels)
    assert np.allclose(again.affine, OBLIQUE, atol=1e-4)
    assert again.names == names
    assert again.traits.is_labels


@pytest.mark.parametrize("ending", WRITTEN)
def test_a_series_is_written_whole_or_refused(ending, tmp_path):
    path, series = tmp_path / f"series{ending}", lscut.Volume(np.stack([IMAGE, -IMAGE], axis=3), OBLIQUE)
    if KINDS[ending].writes_series:
        writing.write_volume(path, series)
        assert np.array_equal(lscut.read_image(path).data, series.data)
    else:
        with pytest.raises(lscut.LscutError, match="only as NIfTI"):
            writing.write_volume(path, series)
        assert not list(tmp_path.iterdir())

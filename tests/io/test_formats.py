import gzip
import shutil
import struct
import tracemalloc
from pathlib import Path

import nibabel as nib
import numpy as np
import PIL.Image
import pytest
import SimpleITK as sitk
import tifffile
from scenes import OBLIQUE, blocks, save

import napari_lscut as lscut
from napari_lscut.io import formats

IMAGE, SEEDS, TRUTH = blocks()
IMAGE = IMAGE.astype(np.int16)
NIBABEL = Path(nib.__file__).parent / "tests" / "data"
PLACED = [".nii", ".nii.gz", ".hdr", ".mgz", ".nrrd", ".nhdr", ".mha", ".mhd"]
SINGLE = [".nii", ".nii.gz", ".mgz", ".nrrd", ".mha", ".tif", ".png", ".mnc"]


def written_by_a_peer(folder, ending, compress=False):
    path = folder / f"scan{ending}"
    if ending == ".mnc":
        shutil.copy(NIBABEL / ("small.mnc" if compress else "tiny.mnc"), path)
    elif ending == ".png":
        PIL.Image.fromarray(IMAGE[:, :, 5].T.astype(np.uint8)).save(path)
    elif ending == ".tif":
        tifffile.imwrite(path, IMAGE.T, compression="zlib" if compress else None)
    elif ending in (".nii", ".nii.gz", ".hdr", ".mgz"):
        save(path, IMAGE, OBLIQUE)
    else:
        sitk.WriteImage(sitk.ReadImage(save(folder / "source.nii", IMAGE, OBLIQUE)), path, compress)
    return path


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("ending", PLACED)
def test_formats_agree_on_voxels_and_place(ending, compress, tmp_path):
    volume = lscut.read_image(written_by_a_peer(tmp_path, ending, compress))
    assert np.array_equal(volume.data, IMAGE)
    assert np.allclose(volume.affine, OBLIQUE, atol=1e-4)


@pytest.mark.parametrize("ending", [*SINGLE, ".mhd", ".nhdr"])
def test_upper_case_endings_and_any_script_in_paths(ending, tmp_path):
    folder = tmp_path / "étude 脳 мозг"
    folder.mkdir()
    source = written_by_a_peer(folder, ending)
    expected = lscut.read_image(source).data
    assert np.array_equal(lscut.read_image(source.rename(folder / f"Ä b.c{ending.upper()}")).data, expected)


@pytest.mark.parametrize("ending", [".NII.GZ", ".nii", ".seg.nrrd", ".NRRD", ".tif", ".TIFF"])
@pytest.mark.parametrize("largest", [3, 1000, 70000])
def test_labels_names_and_geometry_come_back(ending, largest, tmp_path):
    labels, names = (
        np.array([0, 0, 2, largest])[TRUTH],
        {2: ('Rein "é" := 脳 \\n', "#102030"), largest: ("<b>", "#ffffff")},
    )
    lscut.write_labels(tmp_path / f"é 脳{ending}", labels, lscut.Volume(IMAGE, OBLIQUE), names)
    again = formats.read_either(tmp_path / f"é 脳{ending}")
    assert np.array_equal(again.data, labels)
    assert np.allclose(again.affine, OBLIQUE, atol=1e-4)
    assert again.names == names
    assert again._is_labels


@pytest.mark.parametrize(
    "name",
    [
        "anatomical.nii",
        "example4d.nii.gz",
        "example_nifti2.nii.gz",
        "functional.nii",
        "test.mgz",
        "tiny.mnc",
        "small.mnc",
        "minc1_4d.mnc",
        "minc2_4d.mnc",
    ],
)
def test_nibabels_own_files(name):
    volume, peer = lscut.read_image(NIBABEL / name), nib.load(NIBABEL / name)
    assert np.allclose(volume.data, np.moveaxis(peer.get_fdata(), 0, 3) if "_4d.mnc" in name else peer.get_fdata())
    assert np.allclose(volume.affine, peer.affine)


def test_analyze_has_no_position_and_says_so(tmp_path, caplog):
    nib.save(nib.AnalyzeImage(IMAGE, np.diag([1, 2, 3, 1])), tmp_path / "scan.img")
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_name(file.name.upper()))
    volume = lscut.read_image(tmp_path / "SCAN.IMG")
    assert np.array_equal(volume.data, IMAGE)
    assert volume.spacing == (1, 2, 3)
    assert "does not say where left is" in caplog.text
    (tmp_path / "SCAN.HDR").unlink()
    with pytest.raises(lscut.LscutError, match="half of a pair"):
        lscut.read_image(tmp_path / "SCAN.IMG")


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_tiff_spacing_and_channels(kind, tmp_path):
    data = np.stack([IMAGE.T, 2 * IMAGE.T], axis=1).astype(np.uint16)
    described = {
        "imagej": {"spacing": 3, "unit": "um"},
        "ome": {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 3},
    }[kind]
    tifffile.imwrite(tmp_path / "a.tif", data, resolution=(2, 4), metadata={"axes": "ZCYX"} | described, **{kind: True})
    volume = lscut.read_image(tmp_path / "a.tif")
    assert np.array_equal(volume.data, np.stack([IMAGE, 2 * IMAGE], axis=3))
    assert volume.spacing == pytest.approx((0.0005, 0.00025, 0.003))


def test_a_colour_picture_with_indexed_strokes(cli):
    image, seeds, truth = blocks((40, 44))
    PIL.Image.fromarray(np.stack([image, 255 - image, 0 * image, 0 * image + 255], axis=2).astype(np.uint8)).save(
        "image.png"
    )
    strokes = PIL.Image.fromarray(seeds)
    strokes.putpalette([0, 0, 0, 255, 0, 0, 0, 255, 0, 0, 0, 255])
    strokes.save("seeds.png")
    cli("segment", "image.png", "--seeds", "seeds.png", "-o", "out.tif")
    assert np.array_equal(tifffile.imread("out.tif"), truth)
    assert "3 channels" in cli("segment", "seeds.png", "--seeds", "image.png", "-o", "out.tif", code=2).err


@pytest.mark.parametrize(("order", "packed"), [("<u2", False), (">u2", True)])
@pytest.mark.parametrize("largest", [9, 4095])
def test_raws_byte_order_is_read_from_the_values(order, packed, largest, tmp_path):
    data = np.random.default_rng(0).integers(0, largest + 1, (181, 217, 20))
    content, path = data.astype(order).tobytes("F"), tmp_path / ("a.raws.gz" if packed else "a.raws")
    path.write_bytes(gzip.compress(content, 1) if packed else content)
    assert np.array_equal(lscut.read_image(path).data, data)
    assert lscut.read_image(path).spacing == (1, 1, 9)
    path.write_bytes(content[:-2])
    with pytest.raises(lscut.LscutError, match="no BrainWeb volume"):
        lscut.read_image(path)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.8])
@pytest.mark.parametrize("ending", SINGLE)
def test_truncated_and_empty_files_are_refused(ending, share, compress, tmp_path):
    path = written_by_a_peer(tmp_path, ending, compress)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(lscut.LscutError, match=r"truncated|empty"):
        lscut.read_image(path)


@pytest.mark.parametrize(
    ("real", "named"), [(".nrrd", ".nii"), (".nii.gz", ".nii"), (".nii", ".nii.gz"), (".png", ".tif"), (".nii", ".mha")]
)
def test_misnamed_files_say_what_they_hold(real, named, tmp_path):
    with pytest.raises(lscut.LscutError, match=f"misnamed.*End its name in {real}\\.$"):
        lscut.read_image(written_by_a_peer(tmp_path, real).rename(tmp_path / f"other{named}"))


@pytest.mark.parametrize("size", [700, 30000])
@pytest.mark.parametrize("ending", [".nii", ".nii.gz", ".mgz", ".nrrd", ".mha"])
def test_an_absurd_size_is_refused_without_allocating_it(ending, size, tmp_path):
    path, packed = written_by_a_peer(tmp_path, ending, compress=True), ending.endswith("z")
    content = gzip.decompress(path.read_bytes()) if packed else path.read_bytes()
    layout = {".mgz": ">3i", ".nii": "<3h", ".nii.gz": "<3h"}.get(ending)
    old, new = (struct.pack(layout, *shape) if layout else b"%d %d %d" % shape for shape in (IMAGE.shape, (size,) * 3))
    path.write_bytes((gzip.compress if packed else bytes)(content.replace(old, new, 1)))
    tracemalloc.start()
    with pytest.raises(lscut.LscutError, match=f"claims {size}×{size}×{size}"):
        lscut.read_image(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**26


def test_label_files_are_told_from_scans(tmp_path):
    kinds = {
        "a.nii": IMAGE,
        "b.nii": TRUTH,
        "c.nii": SEEDS.astype(float),
        "d.nii": IMAGE.astype(np.uint8),
        "t1_masked.nii": IMAGE * (TRUTH > 1),
    }
    assert [formats.read_either(save(tmp_path / name, data))._is_labels for name, data in kinds.items()] == [
        False,
        True,
        True,
        False,
        False,
    ]


def test_real_slicer_segmentations(real_files, tmp_path):
    volume = lscut.read_labels(real_files / "slicer.seg.nrrd")
    assert (volume.shape, len(volume.names), volume.names[1]) == ((128, 128, 34), 7, ("ribs", "#fde89e"))
    lscut.write_labels(tmp_path / "again.seg.nrrd", volume.data, volume, volume.names)
    ours, theirs = sitk.ReadImage(tmp_path / "again.seg.nrrd"), sitk.ReadImage(real_files / "slicer.seg.nrrd")
    assert sitk.Hash(ours) == sitk.Hash(theirs)
    assert ours.GetOrigin() == pytest.approx(theirs.GetOrigin())
    assert all(
        ours.GetMetaData(key) == theirs.GetMetaData(key)
        for key in ("Segment4_Name", "Segment4_LabelValue", "Segment4_Layer")
    )
    with pytest.raises(lscut.LscutError, match="overlap"):
        lscut.read_labels(real_files / "slicer-overlapping.seg.nrrd")


def test_real_brainweb_files(real_files):
    raw = lscut.read_image(real_files / "t1_icbm_normal_5mm_pn0_rf0.rawb")
    assert (raw.shape, raw.spacing, raw.affine[:3, 3].tolist()) == ((181, 217, 36), (1, 1, 5), [-90, -126, -72])
    assert np.array_equal(raw.data[:180, :216], nib.load(real_files.parent / "cases/brainweb-5mm/image.nii.gz").dataobj)
    subject = lscut.read_labels(real_files / "subject04_crisp_v.mnc.gz")
    assert (subject.shape, subject.spacing, subject.data.dtype, subject.data.max()) == (
        (362, 434, 362),
        (0.5,) * 3,
        np.uint8,
        11,
    )
    assert subject.names[8].name == "Vessels"

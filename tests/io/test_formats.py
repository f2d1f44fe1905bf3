"""What is particular to one format. What they all share is in test_contract.py."""

import gzip
import struct
from pathlib import Path

import nibabel as nib
import numpy as np
import PIL.Image
import pytest
import SimpleITK as sitk
import tifffile
from scenes import blocks, save

import napari_lscut as lscut
from napari_lscut.io import reading

IMAGE, SEEDS, TRUTH = blocks()
IMAGE = IMAGE.astype(np.int16)
NIBABEL = Path(nib.__file__).parent / "tests" / "data"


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


def test_label_files_are_told_from_scans(tmp_path):
    kinds = {
        "a.nii": IMAGE,
        "b.nii": TRUTH,
        "c.nii": SEEDS.astype(float),
        "d.nii": IMAGE.astype(np.uint8),
        "t1_masked.nii": IMAGE * (TRUTH > 1),
    }
    assert [reading.read_either(save(tmp_path / name, data)).traits.is_labels for name, data in kinds.items()] == [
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
    layers = sitk.GetArrayFromImage(sitk.ReadImage(real_files / "slicer-overlapping.seg.nrrd")).swapaxes(0, 2)
    sphere = lscut.read_labels(real_files / "slicer-overlapping.seg.nrrd", structures=["overlapping sphere"])
    assert np.array_equal(sphere.data, 8 * layers[..., 1])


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


def test_mgh_with_no_geometry_is_coronal_as_in_freesurfer(tmp_path, caplog):
    (tmp_path / "a.mgh").write_bytes(struct.pack(">7ih", 1, 4, 5, 6, 1, 0, 0, 0).ljust(284, b"\0") + bytes(120))
    assert nib.aff2axcodes(lscut.read_image(tmp_path / "a.mgh").affine) == ("L", "I", "A")
    assert "states no geometry" in caplog.text

import gzip
import shutil
from pathlib import Path

import imagecodecs
import nibabel as nib
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from dicom_scans import (
    AXIAL,
    LPS,
    OBLIQUE,
    SAGITTAL,
    TILTED,
    VOXELS,
    dicom_object,
    groups,
    item,
    picture,
    plane,
    saved,
    slices,
)
from pydicom import uid

import napari_lscut as lscut
from napari_lscut.gui.contributions.reader import read_layers
from napari_lscut.io import reading
from napari_lscut.io.registry import is_recognised

PYDICOM = Path(pydicom.__file__).parent / "data/test_files"


def assert_reads(path, voxels=VOXELS, affine=OBLIQUE):
    volume = lscut.read_image(path)
    assert volume.data.shape == voxels.T.shape
    assert np.array_equal(volume.data, voxels.T)
    assert np.allclose(volume.affine, LPS @ affine, atol=1e-4)
    assert is_recognised(path)
    return volume


@pytest.mark.parametrize("affine", [AXIAL, SAGITTAL, OBLIQUE])
def test_a_series_is_sorted_by_position_and_scaled_slice_by_slice(affine, tmp_path):
    series = slices(affine=affine, RescaleIntercept=-100)
    for n, one in enumerate(series):
        one.RescaleSlope = 1 + n / 2
    (saved(tmp_path, series) / "notes.txt").write_text("not a slice")
    assert_reads(tmp_path, VOXELS * (1 + np.arange(6) / 2)[:, None, None] - 100, affine)


def test_whole_values_that_outgrow_16_bits_are_kept(tmp_path):
    assert_reads(saved(tmp_path, slices(RescaleSlope=100, RescaleIntercept=0)), 100 * VOXELS.astype(int))


@pytest.mark.parametrize("digits", [2, 3, 5])
def test_slices_that_round_differently_are_one_series(digits, tmp_path):
    series = [picture(pixels, **plane(OBLIQUE, n, 7 if n % 2 else digits)) for n, pixels in enumerate(VOXELS)]
    assert_reads(saved(tmp_path, series))


def enhanced(frames, shared=(), affine=OBLIQUE):
    """`frames` are (pixels, depth, further groups)."""
    made = picture(np.stack([pixels for pixels, _, _ in frames]), uid.EnhancedMRImageStorage)
    made.SharedFunctionalGroupsSequence = [item(**{name: groups(affine, 0)[name] for name in shared})]
    made.PerFrameFunctionalGroupsSequence = [
        item(**{name: group for name, group in groups(affine, depth).items() if name not in shared} | more)
        for _, depth, more in frames
    ]
    return made


@pytest.mark.parametrize("orientation", [(), ("PlaneOrientationSequence",)])
@pytest.mark.parametrize("spacing", [(), ("PixelMeasuresSequence",)])
def test_enhanced_frames_in_any_order_with_any_groups_shared(orientation, spacing, tmp_path):
    frames = [
        (VOXELS[n], n, {"PixelValueTransformationSequence": [item(RescaleSlope=n + 1, RescaleIntercept=-3)]})
        for n in (3, 0, 5, 1, 4, 2)
    ]
    saved(tmp_path, [enhanced(frames, orientation + spacing)])
    assert_reads(tmp_path / "1-0", VOXELS * np.arange(1, 7)[:, None, None] - 3)


@pytest.mark.parametrize("layout", ["one file", "a file for each volume", "a file for each slice", "classic"])
def test_time_points_make_a_fourth_axis(layout, tmp_path, caplog):
    series = np.stack([VOXELS, VOXELS[::-1], VOXELS + 1])
    places = [divmod(int(n), 6) for n in np.random.default_rng(0).permutation(18)]
    parts = {}
    for time, depth in places:
        content = {"FrameContentSequence": [item(DimensionIndexValues=[1, depth + 1, time + 1])]}
        part = {"a file for each volume": time, "a file for each slice": depth}.get(layout)
        parts.setdefault(part, []).append((series[time, depth], depth, content))
    classic = [picture(series[t, z], InstanceNumber=6 * t + z, **plane(OBLIQUE, z)) for t, z in places]
    assert_reads(saved(tmp_path, classic if layout == "classic" else list(map(enhanced, parts.values()))), series)
    assert "3 volumes" in caplog.text


def test_images_at_one_position_that_nothing_orders_are_refused_but_copies_are_not(tmp_path, caplog):
    shutil.copy(saved(tmp_path, slices()) / "1-2", tmp_path / "1-2 (copy)")
    assert_reads(tmp_path)
    assert "copies" in caplog.text
    with pytest.raises(lscut.LscutError, match="nothing orders them"):
        lscut.read_image(saved(tmp_path, slices(VOXELS + 1), "again"))
    with pytest.raises(lscut.LscutError, match="from 1 to 2 images at one position"):
        lscut.read_image(saved(tmp_path / "b", slices(InstanceNumber=1) + slices(InstanceNumber=2)[:5]))


def test_a_real_enhanced_header_agrees_with_simpleitk(tmp_path):
    packed = Path(nib.__file__).parent / "nicom/tests/data/philips_mprage.dcm.gz"
    (tmp_path / "a.dcm").write_bytes(gzip.decompress(packed.read_bytes()))
    volume, peer = lscut.read_image(tmp_path), sitk.ReadImage(tmp_path / "a.dcm")
    assert volume.shape == peer.GetSize()
    far = nib.affines.apply_affine(LPS @ volume.affine, (255, 255, 175))
    assert np.allclose(far, peer.TransformIndexToPhysicalPoint((255, 255, 175)), atol=0.01)


@pytest.mark.parametrize("form", ["implicit", "explicit", "big-endian", "with its meta group", "with its mark"])
def test_files_without_a_preamble(form, tmp_path):
    for n, one in enumerate(slices()):
        path = tmp_path / f"IM{n}"
        if form.startswith("with"):
            one.save_as(path, enforce_file_format=True)
            path.write_bytes(path.read_bytes()[128 if form.endswith("mark") else 132 :])
            continue
        del one.file_meta
        if form == "big-endian":
            one.PixelData = VOXELS[n].astype(">i2").tobytes()
        one.save_as(path, implicit_vr=form == "implicit", little_endian=form != "big-endian")
    assert_reads(tmp_path)
    assert_reads(tmp_path / "IM3")


@pytest.mark.parametrize("ending", ["", ".IMA", ".img", ".dicom", ".0001"])
def test_any_ending_and_macos_twins(ending, tmp_path, caplog):
    for file in list(saved(tmp_path, slices()).iterdir()):
        twin = file.with_name(f"._{file.name}{ending}")
        twin.write_bytes(b"\0\5\26\7" + bytes(4092))
        given = file.rename(f"{file}{ending}")
    assert_reads(tmp_path)
    assert_reads(given)
    assert not is_recognised(twin)
    assert not caplog.text


COMPANIONS = {
    "spectrum": lambda: dicom_object(uid.MRSpectroscopyStorage, 2, Rows=1, Columns=1, SpectroscopyData=bytes(8)),
    "report": lambda: dicom_object(uid.BasicTextSRStorage, 2),
    "a maker's own": lambda: dicom_object("1.3.12.2.1107.5.9.1", 2),
    "contours": lambda: dicom_object(uid.RTStructureSetStorage, 2),
    "segmentation": lambda: picture(VOXELS, uid.SegmentationStorage, 2, SegmentSequence=[item(SegmentNumber=1)]),
    "dose": lambda: picture(VOXELS[0], uid.RTDoseStorage, 2, Modality="RTDOSE", **plane(AXIAL, 0)),
    "screenshot": lambda: picture(VOXELS[0], uid.SecondaryCaptureImageStorage, 2),
    "localizer": lambda: picture(VOXELS[0], series=2, ImageType=["A", "B", "LOCALIZER"], **plane(AXIAL, 0)),
    "overview in the series": lambda: picture(VOXELS[0], **plane(SAGITTAL, 0)),
    "broken, of another series": lambda: dicom_object(uid.CTImageStorage, 2),
}


@pytest.mark.parametrize("companion", COMPANIONS)
def test_other_objects_in_the_folder_are_passed_over(companion, tmp_path):
    saved(saved(tmp_path, slices()), [COMPANIONS[companion]()], "0-")
    assert_reads(tmp_path)
    assert_reads(tmp_path / "1-2")
    assert len(reading.files_of(tmp_path)) == 6
    assert list(reading.series_in(tmp_path)) == [tmp_path / "1-0"]


def test_what_is_no_image_is_not_offered_and_says_what_it_is(tmp_path):
    saved(tmp_path, [COMPANIONS["report"]()])
    assert not any(map(is_recognised, (tmp_path, tmp_path / "1-0", tmp_path / "absent.dcm")))
    with pytest.raises(lscut.LscutError, match="Basic Text SR, and no image"):
        lscut.read_image(tmp_path / "1-0")


@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.RLELossless, uid.JPEGLosslessSV1])
def test_monochrome1_keeps_its_stored_values_in_any_encoding(syntax, tmp_path, caplog):
    series = slices(PhotometricInterpretation="MONOCHROME1", PixelRepresentation=0, RescaleSlope=2, RescaleIntercept=-5)
    for one, pixels in zip(series, VOXELS.astype(np.uint16), strict=True):
        if syntax == uid.RLELossless:
            one.compress(syntax)
        elif syntax == uid.JPEGLosslessSV1:
            one.PixelData = pydicom.encaps.encapsulate([imagecodecs.ljpeg_encode(pixels, bitspersample=16)])
            one.file_meta.TransferSyntaxUID, one["PixelData"].VR = syntax, "OB"
    assert_reads(saved(tmp_path, series), 2 * VOXELS - 5)
    assert "MONOCHROME1" in caplog.text


@pytest.mark.parametrize("ending", [".nii.gz", ".seg.nrrd", ".tif"])
def test_a_tilted_gantry_keeps_its_shear(ending, tmp_path, caplog):
    scan = assert_reads(saved(tmp_path / "ct", slices(affine=TILTED)), affine=TILTED)
    assert "gantry tilted 16.3°" in caplog.text
    lscut.write_labels(tmp_path / f"out{ending}", scan.data > 500, scan)
    assert np.allclose(lscut.read_labels(tmp_path / f"out{ending}").affine, LPS @ TILTED, atol=1e-4)
    if ending == ".nii.gz":
        assert np.allclose(nib.load(tmp_path / "out.nii.gz").affine, LPS @ TILTED, atol=1e-4)


def test_a_dose_and_a_spect_file_state_their_depths_in_their_own_ways(tmp_path):
    dose = picture(VOXELS, uid.RTDoseStorage, GridFrameOffsetVector=[0, 2, 4, 6, 8, 10], DoseGridScaling=0.5)
    dose.update(plane(OBLIQUE, 0))
    assert_reads(saved(tmp_path / "dose", [dose]), VOXELS / 2)
    last = plane(OBLIQUE, 5)
    spect = picture(VOXELS[::-1], uid.NuclearMedicineImageStorage, PixelSpacing=last.pop("PixelSpacing"))
    spect.update({"ImageType": ["A", "B", "RECON TOMO"], "SpacingBetweenSlices": -2})
    spect.DetectorInformationSequence = [item(**last)]
    assert_reads(saved(tmp_path / "spect", [spect]))


@pytest.mark.parametrize("below", ["", "patient/study/series"])
def test_several_series_ask_which(below, tmp_path):
    folder = saved(saved(tmp_path / below, slices()), slices(VOXELS[:5], series=2), "2-")
    with pytest.raises(lscut.LscutError, match=r"(?s)2 series. Which one.*1-0 +\(6 images, series 1.*5 images"):
        lscut.read_image(tmp_path)
    assert reading.series_in(tmp_path) == {
        folder / "1-0": "6 images, series 1, CT, 4×5",
        folder / "2-0": "5 images, series 2, CT, 4×5",
    }
    assert_reads(folder / "2-0", VOXELS[:5])
    assert is_recognised(tmp_path)


def test_napari_opens_a_series(tmp_path):
    assert [data.size for data, _, _ in read_layers(str(saved(tmp_path, slices())))] == [120]


def test_a_series_that_is_no_plain_grid_is_refused(tmp_path):
    series = slices(affine=AXIAL)
    with pytest.raises(lscut.LscutError, match="slice is missing"):
        lscut.read_image(saved(tmp_path / "a", series[:2] + series[3:]))
    series[2].ImagePositionPatient[0] += 1
    with pytest.raises(lscut.LscutError, match="shifted against each other by up to 1 mm"):
        lscut.read_image(saved(tmp_path / "b", series))


@pytest.mark.parametrize("kept", [140, 170, 400, 500, -50, -10])
@pytest.mark.parametrize("given", ["", "1-3"])
def test_a_truncated_end_slice_is_not_dropped(kept, given, tmp_path):
    end = saved(tmp_path, slices()) / "1-0"
    end.write_bytes(end.read_bytes()[:kept])
    with pytest.raises(lscut.LscutError, match="truncated"):
        lscut.read_image(tmp_path / given)


@pytest.mark.parametrize(
    "name",
    ["693_J2KI", "MR_small_bigendian", "MR_small_jpeg_ls_lossless", "JPGExtended", "SC_rgb_jpeg_gdcm", "image_dfl"],
)
def test_pydicoms_own_files_agree_with_simpleitk(name, tmp_path):
    path = shutil.copy(PYDICOM / f"{name}.dcm", tmp_path)
    assert np.array_equal(lscut.read_image(path).data, sitk.GetArrayFromImage(sitk.ReadImage(path)).swapaxes(0, 2))


def test_a_file_is_read_whatever_strangers_lie_beside_it():
    assert lscut.read_image(PYDICOM / "CT_small.dcm").shape == (128, 128, 1)


def test_a_mosaic_is_refused():
    with pytest.raises(lscut.LscutError, match="mosaic"):
        lscut.read_image(Path(nib.__file__).parent / "tests/data/0.dcm")


def test_a_real_ct(real_files):
    volume = lscut.read_image(real_files / "ct-dicom")
    assert (volume.shape, volume.data.min(), volume.data.max()) == ((512, 512, 20), -1024, 1839)
    assert volume.spacing == pytest.approx((0.9766, 0.9766, 2), abs=1e-4)
    lowest = sitk.ReadImage(real_files / "ct-dicom/CT.0020")
    assert np.allclose(volume.affine[:3, 3] * [-1, -1, 1], lowest.GetOrigin())
    assert np.array_equal(volume.data[:, :, 0], sitk.GetArrayFromImage(lowest)[0].T)


@pytest.mark.parametrize("field", ["DiffusionBValue", "EchoNumbers", "InversionTime", "FlipAngle"])
def test_volumes_are_not_mixed_by_the_order_of_their_files(field, tmp_path):
    images = slices(VOXELS, **{field: 1}) + slices(VOXELS + 1, **{field: 2})
    for number, image in zip(np.random.default_rng(0).permutation(len(images)).tolist(), images, strict=True):
        image.InstanceNumber = number
    assert_reads(saved(tmp_path, images), np.stack([VOXELS, VOXELS + 1]))


def test_diffusion_volumes_keep_the_order_of_their_acquisition(tmp_path):
    images = [one for n, b in enumerate((0, 900, 0)) for one in slices(VOXELS + n, InstanceNumber=n, DiffusionBValue=b)]
    assert_reads(saved(tmp_path, images), np.stack([VOXELS + n for n in range(3)]))


def test_cardiac_phases_order_an_enhanced_files_frames(tmp_path):
    order, both = np.random.default_rng(0).permutation(12).tolist(), np.stack([VOXELS, VOXELS + 1])
    phases = [item(NominalCardiacTriggerDelayTime=delay) for delay in (0, 80)]
    frames = [item(**groups(OBLIQUE, n % 6), CardiacSynchronizationSequence=[phases[n // 6]]) for n in order]
    image = picture(np.concatenate(both)[order], uid.EnhancedMRImageStorage, PerFrameFunctionalGroupsSequence=frames)
    assert_reads(saved(tmp_path, [image]), both)

"""Our DICOM objects, read back by GDCM, by plain geometry and by our own reader, and checked by dciodvfy."""

import os
import shutil
import subprocess
from dataclasses import replace

import nibabel as nib
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from dicom_scans import AXIAL, LPS, OBLIQUE, SAGITTAL, TILTED, groups, item, picture, plane, saved, slices
from matplotlib.path import Path as Polygon
from skimage.color import lab2rgb

import napari_lscut as lscut

SHAPE = (23, 19, 7)
NAMES = {1: ("Ring", "#ff8000"), 2: ("Größe 肝", "#2040c0"), 3: ("Specks", "#ffffff")}
GRIDS = {"axial": AXIAL, "sagittal": SAGITTAL, "oblique": OBLIQUE, "tilted": TILTED}


def scene():
    """A ring with an island in its hole, a block at the edge, and specks. One slice is empty."""
    labels = 3 * (np.random.default_rng(0).random(SHAPE) < 0.3)
    labels[2:15, 3:16, 1:5], labels[5:12, 6:13], labels[7:9, 8:10, 2], labels[17:, :6, 4:] = 1, 0, 1, 2
    labels[..., 5] = 0
    return labels


LABELS, VOXELS = scene(), np.zeros(SHAPE[::-1], np.int16)


def series(folder, affine=OBLIQUE, **values):
    return saved(folder / "scan", slices(VOXELS, affine, **{"StudyInstanceUID": "1.4", "PatientID": "P7"} | values))


def complaints(path):
    if not shutil.which("dciodvfy"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("dciodvfy, of dicom3tools, is absent")
    said = subprocess.run(["dciodvfy", path], capture_output=True, text=True, errors="replace").stderr
    assert "Segmentation" in said or "RTStructureSet" in said
    return [line for line in said.splitlines() if "Error" in line]


def seg_voxels(path, affine, shape=SHAPE):
    """Each pixel goes where its frame says that it lies."""
    seg, found = pydicom.dcmread(path), np.zeros(shape, int)
    shared = seg.SharedFunctionalGroupsSequence[0]
    axes = np.reshape(shared.PlaneOrientationSequence[0].ImageOrientationPatient, (2, 3))
    steps = axes[::-1] * np.array(shared.PixelMeasuresSequence[0].PixelSpacing)[:, None]
    pixels = seg.pixel_array.reshape(-1, seg.Rows, seg.Columns)
    for frame, inside in zip(seg.PerFrameFunctionalGroupsSequence, pixels, strict=True):
        places = np.argwhere(inside) @ steps + frame.PlanePositionSequence[0].ImagePositionPatient
        voxels = nib.affines.apply_affine(np.linalg.inv(affine), places)
        assert np.abs(voxels - np.rint(voxels)).max() < 0.01
        (segment,) = frame.get("SegmentIdentificationSequence") or shared.SegmentIdentificationSequence
        found[tuple(np.rint(voxels).astype(int).T)] = segment.ReferencedSegmentNumber
    return found


def filled_contours(path, affine, combine):
    found, centres = np.zeros(SHAPE, int), np.argwhere(np.ones(SHAPE[:2]))
    for roi in pydicom.dcmread(path).ROIContourSequence:
        inside = np.zeros(SHAPE, bool)
        for contour in roi.ContourSequence:
            voxels = nib.affines.apply_affine(np.linalg.inv(affine), np.reshape(contour.ContourData, (-1, 3)))
            depth = round(voxels[0, 2])
            assert np.abs(voxels[:, 2] - depth).max() < 0.01
            within = Polygon(voxels[:, :2]).contains_points(centres).reshape(SHAPE[:2])
            inside[..., depth] = combine(inside[..., depth], within)
        found[inside] = roi.ReferencedROINumber
    return found


@pytest.mark.parametrize("grid", GRIDS)
def test_a_seg_is_exact_and_refers_to_its_images(grid, tmp_path):
    scan = series(tmp_path, GRIDS[grid])
    (path,) = lscut.export(tmp_path / "seg.dcm", LABELS, scan, NAMES)
    assert np.array_equal(seg_voxels(path, GRIDS[grid]), LABELS)
    seg = pydicom.dcmread(path)
    places = {one.SOPInstanceUID: one.ImagePositionPatient for one in map(pydicom.dcmread, scan.iterdir())}
    for frame in seg.PerFrameFunctionalGroupsSequence:
        (image,) = frame.DerivationImageSequence[0].SourceImageSequence
        assert np.allclose(places[image.ReferencedSOPInstanceUID], frame.PlanePositionSequence[0].ImagePositionPatient)
    (referenced,) = seg.ReferencedSeriesSequence
    assert {one.ReferencedSOPInstanceUID for one in referenced.ReferencedInstanceSequence} == set(places)
    assert (seg.PatientID, seg.StudyInstanceUID, seg.FrameOfReferenceUID) == ("P7", "1.4", "1.3")
    assert referenced.SeriesInstanceUID == "1.2.1"
    assert seg.SharedFunctionalGroupsSequence[0].PixelMeasuresSequence[0].SliceThickness == pytest.approx(2, 0.05)
    for segment, (name, colour) in zip(seg.SegmentSequence, NAMES.values(), strict=True):
        lab = np.array(segment.RecommendedDisplayCIELabValue) / 65535 * (100, 255, 255) - (0, 128, 128)
        assert (segment.SegmentLabel, bytes(np.rint(255 * lab2rgb(lab)).astype(np.uint8)).hex()) == (name, colour[1:])
    back = lscut.read_labels(path, lscut.read_image(scan))
    assert (np.array_equal(back.data, LABELS), back.names) == (True, NAMES)
    assert complaints(path) == []


@pytest.mark.parametrize("grid", ["axial", "sagittal", "oblique"])
def test_gdcm_lays_a_seg_on_its_scan(grid, tmp_path):
    inside = np.random.default_rng(1).random((24, 19, 7)) < 0.5  # GDCM wants rows of whole bytes
    scan = saved(tmp_path / "scan", slices(np.zeros(inside.T.shape), GRIDS[grid]))
    seg = sitk.ReadImage(lscut.export(tmp_path / "seg.dcm", inside, scan)[0], imageIO="GDCMImageIO")
    places = [seg.TransformIndexToPhysicalPoint(at) for at in np.argwhere(sitk.GetArrayFromImage(seg).T).tolist()]
    voxels = nib.affines.apply_affine(np.linalg.inv(GRIDS[grid]), places).round(2)
    assert sorted(voxels.tolist()) == np.argwhere(inside).tolist()


@pytest.mark.parametrize("grid", GRIDS)
def test_contours_fill_back_exactly_and_holes_stay_holes(grid, tmp_path):
    scan = lscut.read_image(series(tmp_path, GRIDS[grid]))
    (path,) = lscut.export(tmp_path / "rt.dcm", LABELS, scan, NAMES, rtstruct=True)
    for combine in (np.logical_or, np.logical_xor):
        assert np.array_equal(filled_contours(path, GRIDS[grid], combine), LABELS)
    places = {one.SOPInstanceUID: one.ImagePositionPatient for one in map(pydicom.dcmread, scan.traits.dicom_files)}
    for contour in pydicom.dcmread(path).ROIContourSequence[0].ContourSequence:
        offset = np.subtract(contour.ContourData[:3], places[contour.ContourImageSequence[0].ReferencedSOPInstanceUID])
        assert contour.ContourData[:2] != contour.ContourData[-3:-1]  # or Plastimatch drops the last point
        assert abs(offset @ np.cross(*GRIDS[grid][:3, :2].T)) < 1e-3
    back = lscut.read_labels(path, scan)
    assert (np.array_equal(back.data, LABELS), back.names) == (True, NAMES)
    assert complaints(path) == []


def test_labels_with_gaps_and_awkward_names(tmp_path, caplog):
    scan, labels = series(tmp_path), np.array([0, 4, 300, 70000])[LABELS]
    names = {4: "a\\b\n" + "é" * 70, 300: "Twin", 70000: "Twin"}
    (seg,) = lscut.export(tmp_path / "seg.dcm", labels, scan, names)
    assert np.array_equal(seg_voxels(seg, OBLIQUE), LABELS)
    segments = pydicom.dcmread(seg).SegmentSequence
    assert (segments[0].SegmentLabel, segments[1].SegmentDescription) == ("a/b " + "é" * 30, "Label value 300")
    assert "without gaps" in caplog.text
    (contours,) = lscut.export(tmp_path / "rt.dcm", labels, scan, names, rtstruct=True)
    assert np.array_equal(filled_contours(contours, OBLIQUE, np.logical_xor), labels)
    assert [roi.ROIName for roi in pydicom.dcmread(contours).StructureSetROISequence][1:] == ["300 Twin", "70000 Twin"]
    assert complaints(seg) + complaints(contours) == []


@pytest.mark.parametrize(
    ("last", "values"),
    [("Label value 9", [2, 5, 9]), ("Label value 5", [1, 2, 3]), ("Label value 0", [1, 2, 3]), ("", [1, 2, 3])],
)
def test_a_seg_gives_back_its_labels_while_each_segment_has_its_own(last, values, tmp_path):
    scan = series(tmp_path)
    (path,) = lscut.export(tmp_path / "seg.dcm", np.array([0, 2, 5, 9])[LABELS], scan, {5: "Block"})
    seg = pydicom.dcmread(path)
    seg.SegmentSequence[2].SegmentDescription = last
    seg.save_as(path)
    back = lscut.read_labels(path)
    assert np.array_equal(back.data, np.array([0, *values])[LABELS])
    assert back.names[values[1]].name == "Block"
    assert np.array_equal(lscut.read_labels(path, structures=[str(values[1])]).data != 0, LABELS == 2)


@pytest.mark.filterwarnings("ignore:Invalid value")
def test_an_anonymised_series_gives_valid_objects_of_one_study(tmp_path):
    empty = dict.fromkeys(("StudyInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID", "SliceThickness"), "")
    scan = series(tmp_path, PatientBirthDate="UNKNOWN", PatientSex="U", PatientName="Anon", StudyTime="1:2", **empty)
    paths = [lscut.export(tmp_path / f"{rt}.dcm", LABELS, scan, rtstruct=rt)[0] for rt in (False, True)]
    assert len({(one.StudyInstanceUID, one.FrameOfReferenceUID) for one in map(pydicom.dcmread, paths)}) == 1
    assert [complaints(path) for path in paths] == [[], []]


@pytest.mark.parametrize("rtstruct", [False, True])
def test_the_real_anonymised_ct(rtstruct, real_files, tmp_path):
    scan = lscut.read_image(real_files / "ct-dicom")
    labels = np.digitize(scan.data, (-300, 200))
    (path,) = lscut.export(tmp_path / "out.dcm", labels, scan, rtstruct=rtstruct)
    assert rtstruct or np.array_equal(seg_voxels(path, LPS @ scan.affine, scan.shape), labels)
    assert np.array_equal(lscut.read_labels(path, scan).data, labels)
    assert complaints(path) == []


def test_the_frames_of_an_enhanced_file_are_referred_to_by_number(tmp_path):
    order = [3, 0, 6, 1, 5, 2, 4]
    frames = [item(**groups(SAGITTAL, depth)) for depth in order]
    scan = saved(
        tmp_path / "scan",
        [picture(VOXELS, pydicom.uid.EnhancedMRImageStorage, **{"PerFrameFunctionalGroupsSequence": frames})],
    )
    (path,) = lscut.export(tmp_path / "seg.dcm", LABELS, scan)
    assert np.array_equal(seg_voxels(path, SAGITTAL), LABELS)
    for frame in pydicom.dcmread(path).PerFrameFunctionalGroupsSequence:
        depth = order[frame.DerivationImageSequence[0].SourceImageSequence[0].ReferencedFrameNumber - 1]
        assert frame.PlanePositionSequence[0].ImagePositionPatient == plane(SAGITTAL, depth)["ImagePositionPatient"]
    assert complaints(path) + complaints(lscut.export(tmp_path / "rt.dcm", LABELS, scan, rtstruct=True)[0]) == []


def test_slices_that_round_differently(tmp_path):
    images = [picture(pixels, **plane(OBLIQUE, depth, 4 + depth % 3)) for depth, pixels in enumerate(VOXELS)]
    (path,) = lscut.export(tmp_path / "seg.dcm", LABELS, saved(tmp_path / "scan", images))
    assert np.array_equal(seg_voxels(path, OBLIQUE), LABELS)
    assert complaints(path) == []


def test_a_radiograph_has_a_seg_and_no_contours(tmp_path):
    scan = saved(tmp_path / "scan", [picture(VOXELS[0], pydicom.uid.ComputedRadiographyImageStorage)])
    (path,) = lscut.export(tmp_path / "seg.dcm", LABELS[..., 4], scan)
    assert np.array_equal(lscut.read_labels(path, lscut.read_image(scan)).data[..., 0], LABELS[..., 4])
    with pytest.raises(lscut.LscutError, match="where it lies"):
        lscut.export(tmp_path / "rt.dcm", LABELS[..., 4], scan, rtstruct=True)
    assert complaints(path) == []


def test_a_scan_that_is_not_its_dicom_files_is_refused(tmp_path):
    scan = lscut.read_image(series(tmp_path))
    for like, message in [
        (lscut.Volume(scan.data, scan.affine), "not DICOM"),
        (replace(scan, affine=scan.affine @ np.diag([-1, 1, 1, 1])), "no longer"),
        (replace(scan, affine=LPS @ AXIAL), "no longer"),
    ]:
        with pytest.raises(lscut.LscutError, match=message):
            lscut.export(tmp_path / "seg.dcm", LABELS, like)
    assert not (tmp_path / "seg.dcm").exists()


@pytest.mark.parametrize("rtstruct", [False, True])
def test_japanese_text_that_grows_in_utf_8_still_fits(rtstruct, tmp_path, caplog):
    texts = {"StudyID": "検査番号一二三", "AccessionNumber": "受付一二三四", "StudyDescription": "腹部造影" * 7}
    texts["PatientName"] = "Yamada^Tarou=山田山田山田^太郎太郎=やまだやまだ^たろうたろう"
    scan = series(tmp_path, SpecificCharacterSet=["", "ISO 2022 IR 87"], **texts)
    (path,) = lscut.export(tmp_path / "out.dcm", LABELS, scan, rtstruct=rtstruct)
    assert (complaints(path), pydicom.dcmread(path).StudyID, "StudyID is too long" in caplog.text) == (
        [],
        "検査番号一",
        True,
    )

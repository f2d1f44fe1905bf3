"""What labels lose on another grid is named, overlapping structures stay whole, and scores drop nothing."""

import csv
from pathlib import Path

import highdicom as hd
import nibabel as nib
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
import tifffile
import trimesh
from dicom_labels import MASKS, SHAPE, WRITERS, by_highdicom, rtstruct, scan_in, squares
from dicom_scans import AXIAL, OBLIQUE
from scenes import PLAIN, load, save

import napari_lscut as lscut

VOXELS = {name: mask.sum() for name, mask in MASKS.items()}


@pytest.fixture
def here(cli):
    """One level down, or another test's scan would lie beside it."""
    Path("patient").mkdir()
    return Path("patient")


def cropped(scan, box):
    image = nib.Nifti1Image(scan.data, scan.affine).slicer[box]
    return lscut.Volume(np.asarray(image.dataobj), image.affine)


def scores(cli, *arguments):
    cli("score", *arguments, "-o", "scores.csv")
    return {row["name"]: float(row["dice"]) for row in csv.DictReader(Path("scores.csv").read_text().splitlines())}


@pytest.mark.parametrize("box", [np.s_[4:], np.s_[:7], np.s_[:, 4:], np.s_[:, :4], np.s_[:, :, 4:], np.s_[:, :, :4]])
@pytest.mark.parametrize("name", WRITERS)
def test_a_structure_that_is_cut_at_any_side_is_named_with_its_share(name, box, here, caplog):
    scan = scan_in(here / "ct")
    found = lscut.read_labels(WRITERS[name](here / name, scan), cropped(scan, box), structures=["Liver"])
    assert np.array_equal(found.data > 0, MASKS["Liver"][box])
    assert f"outside the image: {1 - MASKS['Liver'][box].sum() / VOXELS['Liver']:.0%} of 'Liver'" in caplog.text


@pytest.mark.parametrize("name", [*WRITERS, "plain.nii"])
def test_a_structure_that_is_too_small_for_the_grid_is_named(name, here, caplog):
    scan = scan_in(here / "ct")
    if name in WRITERS:
        WRITERS[name](here / name, scan)
    else:
        lscut.write_labels(here / name, MASKS["BODY"] * 1 + MASKS["Tumour"], scan, {2: "Tumour"})
    coarse = lscut.Volume(np.zeros((3, 3, 3)), scan.affine @ nib.affines.from_matvec(np.diag([4, 4, 3]), [2, 2, 1]))
    lscut.export("out.nii", here / name, coarse)
    assert "too small for the image's voxels: all of 'Tumour'" in caplog.text


@pytest.mark.parametrize("name", WRITERS)
def test_a_structure_that_lies_wholly_beside_a_finer_image_is_named(name, here, caplog):
    scan = scan_in(here / "ct")
    fine = lscut.Volume(np.zeros((9, 20, 9)), scan.affine @ np.diag([0.55, 0.55, 1, 1]))
    assert lscut.read_labels(WRITERS[name](here / name, scan), fine).data.any()
    assert "outside the image: all of 'Tumour'" in caplog.text


@pytest.mark.parametrize("name", WRITERS)
def test_overlapping_structures_are_measured_and_scored_whole(name, here, cli, caplog):
    scan = scan_in(here / "ct")
    path = WRITERS[name](here / name, scan)
    ramp = np.indices(SHAPE)[0]
    rows = lscut.measure(path, lscut.Volume(ramp, scan.affine))
    assert {row["name"]: row["voxels"] for row in rows} == VOXELS
    assert [row["mean"] for row in rows] == pytest.approx([ramp[MASKS[row["name"]]].mean() for row in rows])
    body = next(row["label"] for row in rows if row["name"] == "BODY")
    lscut.write_labels("body.nii", body * MASKS["BODY"], scan)
    assert scores(cli, "body.nii", path)["BODY"] == 1
    assert "overlap" not in caplog.text


@pytest.mark.parametrize("output", ["out.dcm", "rt.dcm", "out.seg.nrrd", "split", "out.obj"])
@pytest.mark.parametrize("name", ["rs.dcm", "masks"])
def test_overlapping_structures_are_exported_whole(name, output, here, caplog):
    scan = scan_in(here / "ct")
    path = WRITERS[name](here / name, scan)
    if output == "split":
        found = [np.count_nonzero(load(one)) for one in lscut.export("part.nii", path, scan, split=True)]
    elif output == "out.obj":
        parts = trimesh.load(lscut.export(output, path, scan)[0], force="mesh").split()
        found = [round(part.volume / abs(np.linalg.det(scan.affine))) for part in parts]
    else:
        lscut.export(output, path, scan, rtstruct=output == "rt.dcm")
        assert all(np.array_equal(lscut.read_labels(output, scan, structures=n).data > 0, MASKS[n]) for n in MASKS)
        found = VOXELS.values()
    assert (sorted(found), "overlap" in caplog.text) == (sorted(VOXELS.values()), False)
    if output == "out.dcm":
        seg = hd.seg.segread(output)
        assert (seg.SegmentsOverlap, seg.pixel_array.sum()) == ("YES", sum(VOXELS.values()))
    if output == "out.seg.nrrd":
        assert np.count_nonzero(sitk.GetArrayFromImage(sitk.ReadImage(output))) == sum(VOXELS.values())


def test_contours_beyond_the_image_are_measured_whole_unless_a_grid_is_given(here, caplog):
    scan = scan_in(here / "ct")
    path = rtstruct(here / "rs.dcm", scan, {"A": squares(6.5, 16.5, (3, 4)), "B": squares(20.5, 22.5, (3,))})
    assert [(row["voxels"], row["mean"]) for row in lscut.measure(path, scan)] == [(200, 0), (4, None)]
    assert "all of 'B', 76% of 'A'" in caplog.text
    assert [row["voxels"] for row in lscut.measure(path, like=scan)] == [48]


@pytest.mark.parametrize("cropped_one", ["truth", "labels"])
@pytest.mark.parametrize("ending", ["dcm", "nii"])
def test_a_score_counts_what_lies_beyond_the_other_file(ending, cropped_one, here, cli):
    scan, small, large = scan_in(here / "far/away/ct"), np.zeros(SHAPE, bool), np.zeros(SHAPE, bool)
    small[2:8, 2:7, 3:5], large[2:8, 2:7, 1:5] = True, True
    lscut.write_labels("large.nii", large, scan)
    if ending == "dcm":
        by_highdicom(here / "small.dcm", scan, {"A": small})
    else:
        nib.save(nib.Nifti1Image(small.view(np.uint8), scan.affine).slicer[2:8, 2:7, 3:5], here / "small.nii")
    files = ["large.nii", here / f"small.{ending}"][:: 1 if cropped_one == "truth" else -1]
    assert scores(cli, *files)[""] == pytest.approx(2 / 3)
    assert scores(cli, *files, "--seeds", save("seeds.nii", (large & ~small).view(np.uint8), scan.affine))[""] == 1


def test_a_score_counts_specks_that_are_smaller_than_the_truths_voxels(cli):
    truth = np.zeros((6, 6, 6), np.uint8)
    truth[1:3, 1:3, 1:3] = 1
    fine = truth.repeat(3, 0).repeat(3, 1).repeat(3, 2)
    fine[12::3, ::3, ::3] = 1
    save("fine.nii", fine, PLAIN @ nib.affines.from_matvec(np.eye(3) / 3, [-1 / 3] * 3))
    save("truth.nii", truth)
    expected = pytest.approx(2 * 216 / (216 + fine.sum()))
    assert (scores(cli, "fine.nii", "truth.nii")[""], scores(cli, "truth.nii", "fine.nii")[""]) == (expected, expected)


@pytest.mark.parametrize("calibrated", ["labels.tif", "image.tif"])
def test_whichever_file_has_a_scale_gives_the_volume(calibrated, cli):
    labels = np.ones((4, 5, 6), np.uint8)
    for name in ("labels.tif", "image.tif"):
        scale = {"imagej": True, "resolution": (5, 5), "metadata": {"axes": "ZYX", "spacing": 1, "unit": "um"}}
        tifffile.imwrite(name, labels, photometric="minisblack", **scale if name == calibrated else {})
    assert lscut.measure("labels.tif", "image.tif")[0]["mL"] == pytest.approx(120 * 0.04e-12, abs=0)
    assert "4.8e-12" in cli("measure", "labels.tif", "image.tif").out


@pytest.mark.parametrize("way", ["channel", "second image", "images alone", "one ROI"])
def test_another_frame_of_reference_is_noticed_wherever_it_comes_in(way, here, caplog):
    scan, other = scan_in(here / "ct", AXIAL), scan_in(here / "mr", AXIAL, FrameOfReferenceUID="1.9", series=2)
    path = rtstruct(here / "rs.dcm", scan)
    lscut.measure(path, scan)
    assert not caplog.text
    if way == "channel":
        lscut.read_image(here / "mr", scan)
    elif way == "one ROI":
        file = pydicom.dcmread(path)
        file.StructureSetROISequence[2].ReferencedFrameOfReferenceUID = "1.9"
        file.save_as(path)
        lscut.read_labels(path, scan, structures=["Liver"])
        assert not caplog.text
        lscut.measure(path, scan)
        assert "'Tumour' in" in caplog.text
    else:
        lscut.measure(path if way == "second image" else lscut.Volume(MASKS["Liver"], scan.affine), [scan, other])
    assert "another frame of reference" in caplog.text


@pytest.mark.parametrize("name", ["seg.dcm", "rs.dcm"])
def test_another_series_in_the_same_frame_is_noticed(name, here, caplog):
    path = WRITERS[name](here / name, scan_in(here / "ct"))
    lscut.read_labels(path, scan_in(here / "later", OBLIQUE, series=2), structures=["Liver"])
    assert "drawn on another series" in caplog.text


@pytest.mark.parametrize("kinds", [("rs.dcm", "seg.dcm"), ("seg.dcm", "rs.dcm"), ("seg.dcm", "seg.dcm")])
def test_a_result_that_misses_the_truth_scores_0(kinds, here, cli):
    scan = scan_in(here / "far/away/ct")
    for number, (kind, depths) in enumerate(zip(kinds, ([0, 1], [6, 7]), strict=True)):
        mask = np.zeros(SHAPE, bool)
        mask[1:5, 1:5, depths] = True
        WRITERS[kind](here / f"{number}.dcm", scan, {"A": mask if kind == "seg.dcm" else squares(0.5, 4.5, depths)})
    assert scores(cli, here / "0.dcm", here / "1.dcm")["A"] == 0

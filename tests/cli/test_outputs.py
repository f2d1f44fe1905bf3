"""lscut export, measure and mask, and --structures."""

import csv
import errno
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from dicom_scans import LPS, OBLIQUE, saved, slices
from scenes import blocks, load, save

import napari_lscut as lscut

IMAGE, SEEDS, TRUTH = blocks()
NAMES = {1: ("Rest", "#101010"), 2: ("=Left box", "#ff0000"), 3: ("Right box", "#0000ff")}
COLUMNS = "label name voxels mL mean sd median min max diameter_mm area_mm2 centre_r centre_a centre_s parts"


@pytest.fixture(autouse=True)
def study(cli):
    scan = lscut.read_image(saved(Path("scan"), slices(IMAGE.T, OBLIQUE)))
    lscut.write_labels("labels.nii.gz", TRUTH, scan, NAMES)
    save("t2.nii", 2 * IMAGE, LPS @ OBLIQUE)
    save("seeds.nii", SEEDS, LPS @ OBLIQUE)


def table(path="table.csv"):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("flags", [[], ["--rtstruct"]])
def test_dicom_goes_out_and_comes_back(flags, cli):
    cli("export", "labels.nii.gz", "--like", "scan", *flags, "-o", "out.dcm")
    cli("export", "out.dcm", "--like", "scan", "--structures", "right box", "-o", "back.nii")
    assert np.array_equal(load("back.nii"), 3 * (TRUTH == 3))
    cli("measure", "out.dcm", "scan", "-o", "table.csv")
    cli("measure", "labels.nii.gz", "scan", "-o", "direct.csv")
    for ours, direct in zip(table(), table("direct.csv"), strict=True):
        assert list(ours.values())[:9] == list(direct.values())[:9]


@pytest.mark.parametrize("ending", [".nii.gz", ".seg.nrrd", ".tif"])
def test_split_volumes_as_itk_reads_them(ending, cli):
    assert cli("export", "labels.nii.gz", "--like", "scan", "--split", "-o", f"part{ending}").out.count("Wrote") == 3
    part = sitk.ReadImage(f"part_2{ending}")
    assert np.array_equal(sitk.GetArrayFromImage(part).T, 2 * (TRUTH == 2))
    assert ending == ".tif" or np.allclose(
        part.TransformIndexToPhysicalPoint((3, 4, 5)), OBLIQUE[:3] @ (3, 4, 5, 1), atol=1e-3
    )


def test_the_table(cli):
    cli("measure", "labels.nii.gz", "scan", "-o", "table.csv")
    assert (" ".join(table()[0]), table()[1]["name"]) == (COLUMNS, "'=Left box")
    cli("measure", "labels.nii.gz", "scan", "t2.nii", "--structures", "3", "-o", "table.csv")
    (row,) = table()
    assert (float(row["scan_mean"]), float(row["t2_mean"])) == pytest.approx((220, 440), abs=1.5)


def test_a_mask_serves_a_segmentation(cli):
    ct = np.pad(IMAGE - 100, ((9, 9), (9, 9), (0, 0)), constant_values=-1000)
    assert "23.0 mL of body" in cli("mask", save("ct.nii", ct), "--of", "body", "-o", "mask.nii").out
    assert np.array_equal(load("mask.nii"), ct > -1000)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("export labels.nii.gz --like t2.nii -o out.dcm", "not DICOM"),
        ("export labels.nii.gz -o out.png", "needs the scan"),
        ("export labels.nii.gz --like scan --split -o out.png", "can be split"),
        ("export labels.nii.gz --like scan --rtstruct -o out.stl", "end its name in .dcm"),
        ("export labels.nii.gz --like scan -o out.xyz", ".stl"),
        ("export labels.nii.gz --like t2.nii -o t2.nii", "one of the inputs"),
        ("export labels.nii.gz --structures Rihgt -o out.stl", "It has: Rest"),
        ("export t2.nii --like labels.nii.gz -o out.stl", "swapped"),
        ("measure labels.nii.gz t2.nii -o t2.nii", "one of the inputs"),
        ("measure labels.nii.gz t2.nii -o table.xlsx", ".csv"),
        ("segment scan --seeds seeds.nii -o out.dcm", "lscut export makes DICOM"),
        ("mask t2.nii --of brain -o t2.nii", "one of the inputs"),
        ("segment t2.nii --seeds seeds.nii --start labels.nii.gz --structures Liver -o out.nii", "It has: Rest"),
    ],
)
def test_refusals_change_nothing(line, message, cli):
    before = files()
    assert message in cli(*line.split(), code=2).err
    assert files() == before


def test_structures_go_to_the_file_that_has_them_and_into_the_record(cli):
    picks = ("--structures", "Rest", "Right box")
    cli(
        "segment",
        "scan",
        "--seeds",
        "seeds.nii",
        "--mask",
        "labels.nii.gz",
        *picks,
        "-o",
        "out.nii",
        "--record",
        "r.json",
    )
    assert np.array_equal(load("out.nii"), TRUTH * (TRUTH != 2))
    assert "the same as recorded" in cli("repeat", "r.json", "-o", "again.nii").out
    assert "Left box" not in cli("score", "out.nii", "labels.nii.gz", *picks).out
    cli("scribble", "labels.nii.gz", *picks, "-o", "strokes.nii")
    assert np.unique(load("strokes.nii")).tolist() == [0, 1, 3]
    Path("c.csv").write_text("image,seeds,mask,output\nscan,seeds.nii,labels.nii.gz,row.nii\n")
    cli("batch", "c.csv", *picks)
    assert np.array_equal(load("row.nii"), load("out.nii"))


def test_score_says_when_a_name_has_two_values(cli):
    lscut.write_labels("other.nii", 4 - TRUTH, lscut.read_image("t2.nii"), {3: NAMES[1]})
    assert "'Rest' is 3 in the labels and 1 in the truth" in cli("score", "other.nii", "labels.nii.gz").err


def test_a_split_that_fails_halfway_changes_nothing(cli, monkeypatch):
    cli("export", "labels.nii.gz", "--split", "-o", "part.nii")
    before, write, written = files(), nib.Nifti1Image.to_filename, []

    def fill_the_disk(image, path):
        if written:
            raise OSError(errno.ENOSPC, "No space left on device")
        written.append(write(image, path))

    monkeypatch.setattr(nib.Nifti1Image, "to_filename", fill_the_disk)
    said = cli("export", "seeds.nii", "--split", "-o", "part.nii", code=2).err
    assert "Cannot write part_2.nii: No space" in said
    assert files() == before


def test_a_split_names_what_an_earlier_one_left(cli):
    assert not cli("export", "labels.nii.gz", "--split", "-o", "[a].nii").err
    assert (
        "[a]_1.nii, and 1 more" in cli("export", "labels.nii.gz", "--structures", "3", "--split", "-o", "[a].nii").err
    )


def test_split_masks_keep_the_label_255():
    labels = np.array([0, 4, 255, 7])[TRUTH]
    Path("masks").mkdir()
    lscut.export("masks/part.nii", labels, "scan", split=True)
    assert np.array_equal(lscut.read_labels("masks").data, labels)


def test_a_scan_of_whole_numbers_in_the_place_of_labels_is_noticed(cli):
    save("grey.nii", np.random.default_rng(0).integers(0, 60, IMAGE.shape).astype(np.uint8), LPS @ OBLIQUE)
    assert "swapped" in cli("export", "grey.nii", "--like", "labels.nii.gz", "-o", "out.nii").err
    assert not cli("export", "seeds.nii", "--like", "grey.nii", "-o", "out.nii").err


def test_slips_in_python_get_a_message_or_what_was_meant():
    for call in (lscut.read_image, lscut.read_labels, lambda path, like: lscut.write_labels(path, TRUTH, like)):
        with pytest.raises(lscut.LscutError, match="what read_image returns"):
            call("seeds.nii", like="t2.nii")
    lscut.write_labels("named.nii", TRUTH, lscut.read_image("t2.nii"), {2: "GM"})
    assert lscut.read_labels("named.nii", structures=2).names == {2: ("GM", None)}


def test_masks_that_are_each_cropped_are_measured_on_their_image(cli):
    Path("masks").mkdir()
    for value, start in ((2, 0), (3, 1)):
        mask = nib.Nifti1Image((value == TRUTH).astype(np.uint8), LPS @ OBLIQUE)
        nib.save(mask.slicer[start:], f"masks/box{value}.nii")
    cli("measure", "masks", "t2.nii", "-o", "table.csv")
    assert [int(row["voxels"]) for row in table()] == [(TRUTH == 2).sum(), (TRUTH == 3).sum()]
    assert "Give their scan" in cli("measure", "masks", code=2).err


def test_saved_work_is_no_segmentation(cli):
    work = Path(__file__).parents[1] / "stored/work-1.lscut"
    assert "only as seeds" in cli("export", work, "-o", "out.stl", code=2).err


def test_outputs_that_differ_only_in_case_are_refused_beforehand(cli):
    before = files()
    assert (
        "two outputs"
        in cli("segment", "t2.nii", "--seeds", "seeds.nii", "-o", "a.nii", "--uncertainty", "A.nii", code=2).err
    )
    assert files() == before
    Path("c.csv").write_text("image,seeds,output\nt2.nii,seeds.nii,p1.nii\nt2.nii,seeds.nii,P1.nii\n")
    assert "is the output of line 2" in cli("batch", "c.csv", code=1).err


@pytest.mark.parametrize("output", ["f.pdf", "f.png", "f.dcm", "f.glb", "f.stl", "f.seg.nrrd", "f.nii", "f.tif"])
def test_a_full_disk_gives_one_message_and_leaves_nothing(output, cli):
    resource = pytest.importorskip("resource")
    cli("export", "labels.nii.gz", "--like", "scan", "-o", output)  # so that no library has a cache left to write
    before, limits = files(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (300, limits[1]))
    try:
        with pytest.raises(lscut.LscutError, match=f"Cannot write {output}.*Make room"):
            lscut.export(output, "labels.nii.gz", "scan")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert files() == before

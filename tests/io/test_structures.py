"""Labels that come as structures: SEG, RTSTRUCT, a folder of masks, and Slicer's layers."""

import nibabel as nib
import numpy as np
import pytest
from dicom_labels import BOXES, MASKS, SHAPE, WRITERS, by_highdicom, rectangle, rtstruct, scan_in, squares
from dicom_scans import AXIAL, LPS, OBLIQUE, SAGITTAL, TILTED, groups, item, picture, saved
from matplotlib.path import Path as Polygon
from pydicom import uid
from scenes import save

import napari_lscut as lscut
from napari_lscut.io import reading
from napari_lscut.io.registry import is_recognised


@pytest.fixture
def tmp_path(tmp_path):
    """One level down, or another test's scan would lie beside it."""
    (tmp_path / "patient").mkdir()
    return tmp_path / "patient"


def regions(volume):
    return {label.name: volume.data == value for value, label in volume.names.items()}


def assert_smaller_wins(volume):
    found = regions(volume)
    assert np.array_equal(found.pop("Tumour"), MASKS["Tumour"])
    assert np.array_equal(found.pop("Liver"), MASKS["Liver"] & ~MASKS["Tumour"])
    assert np.array_equal(found.pop("BODY"), MASKS["BODY"] & ~MASKS["Liver"] & ~MASKS["Tumour"])
    assert not found


@pytest.mark.parametrize("affine", [AXIAL, SAGITTAL, OBLIQUE, TILTED])
@pytest.mark.parametrize("name", WRITERS)
def test_the_smaller_structure_wins_with_a_notice(name, affine, tmp_path, caplog):
    scan = scan_in(tmp_path / "ct", affine)
    path = WRITERS[name](tmp_path / name, scan)
    assert_smaller_wins(lscut.read_labels(path, scan))
    assert "'Tumour' takes 8 voxels from 'Liver'" in caplog.text
    assert "another grid" not in caplog.text
    assert is_recognised(path)
    # Without being given the scan, as in a viewer.
    alone = reading.read_either(path)
    assert alone.traits.is_labels
    assert np.allclose(alone.affine, scan.affine, atol=1e-3)
    assert_smaller_wins(alone)


@pytest.mark.parametrize("name", WRITERS)
def test_structures_are_picked_by_name_and_keep_their_labels(name, tmp_path, caplog):
    scan = scan_in(tmp_path / "ct")
    path = WRITERS[name](tmp_path / name, scan)
    liver = lscut.read_labels(path, scan, structures=["liver"])
    assert "overlap" not in caplog.text
    assert np.array_equal(liver.data > 0, MASKS["Liver"])
    assert liver.names.items() < lscut.read_labels(path, scan).names.items()
    assert np.array_equal(reading.read_mask(path, scan, ["BODY"]), MASKS["BODY"])
    with pytest.raises(lscut.LscutError, match=r"Did you mean 'Tumour'\? It has: .*BODY"):
        lscut.read_labels(path, scan, structures="Tumor")


@pytest.mark.parametrize("name", WRITERS)
def test_a_scan_that_was_converted_to_another_order_takes_them_too(name, tmp_path):
    scan = scan_in(tmp_path / "far/away/ct")
    path, turn = WRITERS[name](tmp_path / name, scan), np.array([[2, -1], [0, 1], [1, -1]])
    nib.save(nib.Nifti1Image(scan.data, scan.affine).as_reoriented(turn), tmp_path / "scan.nii")
    found = lscut.read_labels(path, lscut.read_image(tmp_path / "scan.nii"), structures=["Tumour"])
    assert np.array_equal(found.data > 0, nib.apply_orientation(MASKS["Tumour"], turn))


@pytest.mark.parametrize("name", ["seg.dcm", "rs.dcm"])
@pytest.mark.parametrize("scan_beside", [True, False])
def test_a_finer_scan_gets_whole_slabs(name, scan_beside, tmp_path):
    scan = scan_in(tmp_path / ("ct" if scan_beside else "far/away/ct"))
    third = nib.affines.from_matvec(np.diag([1, 1, 1 / 3]), [0, 0, -1 / 3 + (0 if scan_beside else 0.1)])
    fine = lscut.Volume(scan.data.repeat(3, axis=2), scan.affine @ third)
    found = lscut.read_labels(WRITERS[name](tmp_path / name, scan), fine, structures=["Liver"])
    assert np.array_equal(found.data > 0, MASKS["Liver"].repeat(3, axis=2))


@pytest.mark.parametrize("name", WRITERS)
def test_structures_of_another_scan_are_refused(name, tmp_path):
    scan = scan_in(tmp_path / "ct")
    elsewhere = lscut.Volume(scan.data, nib.affines.from_matvec(np.eye(3), [300, 0, 0]) @ scan.affine)
    with pytest.raises(lscut.LscutError, match="elsewhere in space"):
        lscut.read_labels(WRITERS[name](tmp_path / name, scan), elsewhere)


@pytest.mark.parametrize("name", ["seg.dcm", "rs.dcm"])
def test_a_folder_gives_its_scan_as_an_image_and_its_structures_as_labels(name, tmp_path):
    scan = scan_in(tmp_path)
    path = WRITERS[name](tmp_path / name, scan)
    assert not reading.read_either(tmp_path).names
    assert_smaller_wins(lscut.read_labels(tmp_path))
    assert reading.files_of(tmp_path, labels=True) == [path]
    rtstruct(tmp_path / "second", scan)
    with pytest.raises(lscut.LscutError, match="2 sets of labels"):
        lscut.read_labels(tmp_path)


@pytest.mark.parametrize("name", ["seg.dcm", "rs.dcm"])
@pytest.mark.parametrize("share", [0.3, 0.6, 0.9, 0.99])
def test_a_truncated_file_is_refused(name, share, tmp_path):
    scan = scan_in(tmp_path / "ct")
    path = WRITERS[name](tmp_path / name, scan)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(lscut.LscutError, match="truncated"):
        lscut.read_labels(path, scan)


@pytest.mark.parametrize("kind", ["BINARY", "FRACTIONAL", "LABELMAP"])
def test_every_kind_of_seg_with_its_empty_slices_left_out(kind, tmp_path):
    scan, masks = scan_in(tmp_path / "far/away/ct"), {"A": np.zeros(SHAPE, bool), "B": np.zeros(SHAPE, bool)}
    masks["A"][2:5, 3:9, [1, 7]] = masks["B"][7:, :2, 4] = True
    path = by_highdicom(tmp_path / "seg.dcm", scan, masks, kind)
    found = lscut.read_labels(path, scan)
    assert np.array_equal(found.data, masks["A"] + 2 * masks["B"])
    assert found.names == {1: ("A", "#c81e3c"), 2: ("B", "#c81e3c")}
    assert np.array_equal(lscut.read_labels(path).data, found.data[:, :, 1:8])


@pytest.mark.parametrize(("thickness", "filled"), [(None, [1, 4, 7]), (3, [1, 4, 7]), (6, list(range(9)))])
def test_a_seg_that_does_not_state_its_spacing_takes_the_scans_unless_it_is_coarser(thickness, filled, tmp_path):
    scan, depths = scan_in(tmp_path / "ct"), [7, 1, 4]
    seg = picture(np.ones((3, 11, 13)), uid.SegmentationStorage, 9, SegmentSequence=[item(SegmentNumber=1)])
    seg.update(
        {"SliceThickness": thickness, "PerFrameFunctionalGroupsSequence": [item(**groups(OBLIQUE, z)) for z in depths]}
    )
    found = lscut.read_labels(saved(tmp_path / "seg", [seg]), scan)
    assert np.flatnonzero(found.data.any(axis=(0, 1))).tolist() == filled


def test_contours_are_filled_as_matplotlib_fills_them_and_holes_stay_holes(tmp_path, caplog):
    scan, rng = scan_in(tmp_path / "ct"), np.random.default_rng(1)
    angles, centres = np.linspace(0, 2 * np.pi, 17)[:-1], np.argwhere(np.ones(SHAPE[:2]))
    outlines, expected = [], np.zeros(SHAPE, bool)
    for z in range(9):
        for low, high in ((5, 9), (3, 4), (1, 2)):  # the outermost leaves the picture
            points = rng.uniform(low, high, (16, 1)) * np.column_stack([np.cos(angles), np.sin(angles)]) + (6, 5)
            outlines.append(np.column_stack([points, np.full(16, z)]))
            expected[:, :, z] ^= Polygon(points).contains_points(centres).reshape(SHAPE[:2])
    path = rtstruct(tmp_path / "rs.dcm", scan, {"Rings": [*outlines, outlines[0]], "Isocentre": [[(1, 1, 1.5)]]}, 0)
    found = lscut.read_labels(path, scan)
    assert np.array_equal(found.data, expected)
    assert found.names == {1: ("Rings", "#c81e3c")}
    assert "only points or open lines make up 'Isocentre'" in caplog.text


def test_a_contour_that_was_traced_through_pixel_centres_includes_them(tmp_path):
    scan = scan_in(tmp_path / "ct")
    path = rtstruct(tmp_path / "rs.dcm", scan, {"Liver": rectangle(BOXES["Liver"], 0)})
    assert np.array_equal(lscut.read_labels(path, scan).data, MASKS["Liver"])


@pytest.mark.parametrize(
    ("depths", "covered"), [((1.37, 2.37, 3.37), np.s_[1:4]), ((1.4, 3.4, 5.4), np.s_[1:7]), ((4.3,), np.s_[4:5])]
)
def test_structures_that_were_drawn_on_different_slices_all_arrive(depths, covered, tmp_path, caplog):
    scan, expected = scan_in(tmp_path / "ct"), np.zeros(SHAPE, int)
    expected[1:5, 1:5, 1:6], expected[7:10, 7:10, covered] = 1, 2
    outlines = {"On": squares(0.5, 4.5, range(1, 6)), "Between": squares(6.5, 9.5, depths)}
    assert np.array_equal(lscut.read_labels(rtstruct(tmp_path / "rs.dcm", scan, outlines), scan).data, expected)
    assert "different slices" in caplog.text


def test_a_structure_on_every_other_slice_is_noticed(tmp_path, caplog):
    scan = scan_in(tmp_path / "ct")
    outlines = {"Whole": squares(0.5, 4.5, range(9)), "Sparse": squares(6.5, 9.5, (1, 3, 5))}
    found = lscut.read_labels(rtstruct(tmp_path / "rs.dcm", scan, outlines), scan)
    assert np.flatnonzero(found.data[8, 8]).tolist() == [1, 3, 5]
    assert "no two contours of 'Sparse' lie" in caplog.text


def test_contours_without_their_scan_get_a_grid_of_their_own(tmp_path, caplog):
    scan = lscut.Volume(np.zeros(SHAPE), LPS @ OBLIQUE @ np.diag([10, 10, 1, 1]))
    found = lscut.read_labels(rtstruct(tmp_path / "rs.dcm", scan), structures=["Liver"])
    assert "is not beside it" in caplog.text
    ours, true = (
        (mask.sum() * abs(np.linalg.det(affine)), *nib.affines.apply_affine(affine, np.argwhere(mask)).mean(axis=0))
        for mask, affine in ((found.data > 0, found.affine), (MASKS["Liver"], scan.affine))
    )
    assert ours == pytest.approx(true, rel=0.01, abs=0.2)


def test_masks_that_were_split_by_label_keep_their_labels_and_a_scan_among_them_is_passed_over(tmp_path, caplog):
    scan = lscut.read_image(save(tmp_path / "ct.nii.gz", np.random.default_rng(0).normal(size=SHAPE)))
    lscut.write_labels(tmp_path / "out_12.tif", 12 * MASKS["Liver"], scan, {12: ("Leber", "#102030")})
    lscut.write_labels(tmp_path / "out_3.tif", 3 * MASKS["Tumour"], scan)
    found = lscut.read_labels(tmp_path)
    assert found.names == {3: ("out_3", None), 12: ("Leber", "#102030")}
    assert np.array_equal(found.data == 3, MASKS["Tumour"])
    assert "ct.nii.gz" in caplog.text
    with pytest.raises(lscut.LscutError, match="Give the scan's own file"):
        lscut.read_image(tmp_path)


def test_an_empty_mask_keeps_its_number_so_that_patients_agree(tmp_path):
    for name, mask in {"rib_10": MASKS["Liver"], "rib_2": 0 * MASKS["Liver"], "aorta": MASKS["Tumour"]}.items():
        save(tmp_path / f"{name}.nii.gz", mask.astype(np.uint8))
    assert {value: label.name for value, label in lscut.read_labels(tmp_path).names.items()} == {
        1: "aorta",
        2: "rib_2",
        3: "rib_10",
    }


def test_a_plain_label_volume_is_picked_from_by_name_or_value(tmp_path):
    labels = np.arange(4).reshape(4, 1, 1)
    lscut.write_labels(tmp_path / "a.nii", labels, lscut.Volume(labels, np.eye(4)), {2: ("Spleen", None)})
    assert lscut.read_labels(tmp_path / "a.nii", structures=["spleen", "3"]).data.ravel().tolist() == [0, 0, 2, 3]


def test_masks_that_are_cropped_to_their_structures_need_the_scan(tmp_path):
    scan = lscut.Volume(np.zeros(SHAPE), OBLIQUE)
    for name, box in BOXES.items():
        nib.save(nib.Nifti1Image(255 * MASKS[name].astype(np.uint8), OBLIQUE).slicer[box], tmp_path / f"{name}.nii")
    assert_smaller_wins(lscut.read_labels(tmp_path, scan))
    with pytest.raises(lscut.LscutError, match="different grids"):
        lscut.read_labels(tmp_path)

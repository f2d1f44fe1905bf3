"""What DICOM's Segmentations and Structure Sets may hold besides one plain shape for each structure."""

import highdicom as hd
import nibabel as nib
import numpy as np
import pydicom
import pytest
from dicom_labels import MASKS, PATIENT, by_highdicom, rtstruct, scan_in, squares
from dicom_scans import AXIAL, item, picture, plane, saved
from pydicom.sr.codedict import codes

import napari_lscut as lscut


@pytest.fixture
def tmp_path(tmp_path):
    """One level down, or another test's scan would lie beside it."""
    (tmp_path / "patient").mkdir()
    return tmp_path / "patient"


@pytest.fixture
def scan(tmp_path):
    return scan_in(tmp_path / "ct", AXIAL)


def changed(path, change):
    file = pydicom.dcmread(path)
    change(file)
    file.save_as(path)
    return path


def contours_of(file):
    return file.ROIContourSequence[0].ContourSequence


def code(value, meaning, **more):
    return [item(CodeValue=value, CodingSchemeDesignator="SCT", CodeMeaning=meaning, **more)]


@pytest.mark.parametrize(
    ("kind", "second", "count"),
    [
        ("CLOSED_PLANAR", (3.5, 9.5), 36 + 36 - 9),
        ("CLOSEDPLANAR_XOR", (3.5, 9.5), 36 + 36 - 18),
        ("CLOSED_PLANAR", (2.5, 4.5), 36 - 4),
        ("INTERPOLATED_PLANAR", (8, 10), 36 + 9),
    ],
    ids=["overlap", "exclusive or", "hole", "traced beside untraced"],
)
def test_two_contours_on_one_slice(kind, second, count, scan, tmp_path, caplog):
    path = rtstruct(tmp_path / "rs.dcm", scan, {"A": [*squares(0.5, 6.5, [2]), *squares(*second, [2])]})
    changed(path, lambda file: [setattr(one, "ContourGeometricType", kind) for one in contours_of(file)])
    caplog.clear()  # of pydicom's complaint that INTERPOLATED_PLANAR is too long
    assert (lscut.read_labels(path, scan).data.sum(), caplog.text) == (count, "")


def test_an_open_line_among_closed_contours_is_noticed(scan, tmp_path, caplog):
    path = rtstruct(tmp_path / "rs.dcm", scan, {"A": squares(0.5, 6.5, [2, 3])})
    changed(path, lambda file: setattr(contours_of(file)[0], "ContourGeometricType", "OPEN_PLANAR"))
    assert (lscut.read_labels(path, scan).data.sum(), "1 of 'A'" in caplog.text) == (36, True)


@pytest.mark.parametrize(
    ("depths", "slices"),
    [
        (np.arange(2, 4.1, 0.5), 2.5),
        (np.arange(2.3, 2.75, 0.2), 0.6),
        (np.arange(1.1, 6, 0.4), 5.2),
        ([1.2, 1.7, 2.2, 2.7, 3.7, 4.7, 5.7], 5.25),
        ([1.3, 1.8, 2.3, 5.3, 5.8], 2.5),
    ],
    ids=["half", "between two", "odd", "uneven", "two parts"],
)
def test_contours_on_other_slices_keep_their_volume(depths, slices, scan, tmp_path):
    path = rtstruct(tmp_path / "rs.dcm", scan, {"A": squares(0.5, 10.5, depths)})
    assert lscut.read_labels(path, scan).data.sum() == pytest.approx(100 * slices, abs=1)


def test_contours_of_a_scan_with_uneven_slices_keep_their_volume(scan, tmp_path, caplog):
    depths = [0, 2, 4, 5, 6, 7, 9, 13]
    folder = saved(tmp_path / "uneven", [picture(np.zeros((11, 13)), **plane(AXIAL, z) | PATIENT) for z in depths])
    (row,) = lscut.measure(rtstruct(folder / "rs.dcm", scan, {"A": squares(0.5, 27.5, depths[1:-1])}))
    assert (row["mL"], row["parts"]) == (pytest.approx(27**2 * 10 * np.linalg.det(AXIAL) / 1000, 0.02), 1)
    assert "uneven slices" in caplog.text


@pytest.mark.parametrize(
    ("depths", "message"), [((2, 3), "another series or time point"), ((2, 2), "several time points")]
)
def test_one_contour_from_another_image_is_noticed(depths, message, scan, tmp_path, caplog):
    path = rtstruct(tmp_path / "rs.dcm", scan, {"A": [*squares(0.5, 4.5, depths[:1]), *squares(6.5, 9.5, depths[1:])]})

    def refer(file):
        for contour, image in zip(contours_of(file), (min(scan.traits.images), "1.99"), strict=True):
            contour.ContourImageSequence = [item(ReferencedSOPInstanceUID=image)]

    lscut.read_labels(changed(path, refer), scan)
    assert message in caplog.text


@pytest.mark.parametrize("numbered", [True, False])
def test_a_segment_at_several_time_points_is_not_united(numbered, scan, tmp_path, caplog):
    def as_phases(file):
        del file.SegmentSequence[1]
        for frame in file.PerFrameFunctionalGroupsSequence:
            if numbered:
                frame.FrameContentSequence[0].TemporalPositionIndex = frame.SegmentIdentificationSequence[
                    0
                ].ReferencedSegmentNumber
            frame.SegmentIdentificationSequence[0].ReferencedSegmentNumber = 1

    masks = {"LV": MASKS["Liver"], "later": np.roll(MASKS["Liver"], 3, axis=0)}
    rows = lscut.measure(changed(by_highdicom(tmp_path / "seg.dcm", scan, masks), as_phases), scan, structures=["LV"])
    assert [(row["name"], row["voxels"]) for row in rows] == [(f"LV (time point {n})", 120) for n in (1, 2)]
    assert "2 time points" in caplog.text


@pytest.mark.parametrize("word", [1, 2])
def test_frames_that_are_each_padded(word, scan, tmp_path):
    def pad(file):
        frames = [np.packbits(frame[:-1], bitorder="little").tobytes() for frame in file.pixel_array]
        file.Rows, file.PixelData = 10, b"".join(frame + bytes(len(frame) % word) for frame in frames)

    path = changed(by_highdicom(tmp_path / "seg.dcm", scan, {"BODY": MASKS["BODY"]}), pad)
    assert np.array_equal(lscut.read_labels(path, scan).data, MASKS["BODY"])


@pytest.mark.parametrize(("zero", "padding", "names"), [("Background", 5, ["A"]), ("Liver", None, ["A", "Liver"])])
def test_segment_0_of_a_label_map(zero, padding, names, scan, tmp_path):
    def describe(file):
        if zero != "Background":
            file.SegmentSequence[0] = hd.seg.SegmentDescription(2, zero, codes.SCT.Organ, codes.SCT.Liver, "MANUAL")
            file.SegmentSequence[0].SegmentNumber = 0
        file.PixelPaddingValue = padding

    path = changed(by_highdicom(tmp_path / "seg.dcm", scan, {"A": MASKS["Liver"]}, "LABELMAP"), describe)
    found = lscut.read_labels(path, scan)
    assert [found.names[value].name for value in sorted(found.names)] == names
    assert np.array_equal(found.data == 1, MASKS["Liver"])


def test_a_fraction_of_1_in_255_is_no_segment(scan, tmp_path, caplog):
    path = by_highdicom(tmp_path / "seg.dcm", scan, {"Faint": MASKS["Liver"]}, "FRACTIONAL")
    changed(path, lambda file: setattr(file, "PixelData", (file.pixel_array > 0).astype(np.uint8).tobytes()))
    assert not lscut.read_labels(path, scan).data.any()
    assert "nothing of 'Faint' (at most 1 of 255)" in caplog.text


@pytest.mark.parametrize("through", ["the file", "a Volume"])
def test_codes_and_sides_tell_segments_apart_and_survive_an_export(through, scan, tmp_path):
    def as_kidneys(file):
        for segment, side in zip(
            file.SegmentSequence, [code("24028007", "Right"), code("7771000", "Left")], strict=True
        ):
            segment.SegmentLabel = "Kidney"
            segment.SegmentedPropertyTypeCodeSequence = code(
                "64033007", "Kidney", SegmentedPropertyTypeModifierCodeSequence=side
            )

    masks = {"a": MASKS["Liver"], "b": MASKS["BODY"] & ~MASKS["Liver"]}
    path = changed(by_highdicom(tmp_path / "seg.dcm", scan, masks), as_kidneys)
    labels = lscut.read_labels(path, scan, structures=["kidney"])
    assert [label.name for label in labels.names.values()] == ["Kidney (Right)", "Kidney (Left)"]
    lscut.export(tmp_path / "out.dcm", path if through == "the file" else labels, scan)
    kinds = [
        [one.SegmentedPropertyTypeCodeSequence for one in pydicom.dcmread(file).SegmentSequence]
        for file in (path, tmp_path / "out.dcm")
    ]
    assert kinds[0] == kinds[1]


@pytest.mark.parametrize("thinner", [1, 2])
@pytest.mark.parametrize("depths", [(1, 20), (2, 3, 10, 17, 24), (20,)])
def test_separate_lesions_stay_as_thick_as_their_slices_without_their_scan(depths, thinner, scan, tmp_path):
    outlines = {"Organ": squares(0.5, 3.5, range(5, 9)), "Lesions": squares(5.5, 9.5, depths)}
    (tmp_path / "far" / "away").mkdir(parents=True)
    grid = scan.affine @ nib.affines.from_matvec(np.diag([1, 1, 1 / thinner]), [0, 0, (1 / thinner - 1) / 2])
    like = lscut.Volume(np.zeros((13, 11, 30 * thinner)), grid)
    rows = lscut.measure(rtstruct(tmp_path / "far/away/rs.dcm", scan, outlines), like)
    assert [row["voxels"] for row in rows] == [36 * thinner, 16 * len(depths) * thinner]


def test_a_thickness_that_nothing_tells_is_noticed(scan, tmp_path, caplog):
    (tmp_path / "far" / "away").mkdir(parents=True)
    path = rtstruct(tmp_path / "far/away/rs.dcm", scan, {"Lesions": squares(5.5, 9.5, (1, 4))})
    assert lscut.read_labels(path, lscut.Volume(scan.data, scan.affine)).data.sum() == 32
    assert "how thick the slices of 'Lesions'" in caplog.text


def test_sizes_are_those_on_the_scan_that_was_drawn_on_whichever_image_comes_first(scan, tmp_path):
    coarse = lscut.Volume(np.zeros((4, 3, 3)), scan.affine @ np.diag([4, 4, 4, 1]))
    rows = lscut.measure(rtstruct(tmp_path / "rs.dcm", scan), [coarse, scan])
    assert [row["voxels"] for row in rows] == [mask.sum() for mask in MASKS.values()]

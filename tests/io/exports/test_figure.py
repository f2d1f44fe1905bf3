import itertools

import nibabel as nib
import numpy as np
import PIL.Image
import pytest
from dicom_scans import OBLIQUE

import napari_lscut as lscut
from napari_lscut.analysis.planes import upright_planes
from napari_lscut.io.exports.figure import draw_figure
from napari_lscut.io.exports.thumbnail import three_planes
from napari_lscut.io.volume import Label

RED = {1: Label("_$x$ marker", "#ff0000")}


def marked(axes):
    """A ball that lies to the patient's right, front and top."""
    affine = nib.affines.from_matvec(axes, -axes @ np.full(3, 19.5))
    places = nib.affines.apply_affine(affine, np.moveaxis(np.indices((40, 40, 40)), 0, -1))
    return lscut.Volume((np.linalg.norm(places - 9, axis=-1) < 5).view(np.uint8), affine, RED)


def lies_up_and_left(picture):
    """In each of three tiles."""
    red = np.asarray(picture.convert("RGB"), int) @ (1, -1, 0) > 60
    return [
        bool((np.argwhere(tile).mean(axis=0) < 0.45 * np.array(tile.shape)).all()) for tile in np.array_split(red, 3, 1)
    ]


def test_planes_are_upright_however_the_scan_is_stored():
    turns = [
        np.eye(3)[list(order)] * signs
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1, -1), repeat=3)
    ]
    for axes in [*turns, OBLIQUE[:3, :3] / np.linalg.norm(OBLIQUE[:3, :3], axis=0)]:
        scan = marked(axes)
        for plane in upright_planes(scan.data, scan.data, scan.affine, 80):
            offset = (np.argwhere(plane.labels).mean(axis=0) - (np.array(plane.labels.shape) - 1) / 2) * plane.pixel
            assert offset == pytest.approx((-9, -9), abs=0.7)
            assert plane.grey[plane.labels > 0].mean() > 0.7


@pytest.mark.parametrize("axes", [np.eye(3), np.diag([-1.0, 1, -1]), np.eye(3)[::-1]])
def test_the_figure_and_the_contact_sheet_show_the_right_on_the_left(axes, tmp_path):
    scan = marked(axes)
    assert lies_up_and_left(three_planes(scan, scan)) == [True] * 3
    with PIL.Image.open(lscut.export(tmp_path / "a.png", scan, scan)[0]) as figure:
        assert lies_up_and_left(figure.crop((0, 0, figure.width, figure.height * 0.85))) == [True] * 3


def test_a_picture_is_shown_as_it_is(tmp_path):
    PIL.Image.fromarray(np.pad(np.full((9, 9), 1, np.uint8), ((2, 29), (2, 29)))).save(tmp_path / "a.png")
    labels = lscut.read_labels(tmp_path / "a.png")
    assert (
        np.asarray(three_planes(labels, labels))[:60, :60].sum() == np.asarray(three_planes(labels, labels)).sum() > 0
    )


def test_marks_legend_and_scale_bar(tmp_path):
    scan = marked(2 * np.eye(3))
    planes = upright_planes(scan.data, scan.data, scan.affine, 800)
    figure = draw_figure(planes, RED, True)
    assert [[text.get_text() for text in axes.texts] for axes in figure.axes] == [
        ["R", "L", "20 mm"],
        ["R", "L"],
        ["A", "P"],
    ]
    assert np.ptp(figure.axes[0].lines[0].get_xdata()) == pytest.approx(800 * 20 / 80)
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["_$x$ marker"]
    assert lscut.export(tmp_path / "a.PDF", scan, scan)[0].read_bytes().startswith(b"%PDF")


def test_the_search_for_a_font_is_quiet(tmp_path, caplog):
    lscut.export(tmp_path / "a.png", np.eye(9), np.eye(9), {1: "\U0010fffd"})
    assert [record.name for record in caplog.records] == ["napari_lscut"]

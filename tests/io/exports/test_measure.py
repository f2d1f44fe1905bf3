import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from scenes import OBLIQUE, blocks, save
from scipy.spatial.distance import pdist

import napari_lscut as lscut

IMAGE, _, TRUTH = blocks()


def test_measures_equal_itks(tmp_path):
    labels = np.where(TRUTH > 1, TRUTH, 0)
    labels[-1, 0, 0], labels[0, 0, 0] = 2, 2
    paths = [save(tmp_path / f"{name}.nii", data, OBLIQUE) for name, data in (("labels", labels), ("t1", IMAGE))]
    theirs, (regions, image) = sitk.LabelIntensityStatisticsImageFilter(), map(sitk.ReadImage, paths)
    theirs.Execute(regions, image)
    rows = lscut.measure(*paths)
    assert [(row["label"], row["parts"]) for row in rows] == [(2, 3), (3, 1)]
    for row in rows:
        value = row["label"]
        assert (row["voxels"], row["mean"]) == pytest.approx((theirs.GetNumberOfPixels(value), theirs.GetMean(value)))
        assert (row["min"], row["max"]) == pytest.approx((theirs.GetMinimum(value), theirs.GetMaximum(value)))
        assert row["sd"] == pytest.approx(theirs.GetStandardDeviation(value), 0.002)
        assert row["median"] == pytest.approx(np.median(IMAGE[labels == value]))
        assert row["mL"] == pytest.approx(theirs.GetPhysicalSize(value) / 1000)
        assert (-row["centre_r"], -row["centre_a"], row["centre_s"]) == pytest.approx(
            theirs.GetCentroid(value), abs=1e-4
        )
        places = nib.affines.apply_affine(OBLIQUE, np.argwhere(labels == value))
        assert row["diameter_mm"] == pytest.approx(pdist(places).max())


@pytest.mark.parametrize(("spacing", "error"), [((1, 1, 1), 0.01), ((0.7, 0.7, 2.5), 0.03), ((1, 1, 5), 0.05)])
def test_a_balls_area(spacing, error):
    places = (np.moveaxis(np.indices((64, 64, 48)), 0, -1) - (31.3, 31.1, 23.2)) * spacing
    (row,) = lscut.measure(np.linalg.norm(places, axis=-1) < 20, spacing=spacing)
    assert row["area_mm2"] == pytest.approx(4 * np.pi * 20**2, error)


def test_flat_and_tiny_labels():
    picture = np.zeros((90, 70), int)
    picture[5:86, 3:64], picture[0, 0] = 1, 2
    large, dot = lscut.measure(picture, np.dstack([picture, -picture]), spacing=(0.5, 0.5))
    assert (large["diameter_mm"], large["area_mm2"], large["channel2_mean"]) == (50, 81 * 61 / 4, -1)
    assert (dot["diameter_mm"], dot["channel1_sd"]) == (0, 0)


def test_each_image_is_measured_on_its_own_grid_without_its_gaps():
    flipped = OBLIQUE @ nib.affines.from_matvec(np.diag([-1, 1, 1]), [19, 0, 0])
    gappy = np.where((TRUTH == 3) | (IMAGE > 160), np.nan, IMAGE)
    rows = lscut.measure(lscut.Volume(TRUTH, OBLIQUE), {"a": IMAGE, "b": lscut.Volume(gappy[::-1], flipped)})
    assert rows[0]["a_mean"] == rows[0]["b_mean"]
    assert (rows[1]["b_max"] <= 160 < rows[1]["a_max"], rows[2]["b_mean"]) == (True, None)

from pathlib import Path

import nibabel as nib
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pydicom.dataset import Dataset, FileMetaDataset

import napari_lscut as lscut
from napari_lscut.gui.contributions.reader import read_layers

VOXELS = np.random.default_rng(0).integers(0, 999, (6, 5, 4)).astype(np.int16)  # slice, row, column
ACROSS, DOWN = np.array([0.8, 0.6, 0]), np.array([0, 0, -1])
NORMAL = np.cross(ACROSS, DOWN)


def ct_header(series):
    header = Dataset()
    header.file_meta = FileMetaDataset()
    header.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    header.SOPClassUID, header.SOPInstanceUID = pydicom.uid.CTImageStorage, pydicom.uid.generate_uid()
    header.SeriesInstanceUID, header.SeriesDescription, header.Modality = f"1.2.{series}", f"series {series}", "CT"
    header.Rows, header.Columns, header.SamplesPerPixel, header.PhotometricInterpretation = 5, 4, 1, "MONOCHROME2"
    header.BitsAllocated, header.BitsStored, header.HighBit, header.PixelRepresentation = 16, 16, 15, 1
    return header


def write_series(folder, series=1, skip=None, tilt=0.0):
    for index in set(range(6)) - {skip}:
        header = ct_header(series)
        header.ImageOrientationPatient, header.PixelSpacing, header.SliceThickness = [*ACROSS, *DOWN], [0.5, 0.75], 9
        header.ImagePositionPatient = np.round(np.array([1, 2, 3]) + index * (2 * NORMAL + tilt * DOWN), 4).tolist()
        header.RescaleSlope, header.RescaleIntercept, header.PixelData = 1 + index / 2, -100, VOXELS[index].tobytes()
        header.save_as(folder / f"{series}-{index * 5 % 6}", enforce_file_format=True)
    return folder


def test_a_series_is_sorted_by_position_and_scaled_slice_by_slice(tmp_path):
    (write_series(tmp_path) / "notes.txt").write_text("not a slice")
    volume = lscut.read_image(tmp_path)
    assert np.allclose(volume.data, VOXELS.T * (1 + np.arange(6) / 2) - 100)
    in_lps = np.array([1, 2, 3]) + 3 * 0.75 * ACROSS + 4 * 0.5 * DOWN + 5 * 2 * NORMAL
    assert np.allclose(nib.affines.apply_affine(volume.affine, (3, 4, 5)), in_lps * [-1, -1, 1])


def test_an_enhanced_file_of_many_frames(tmp_path):
    def holding(**values):
        item = Dataset()
        item.update(values)
        return [item]

    header = ct_header(1)
    header.SOPClassUID, header.NumberOfFrames, header.PixelData = (
        pydicom.uid.EnhancedCTImageStorage,
        6,
        VOXELS.tobytes(),
    )
    header.SharedFunctionalGroupsSequence = holding(
        PlaneOrientationSequence=holding(ImageOrientationPatient=[1, 0, 0, 0, 1, 0]),
        PixelMeasuresSequence=holding(PixelSpacing=[0.5, 0.75]),
    )
    header.PerFrameFunctionalGroupsSequence = [
        holding(PlanePositionSequence=holding(ImagePositionPatient=[0, 0, -3 * n]))[0] for n in range(6)
    ]
    header.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    volume = lscut.read_image(tmp_path / "a.dcm")
    assert np.array_equal(volume.data, VOXELS[::-1].T)
    assert np.allclose(volume.affine[:3], [[-0.75, 0, 0, 0], [0, -0.5, 0, 0], [0, 0, 3, -15]])


def test_several_series_ask_which(tmp_path):
    write_series(write_series(tmp_path), series=2, skip=5)
    with pytest.raises(
        lscut.LscutError, match=r"(?s)2 series. Which one.*1-0 +\(6 images, series 1\).*5 images, series 2"
    ):
        lscut.read_image(tmp_path)
    assert lscut.read_image(tmp_path / "2-0").shape == (4, 5, 5)
    assert [data.size for data, _, _ in read_layers(str(tmp_path))] == [120, 100]


@pytest.mark.parametrize(
    ("fault", "message"), [({"skip": 2}, "slice is missing"), ({"tilt": 0.5}, r"gantry tilted 14\.0°")]
)
def test_a_series_that_is_no_plain_grid_is_refused(fault, message, tmp_path):
    with pytest.raises(lscut.LscutError, match=message):
        lscut.read_image(write_series(tmp_path, **fault))


@pytest.mark.parametrize("kept", [140, 400, -10])
def test_a_truncated_end_slice_is_not_dropped(kept, tmp_path):
    end = write_series(tmp_path) / "1-0"
    end.write_bytes(end.read_bytes()[:kept])
    with pytest.raises(lscut.LscutError, match="truncated"):
        lscut.read_image(tmp_path)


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

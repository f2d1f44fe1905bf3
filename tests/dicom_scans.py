"""Small DICOM scans, written with pydicom alone."""

import nibabel as nib
import numpy as np
import pydicom
from pydicom.dataset import Dataset, FileMetaDataset

VOXELS = np.random.default_rng(0).integers(0, 999, (6, 5, 4)).astype(np.int16)  # slice, row, column
LPS = np.diag([-1.0, -1, 1, 1])
SIZES, ORIGIN = np.array([0.7421875, 0.4882812, 2]), [1, 2, 3]
# From (column, row, slice) to LPS.
AXIAL, SAGITTAL, OBLIQUE = (
    nib.affines.from_matvec(axes * SIZES, ORIGIN)
    for axes in (np.eye(3), np.array([[0, 0, -1], [1, 0, 0], [0, -1, 0]]), nib.eulerangles.euler2mat(0.5, 0.3, -0.6))
)
TILTED = nib.affines.from_matvec(np.array([[1, 0, 0], [0, 0.96, 0], [0, 0.28, 1]]) * SIZES, ORIGIN)


def item(**values):
    made = Dataset()
    made.update(values)
    return made


def dicom_object(kind, series=1, **values):
    made = item(SOPClassUID=kind, SOPInstanceUID=pydicom.uid.generate_uid(), SeriesInstanceUID=f"1.2.{series}")
    made.update({"SeriesDescription": f"series {series}", "FrameOfReferenceUID": "1.3"} | values)
    made.file_meta = FileMetaDataset()
    made.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    return made


def picture(voxels, kind=pydicom.uid.CTImageStorage, series=1, **values):
    layout = {"Rows": voxels.shape[-2], "Columns": voxels.shape[-1], "SamplesPerPixel": 1, "Modality": "CT"}
    layout |= {"BitsAllocated": 16, "BitsStored": 16, "HighBit": 15, "PixelRepresentation": 1}
    layout |= {"PhotometricInterpretation": "MONOCHROME2", "PixelData": voxels.astype("<i2").tobytes()}
    return dicom_object(kind, series, **layout | ({"NumberOfFrames": len(voxels)} if voxels.ndim > 2 else {}) | values)


def plane(affine, depth, digits=7):
    sizes = np.linalg.norm(affine[:3, :2], axis=0)
    return {
        "ImagePositionPatient": nib.affines.apply_affine(affine, (0, 0, depth)).round(5).tolist(),
        "ImageOrientationPatient": (affine[:3, :2] / sizes).T.ravel().round(digits).tolist(),
        "PixelSpacing": sizes[::-1].round(digits).tolist(),
    }


def groups(affine, depth):
    """The same as functional groups."""
    names = ("PlanePositionSequence", "PlaneOrientationSequence", "PixelMeasuresSequence")
    stated = plane(affine, depth).items()
    return {group: [item(**{name: value})] for group, (name, value) in zip(names, stated, strict=True)}


def slices(voxels=VOXELS, affine=OBLIQUE, **values):
    return [picture(pixels, **plane(affine, n) | {"SliceThickness": 9} | values) for n, pixels in enumerate(voxels)]


def saved(folder, objects, prefix="1-"):
    """Under names that are not in the order of the slices."""
    folder.mkdir(parents=True, exist_ok=True)
    for n, one in enumerate(objects):
        one.save_as(folder / f"{prefix}{-n % len(objects)}", enforce_file_format=True)
    return folder

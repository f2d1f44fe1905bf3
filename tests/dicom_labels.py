"""Three structures that overlap, as a SEG, an RTSTRUCT, a folder of masks and Slicer's layers."""

import highdicom as hd
import nibabel as nib
import numpy as np
import pydicom
import SimpleITK as sitk
from dicom_scans import LPS, OBLIQUE, dicom_object, item, saved, slices
from pydicom import uid
from pydicom.sr.codedict import codes
from scenes import save

import napari_lscut as lscut

SHAPE = (13, 11, 9)  # no multiple of 8, so a SEG's frames do not start on a byte
BOXES = {"Liver": np.s_[2:8, 2:7, 2:6], "BODY": np.s_[1:12, 1:10, 1:8], "Tumour": np.s_[6:10, 3:5, 3:5]}
MASKS = {name: np.zeros(SHAPE, bool) for name in BOXES}
for name, box in BOXES.items():
    MASKS[name][box] = True
PATIENT = dict.fromkeys(("PatientID", "PatientName", "PatientSex", "PatientBirthDate", "AccessionNumber"), "")
PATIENT |= {"StudyInstanceUID": "1.4", "StudyID": "", "StudyDate": "", "StudyTime": "", "SliceThickness": 2}


def scan_in(folder, affine=OBLIQUE, **values):
    return lscut.read_image(saved(folder, slices(np.zeros(SHAPE[::-1]), affine, **PATIENT | values)))


def by_highdicom(path, scan, masks=MASKS, kind="BINARY"):
    described = [
        hd.seg.SegmentDescription(
            n,
            name,
            codes.SCT.Tissue,
            codes.SCT.Tissue,
            "MANUAL",
            display_color=hd.color.CIELabColor.from_rgb(200, 30, 60),
        )
        for n, name in enumerate(masks, 1)
    ]
    sources = [pydicom.dcmread(file) for file in scan.traits.dicom_files]
    pixels = np.stack([mask.T for mask in masks.values()], axis=3)
    pixels = pixels * 0.4 + 0.3 * pixels.any(axis=(1, 2), keepdims=True) if kind == "FRACTIONAL" else pixels
    hd.seg.Segmentation(sources, pixels, kind, described, "1.2.9", 9, "1.2.9.1", 1, "a", "b", "c", "d").save_as(path)
    return path


def rectangle(box, inset=-0.5):
    (left, right), (top, bottom) = ((part.start + inset, part.stop - 1 - inset) for part in box[:2])
    return [
        [(left, top, z), (right, top, z), (right, bottom, z), (left, bottom, z)]
        for z in range(box[2].start, box[2].stop)
    ]


def rtstruct(path, scan, outlines=None, first=1):
    outlines = outlines or {name: rectangle(box) for name, box in BOXES.items()}
    study = item(RTReferencedSeriesSequence=[item(SeriesInstanceUID="1.2.1")])
    made = dicom_object(uid.RTStructureSetStorage, 9, StructureSetROISequence=[], ROIContourSequence=[])
    made.ReferencedFrameOfReferenceSequence = [item(FrameOfReferenceUID="1.3", RTReferencedStudySequence=[study])]
    for n, (name, drawn) in enumerate(outlines.items(), first):
        contours = [
            item(
                ContourGeometricType="CLOSED_PLANAR" if len(points) > 1 else "POINT",
                ContourData=nib.affines.apply_affine(LPS @ scan.affine, points).round(3).ravel().tolist(),
            )
            for points in drawn
        ]
        made.StructureSetROISequence.append(item(ROINumber=n, ROIName=name))
        made.ROIContourSequence.insert(
            0, item(ReferencedROINumber=n, ROIDisplayColor=[200, 30, 60], ContourSequence=contours)
        )
    made.save_as(path, enforce_file_format=True)
    return path


def mask_folder(path, scan):
    path.mkdir()
    for name, mask in MASKS.items():
        save(path / f"{name}.nii.gz", mask.astype(np.uint8), scan.affine)
    (path / "._BODY.nii.gz").write_bytes(b"twin")
    (path / "statistics.json").write_text("{}")
    return path


def slicer_layers(path, scan):
    image = sitk.GetImageFromArray(np.stack([mask.T for mask in MASKS.values()], axis=3).astype(np.uint8), True)
    image.SetSpacing(scan.spacing)
    image.SetOrigin((LPS @ scan.affine)[:3, 3])
    image.SetDirection(((LPS @ scan.affine)[:3, :3] / scan.spacing).ravel())
    for n, name in enumerate(MASKS):
        for key, value in {"Name": name, "Layer": n, "LabelValue": 1}.items():
            image.SetMetaData(f"Segment{n}_{key}", str(value))
    sitk.WriteImage(image, path)
    return path


WRITERS = {"seg.dcm": by_highdicom, "rs.dcm": rtstruct, "masks": mask_folder, "a.seg.nrrd": slicer_layers}


def squares(low, high, depths):
    return [[(low, low, z), (high, low, z), (high, high, z), (low, high, z)] for z in depths]

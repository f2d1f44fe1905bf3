"""What a scan's values stand for: real-world value mappings, units, SUV, and the scales of ultrasound."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pydicom
import pytest
from dicom_scans import AXIAL, item, picture, saved, slices
from pydicom import uid
from scenes import save

import napari_lscut as lscut

STORED = np.full((3, 5, 4), 1000)
EVERYWHERE = np.ones(STORED.T.shape, int)


def mapping(unit, first=0, last=4095, **how):
    code = item(CodeValue=unit, CodingSchemeDesignator="UCUM", CodeMeaning=unit)
    made = item(MeasurementUnitsCodeSequence=[code], **{f"RealWorldValue{name}": value for name, value in how.items()})
    made.add_new("RealWorldValueFirstValueMapped", "SS", first)
    made.add_new("RealWorldValueLastValueMapped", "SS", last)
    return made


def pet(folder, drug=None, **values):
    """An hour, which is one half-life, after 350 MBq for 70 kg. So 2,500 Bq/mL are an SUV of 1."""
    given = {"RadiopharmaceuticalStartTime": "090000", "RadionuclideTotalDose": 350e6, "RadionuclideHalfLife": 3600}
    header = {"Modality": "PT", "Units": "BQML", "PatientWeight": 70, "DecayCorrection": "START", "RescaleSlope": 5}
    header |= {"SeriesDate": "20200101", "SeriesTime": "100000", "AcquisitionTime": "100500"}
    header |= {"RadiopharmaceuticalInformationSequence": [item(**given | (drug or {}))]}
    return saved(folder, slices(STORED, AXIAL, **header | values))


@pytest.mark.parametrize(
    ("header", "mean", "unit"),
    [
        ({"RescaleSlope": 1, "RescaleIntercept": -1024}, -24, "HU"),
        ({"RescaleSlope": 2, "RescaleIntercept": 0, "RescaleType": "MGML"}, 2000, "MGML"),
        ({"Modality": "MR", "RescaleSlope": 2, "RescaleIntercept": 0, "RescaleType": "US"}, 2000, None),
        ({"Modality": "MR", "RescaleSlope": 2, "RealWorldValueMappingSequence": [mapping("ms")]}, 2000, None),
        ({"RescaleSlope": 2, "RealWorldValueMappingSequence": [mapping("ms", 0, 9, Slope=2)]}, 2000, "ms"),
        ({"RealWorldValueMappingSequence": [mapping("ms", 0, -1, Slope=2)]}, 2000, "ms"),
        ({"Modality": "RTDOSE", "DoseUnits": "GY", "DoseGridScaling": 0.05}, 50, "Gy"),
        (
            {"RescaleSlope": 7, "RealWorldValueMappingSequence": [mapping("mm2/s", Slope=1e-6, Intercept=0)]},
            1e-3,
            "mm2/s",
        ),
        ({"RealWorldValueMappingSequence": [mapping("ms", 999, 1001, LUTData=[4.0, 5.5, 9.0])]}, 5.5, "ms"),
        (
            {"RealWorldValueMappingSequence": [mapping("ms", 0, 9, Slope=1), mapping("ms", 10, Slope=2, Intercept=1)]},
            2001,
            "ms",
        ),
        ({"RealWorldValueMappingSequence": [mapping("ms", 0, 9, Slope=1)]}, None, "ms"),
    ],
)
def test_values_are_mapped_and_the_table_states_their_unit(header, mean, unit, tmp_path):
    (row,) = lscut.measure(EVERYWHERE, saved(tmp_path, slices(STORED, AXIAL, **header)))
    assert (row["mean"], row.get("unit")) == (mean and pytest.approx(mean), unit)


@pytest.mark.parametrize(
    ("drug", "header", "suv"),
    [
        ({}, {}, 2),
        ({}, {"DecayCorrection": "ADMIN"}, 1),
        ({"RadiopharmaceuticalStartDateTime": "20200101"}, {}, 2),
        ({"RadiopharmaceuticalStartDateTime": "20200101080000+0000"}, {"TimezoneOffsetFromUTC": "+0100"}, 2),
        ({"RadiopharmaceuticalStartTime": "233000"}, {"SeriesTime": "003000", "AcquisitionTime": "003000"}, 2),
        ({"RadiopharmaceuticalStartDateTime": "20200101080000+0100"}, {}, 4),
        ({}, {"SeriesTime": "150000", "AcquisitionTime": "100000"}, 2),
        ({}, {"Units": "GML", "RescaleSlope": 0.002}, 2),
    ],
    ids=[
        "start",
        "injection",
        "date alone",
        "time zone",
        "midnight",
        "date and time",
        "reconstructed later",
        "already SUV",
    ],
)
def test_pet_gives_suv(drug, header, suv, tmp_path, caplog):
    (row,) = lscut.measure(EVERYWHERE, pet(tmp_path, drug, **header))
    assert (row["suvbw_mean"], row["suvbw_max"], caplog.text) == (pytest.approx(suv), pytest.approx(suv), "")
    assert "Units" in header or (row["mean"], row["unit"]) == (5000, "Bq/mL")


@pytest.mark.parametrize(
    ("drug", "header", "reason"),
    [
        ({}, {"PatientWeight": None}, "no PatientWeight"),
        ({"RadionuclideTotalDose": 350_000}, {}, "not plausible"),
        ({}, {"Units": "CNTS"}, "in counts"),
        ({}, {"Units": "GML", "SUVType": "LBM"}, "SUV by LBM"),
        ({}, {"CorrectedImage": ["DECY"]}, "attenuation"),
        ({}, {"DecayCorrection": "NONE"}, "decay"),
        ({"RadiopharmaceuticalStartDateTime": "20190101090000"}, {}, "hours after the injection"),
    ],
)
def test_pet_says_why_it_has_no_suv(drug, header, reason, tmp_path, caplog):
    (row,) = lscut.measure(EVERYWHERE, pet(tmp_path, drug, **header))
    assert ("suvbw_mean" in row, reason in caplog.text) == (False, True)


@pytest.mark.parametrize(
    ("maker", "tag", "value", "header"),
    [
        ("Philips", 0x70531000, b"0.0004", {"Units": "CNTS"}),
        ("Philips", 0x70531009, b"5 ", {"Units": "CNTS", "RescaleSlope": 1}),
        ("GE MEDICAL SYSTEMS", 0x0009100D, b"20200101100000", {"SeriesTime": "150000"}),
    ],
)
def test_makers_private_fields_give_suv(maker, tag, value, header, tmp_path):
    for path in pet(tmp_path, Manufacturer=maker, **header).iterdir():
        file = pydicom.dcmread(path)
        file.add_new(tag, "UN", value)
        file.save_as(path)
    assert lscut.measure(EVERYWHERE, tmp_path)[0]["suvbw_mean"] == pytest.approx(2)


def test_units_go_with_their_values_and_with_no_others(tmp_path):
    scan, ct = lscut.read_image(pet(tmp_path / "pet")), lscut.read_image(saved(tmp_path / "ct", slices(STORED, AXIAL)))
    images = {
        "placed": lscut.read_image(tmp_path / "pet", ct),
        "scaled": replace(scan, data=scan.data / 9),
        "array": STORED.T,
    }
    (row,) = lscut.measure(EVERYWHERE, images, like=scan)
    assert [column for column in row if column.endswith(("unit", "suvbw_mean"))] == ["placed_unit", "placed_suvbw_mean"]


def test_a_batch_reports_suv(cli):
    scan = lscut.read_image(pet(Path("pet")))
    save("seeds.nii", np.arange(60, dtype=np.uint8).reshape(scan.shape) // 30 + 1, scan.affine)
    Path("c.csv").write_text("image,seeds,output\npet,seeds.nii,out.nii\n")
    cli("batch", "c.csv", "--appearance", "gaussian")
    rows = csv.DictReader(Path("c-report/volumes.csv").read_text().splitlines())
    assert [(row["unit"], row["suvbw_mean"]) for row in rows] == [("Bq/mL", "2.0")] * 2


def test_each_half_of_a_split_ultrasound_screen_has_its_own_scale(tmp_path, caplog):
    lengths = {
        "PhysicalUnitsXDirection": 3,
        "PhysicalUnitsYDirection": 3,
        "RegionLocationMinY0": 0,
        "RegionLocationMaxY1": 19,
    }
    regions = [
        item(RegionLocationMinX0=x, RegionLocationMaxX1=x + 19, PhysicalDeltaX=size, PhysicalDeltaY=size, **lengths)
        for x, size in ((0, 0.04), (20, 0.02))
    ]
    image = picture(np.zeros((20, 40)), uid.UltrasoundImageStorage, Modality="US", SequenceOfUltrasoundRegions=regions)
    labels = np.zeros((40, 20), int)
    labels[5:15, 5:15], labels[25:35, 5:15] = 1, 2
    assert [row["area_mm2"] for row in lscut.measure(labels, saved(tmp_path, [image]))] == pytest.approx([16, 4])
    assert "different scales" in caplog.text

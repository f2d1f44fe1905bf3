import bz2
import gzip
import locale
import os
import subprocess
import sys

import numpy as np
import pytest
import SimpleITK as sitk
from scenes import OBLIQUE, blocks, save

import napari_lscut as lscut

IMAGE, _, TRUTH = blocks((6, 7, 5))
IMAGE = IMAGE.astype(np.int16)
RAW = IMAGE.tobytes("F")
PLACE = {"space": "left-posterior-superior", "space directions": "(0,1.5,0) (-0.25,0,0) (0,0,2.5)"}
PLACE |= {"space origin": "(1.5,-2.25,3)"}


def written(path, content=RAW, place=PLACE, **more):
    fields = {"type": "short", "dimension": 3, "sizes": "6 7 5", "endian": "little", "encoding": "raw"} | place
    fields |= {name.replace("_", " "): value for name, value in more.items()}
    text = "".join(f"{name}: {value}\n" for name, value in fields.items())
    path.write_bytes(f"NRRD0005\n# a comment: here\n{text}\n".encode() + content)
    return path


def assert_agrees_with_itk(path):
    ours, theirs = lscut.read_image(path), sitk.ReadImage(path)
    axes, pixels = theirs.GetDimension(), sitk.GetArrayFromImage(theirs)
    assert np.array_equal(ours.data.squeeze(), pixels.transpose(*range(axes)[::-1], *range(axes, pixels.ndim)))
    corner = np.diag([-1, -1, 1, 1]) @ ours.affine @ [1, 2, 3 * (axes > 2), 1]
    assert np.allclose(corner[: min(axes, 3)], theirs.TransformIndexToPhysicalPoint([1, 2, 3, 0][:axes])[:3])


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"space": "RAS"},
        {"space": "right-anterior-superior"},
        {"space": "scanner-xyz"},
        {"endian": "big", "content": IMAGE.astype(">i2").tobytes("F")},
        {"encoding": "gzip", "content": gzip.compress(b"skip" + RAW), "byte_skip": 4},
        {"encoding": "ascii", "content": " \n".join(map(str, IMAGE.ravel("F"))).encode()},
        {"encoding": "hex", "content": RAW.hex("\n", 30).encode()},
        {"content": b"one\ntwo\n" + RAW, "line_skip": 2},
        {"content": b"anything" + RAW, "byte_skip": -1},
        {"place": {"spacings": "0.5 nan 2"}},
        {"place": {"space dimension": 2, "space directions": "(0,2) (0.5,0)"}, "dimension": 2, "sizes": "6 35"},
        *(
            {"dimension": 4, "sizes": sizes, "kinds": kinds, "space_directions": directions}
            for sizes, kinds, directions in (
                ("2 3 7 5", "list domain domain domain", f"none {PLACE['space directions']}"),
                ("3 7 5 2", "space space space vector", f"{PLACE['space directions']} none"),
            )
        ),
    ],
)
def test_each_form_is_read_as_itk_reads_it(form, tmp_path):
    assert_agrees_with_itk(written(tmp_path / "a.nrrd", **form))


@pytest.mark.parametrize("vector", [True, False])
def test_a_series_that_itk_wrote(vector, tmp_path):
    sitk.WriteImage(sitk.GetImageFromArray(np.stack([IMAGE, -IMAGE]), vector), tmp_path / "a.nhdr")
    assert_agrees_with_itk(tmp_path / "a.nhdr")


@pytest.mark.parametrize("encoding", ["bzip2", "bz2"])
def test_bzip2_in_one_stream_or_several_and_detached(encoding, tmp_path):
    packed = bz2.compress(RAW[:100]) + bz2.compress(RAW[100:])
    (tmp_path / "é.raw.bz2").write_bytes(packed)
    for path in (
        written(tmp_path / "a.nrrd", packed, encoding=encoding),
        written(tmp_path / "a.nhdr", b"", encoding=encoding, data_file="é.raw.bz2"),
    ):
        assert np.array_equal(lscut.read_image(path).data, IMAGE)
    with pytest.raises(lscut.LscutError, match="truncated"):
        lscut.read_image(written(tmp_path / "a.nrrd", packed[:-9], encoding=encoding))


def test_left_anterior_superior_runs_against_ras_only_in_x(tmp_path):
    """Older releases of ITK flip the wrong axis."""
    affine = lscut.read_image(written(tmp_path / "a.nrrd", space="left-anterior-superior")).affine
    assert affine[:3].tolist() == [[0, 0.25, 0, -1.5], [1.5, 0, 0, -2.25], [0, 0, 2.5, 3]]


def test_each_axis_has_its_own_unit(tmp_path):
    path = written(tmp_path / "a.nrrd", place={"spacings": "200 200 0.5", "units": '"nm" "nm" "um"'})
    assert lscut.read_image(path).spacing == pytest.approx((2e-4, 2e-4, 5e-4))
    path = written(tmp_path / "a.nrrd", space_units='"cm" "cm" "cm"')
    assert lscut.read_image(path).spacing == pytest.approx((15, 2.5, 25))


_UNDER_A_COMMA = """
import locale, sys
import napari_lscut as lscut
locale.setlocale(locale.LC_NUMERIC, "de_DE.UTF-8")
for path in sys.argv[1:]:
    scan = lscut.read_image(path)
    lscut.write_labels(f"{path}.seg.nrrd", scan.data > 150, scan, {1: ("A", "#804020")})
    assert lscut.read_labels(f"{path}.seg.nrrd").names == {1: ("A", "#804020")}
assert locale.localeconv()["decimal_point"] == ","
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it builds a locale with glibc's localedef")
def test_a_decimal_comma_changes_nothing(tmp_path):
    built = subprocess.run(["localedef", "-i", "de_DE", "-f", "UTF-8", tmp_path / "de_DE.UTF-8"], capture_output=True)
    if built.returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the system's package `locales` is absent")
    assert locale.localeconv()["decimal_point"] == "."
    scan = sitk.ReadImage(save(tmp_path / "a.nii", IMAGE, OBLIQUE))
    paths = [tmp_path / name for name in ("a.nii", "a.nrrd", "a.mha", "a.mhd")]
    for path in paths[1:]:
        sitk.WriteImage(scan, path)
    subprocess.run([sys.executable, "-c", _UNDER_A_COMMA, *paths], env=os.environ | {"LOCPATH": tmp_path}, check=True)
    for path in paths:
        labels = sitk.ReadImage(f"{path}.seg.nrrd")
        for part in ("GetOrigin", "GetSpacing", "GetDirection"):
            assert np.allclose(getattr(labels, part)(), getattr(scan, part)(), atol=1e-5)


@pytest.mark.parametrize("files", ["s%02d.raw 3 0 -1", "LIST\ns03.raw\ns02.raw\ns01.raw\ns00.raw"])
@pytest.mark.parametrize("ending", ["nhdr", "mhd"])
def test_a_file_for_each_slice_and_a_byte_order_in_capitals(ending, files, tmp_path):
    voxels = np.arange(24).reshape(2, 3, 4)
    for at in range(4):
        (tmp_path / f"s{3 - at:02}.raw").write_bytes(voxels[..., at].astype(">i2").tobytes("F"))
    header = {
        "nhdr": "NRRD0004\ntype: short\ndimension: 3\nsizes: 2 3 4\nendian: BIG\nencoding: raw\ndata file: ",
        "mhd": "NDims = 3\nDimSize = 2 3 4\nElementType = MET_SHORT\nElementByteOrderMSB = True\nElementDataFile = ",
    }
    (path := tmp_path / f"a.{ending}").write_text(f"{header[ending]}{files}\n")
    assert np.array_equal(lscut.read_image(path).data, voxels)
    (tmp_path / "s02.raw").unlink()
    with pytest.raises(lscut.LscutError, match=r"s02\.raw"):
        lscut.read_image(path)

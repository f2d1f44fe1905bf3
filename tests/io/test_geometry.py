import itertools
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from scenes import OBLIQUE, PLAIN, blocks, load, save

import napari_lscut as lscut
from napari_lscut.analysis.volumes import voxel_millilitres

IMAGE, SEEDS, TRUTH = blocks()
ORIENTATIONS = [
    np.column_stack(pair)
    for pair in itertools.product(itertools.permutations(range(3)), itertools.product((1, -1), repeat=3))
]


def turned(data, turn, affine=OBLIQUE):
    return nib.Nifti1Image(data, affine).as_reoriented(turn)


def assert_overlays(output, source):
    assert np.allclose(nib.load(output).affine, nib.load(source).affine)
    assert_overlays_in_itk(output, source)


def assert_overlays_in_itk(output, source):
    ours, theirs = sitk.ReadImage(output), sitk.ReadImage(source)
    for part in ("GetSize", "GetOrigin", "GetSpacing", "GetDirection"):
        assert np.allclose(getattr(ours, part)(), getattr(theirs, part)(), atol=1e-4)


@pytest.mark.parametrize("number", range(48))
def test_every_orientation_with_seeds_and_mask_in_others(number, cli):
    nib.save(turned(IMAGE, ORIENTATIONS[number]), "image.nii")
    nib.save(turned(SEEDS, ORIENTATIONS[(7 * number + 5) % 48]), "seeds.nii")
    nib.save(turned((TRUTH > 0) * (np.arange(16) > 0).astype(np.uint8), ORIENTATIONS[47 - number]), "mask.nii")
    sitk.WriteImage(sitk.ReadImage("mask.nii"), "mask.nrrd")
    output = "out.nii.gz" if number % 2 else "out.seg.nrrd"
    assert (
        "another grid"
        not in cli("segment", "image.nii", "--seeds", "seeds.nii", "--mask", "mask.nrrd", "-o", output).err
    )
    (assert_overlays if number % 2 else assert_overlays_in_itk)(output, "image.nii")
    expected = turned(TRUTH * (np.arange(16) > 0).astype(np.uint8), ORIENTATIONS[number]).dataobj
    assert np.array_equal(sitk.GetArrayFromImage(sitk.ReadImage(output)).T, expected)


@pytest.mark.parametrize(("sform", "qform", "warned"), [(0, 1, False), (4, 0, False), (2, 1, True), (0, 0, False)])
def test_both_forms_their_codes_and_the_units_are_kept(sform, qform, warned, cli):
    for name, data in (("image.nii", IMAGE), ("seeds.nii", SEEDS)):
        image = nib.Nifti1Image(data, None)
        image.header.set_sform(PLAIN, sform)
        image.header.set_qform(OBLIQUE, qform)
        image.header.set_xyzt_units("mm", "sec")
        nib.save(image, name)
    assert ("sform and the qform" in cli("segment", "image.nii", "--seeds", "seeds.nii", "-o", "out.nii").err) == warned
    header = nib.load("out.nii").header
    assert (header["sform_code"], header["qform_code"], header.get_xyzt_units()) == (sform, qform, ("mm", "sec"))
    assert header.get_data_dtype() == np.uint8
    assert_overlays("out.nii", "image.nii")


def test_seeds_from_a_program_that_took_the_other_form(tmp_path):
    image = nib.Nifti1Image(IMAGE, PLAIN)
    image.header.set_qform(OBLIQUE, 1)
    nib.save(image, tmp_path / "image.nii")
    assert np.array_equal(
        lscut.read_labels(save(tmp_path / "seeds.nii", SEEDS, OBLIQUE), lscut.read_image(tmp_path / "image.nii")).data,
        SEEDS,
    )


def test_cropped_and_finer_seeds_are_placed_by_position(tmp_path, caplog):
    image = lscut.read_image(save(tmp_path / "image.nii", IMAGE, OBLIQUE))
    nib.save(
        nib.Nifti1Image(TRUTH, OBLIQUE).slicer[3:15, 2:, 4:9].as_reoriented(ORIENTATIONS[13]), tmp_path / "cropped.nii"
    )
    expected = np.zeros_like(TRUTH)
    expected[3:15, 2:, 4:9] = TRUTH[3:15, 2:, 4:9]
    assert np.array_equal(lscut.read_labels(tmp_path / "cropped.nii", image).data, expected)
    fine = np.zeros(np.multiply(SEEDS.shape, 3), np.uint8)
    fine[::3, ::3, ::3] = SEEDS  # thinner than a voxel, and off its centre
    save(tmp_path / "fine.nii", fine, OBLIQUE @ nib.affines.from_matvec(np.eye(3) / 3, [-1 / 3] * 3))
    assert np.array_equal(lscut.read_labels(tmp_path / "fine.nii", image, strokes=True).data, SEEDS)
    assert not lscut.read_labels(tmp_path / "fine.nii", image).data.any()  # a segmentation is never thickened
    assert caplog.text.count("placed by its position") == 3


def test_a_channel_on_a_coarser_grid_is_interpolated(tmp_path):
    ramp = np.broadcast_to(np.arange(20.0)[:, None, None], IMAGE.shape)
    image = lscut.read_image(save(tmp_path / "image.nii", IMAGE))
    other = lscut.read_image(save(tmp_path / "coarse.nii", ramp[:15:2], PLAIN @ np.diag([2, 1, 1, 1])), image).data
    assert np.allclose(other[:15], ramp[:15])
    assert np.isnan(other[16:]).all()


@pytest.mark.parametrize(
    "affine", [nib.affines.from_matvec(PLAIN[:3, :3], [500, 0, 0]), np.eye(4), np.diag([-1.0, -1, 1, 1])]
)
def test_seeds_elsewhere_are_refused_with_both_geometries(affine, cli):
    error = cli(
        "segment", save("image.nii", IMAGE), "--seeds", save("seeds.nii", SEEDS, affine), "-o", "out.nii", code=2
    ).err
    assert "that file: 20×24×16" in error
    assert "the image: 20×24×16 voxels of 1×1.5×2 mm, RAS, x 10…29" in error


def test_scaled_seeds_are_whole_and_fractions_are_refused(tmp_path):
    scaled = nib.Nifti1Image(SEEDS.astype(float), PLAIN, dtype=np.int16)
    nib.save(scaled, tmp_path / "scaled.nii")
    assert not np.array_equal(load(tmp_path / "scaled.nii"), SEEDS)
    assert np.array_equal(lscut.read_labels(tmp_path / "scaled.nii").data, SEEDS)
    assert np.array_equal(lscut.read_labels(save(tmp_path / "near.nii", SEEDS * 0.999983)).data, SEEDS)
    for data, cause in ((SEEDS * 0.75, "fractional"), (-SEEDS.astype(np.int16), "negative")):
        with pytest.raises(lscut.LscutError, match=cause):
            lscut.read_labels(save(tmp_path / "bad.nii", data))


@pytest.mark.parametrize("kind", ["scaled", "big-endian", "trailing axis", "one slice", "2D", "NIfTI-2"])
def test_awkward_nifti(kind, cli):
    image, seeds, truth = blocks((40, 44)) if kind in ("one slice", "2D") else (IMAGE, SEEDS, TRUTH)
    if kind == "one slice":
        image, seeds, truth = image[:, None], seeds[:, None], truth[:, None]
    made = {
        "scaled": lambda: nib.Nifti1Image(image, PLAIN, dtype=np.int16),
        "big-endian": lambda: nib.Nifti1Image(image, PLAIN, nib.Nifti1Header(endianness=">")),
        "trailing axis": lambda: nib.Nifti1Image(image[..., None], PLAIN),
        "NIfTI-2": lambda: nib.Nifti2Image(image, PLAIN),
    }.get(kind, lambda: nib.Nifti1Image(image, PLAIN))()
    nib.save(made, "image.nii")
    assert np.allclose(lscut.read_image("image.nii").data.reshape(image.shape), image, atol=0.01)
    cli("segment", "image.nii", "--seeds", save("seeds.nii", seeds), "-o", "out.nii")
    output = nib.load("out.nii")
    assert np.array_equal(output.dataobj, truth)
    assert (output.dataobj.slope, output.dataobj.inter) == (1, 0)
    assert np.allclose(output.affine, PLAIN)


@pytest.mark.parametrize(("unit", "size"), [("meter", 1e-3), ("micron", 1e3)])
def test_other_units_give_true_millilitres(unit, size, cli):
    image = nib.Nifti1Image(IMAGE, np.diag([size] * 3 + [1]) @ PLAIN)
    image.header.set_xyzt_units(unit)
    nib.save(image, "image.nii")
    printed = cli("segment", "image.nii", "--seeds", save("seeds.nii", SEEDS), "-o", "out.nii")
    assert "not mm. It is converted" in printed.err
    assert f"{(TRUTH == 2).sum() * 3 / 1000:.3f}" in printed.out
    assert nib.load("out.nii").header.get_xyzt_units()[0] == unit
    assert_overlays("out.nii", "image.nii")


@pytest.mark.parametrize("form", ["sform", "qform"])
def test_a_spacing_of_0_takes_the_stated_default(form, tmp_path, caplog):
    header = nib.Nifti1Image(IMAGE, PLAIN).header
    header.set_qform(PLAIN, 1)
    header["pixdim"][3], header["srow_z"][2], header["vox_offset"] = 0, 0, 352
    header["sform_code"] = form == "sform"
    (tmp_path / "image.nii").write_bytes(header.binaryblock + bytes(4) + IMAGE.tobytes("F"))
    assert voxel_millilitres(lscut.read_image(tmp_path / "image.nii").affine) == pytest.approx(0.0015)
    assert "default of 1 mm" in caplog.text


@pytest.mark.parametrize("ending", [".nii.gz", ".seg.nrrd", ".tif"])
@pytest.mark.parametrize("codes", [(2, 1), (0, 0)])
def test_a_volume_that_was_given_another_affine_is_written_with_it(ending, codes, tmp_path):
    image = nib.Nifti1Image(IMAGE, None)
    image.header.set_sform(PLAIN, codes[0])
    image.header.set_qform(np.eye(4), codes[1])
    image.header.set_xyzt_units("meter")
    nib.save(image, tmp_path / "image.nii")
    moved = replace(lscut.read_image(tmp_path / "image.nii"), affine=OBLIQUE)
    lscut.write_labels(tmp_path / f"out{ending}", TRUTH, moved)
    again = lscut.read_labels(tmp_path / f"out{ending}")
    assert again.traits.placed
    assert np.allclose(again.affine, OBLIQUE, atol=1e-4)
    if ending == ".nii.gz":
        header = nib.load(tmp_path / "out.nii.gz").header
        assert np.allclose([header.get_sform(coded=True)[0], header.get_qform(coded=True)[0]], OBLIQUE, atol=1e-4)


@pytest.mark.parametrize("name", ["image.nii", "image.hdr"])
def test_labels_of_a_scan_with_no_position_overlay_it_in_itk(name, tmp_path):
    image = (nib.Nifti1Image if name == "image.nii" else nib.AnalyzeImage)(IMAGE, None)
    image.header.set_zooms((0.9, 1.5, 2.5))
    nib.save(image, tmp_path / name)
    scan = lscut.read_image(tmp_path / name)
    lscut.write_labels(tmp_path / "out.seg.nrrd", TRUTH, scan)
    assert_overlays_in_itk(tmp_path / "out.seg.nrrd", tmp_path / name)
    assert np.array_equal(lscut.read_labels(tmp_path / "out.seg.nrrd", scan).data, TRUTH)
    lscut.write_labels(tmp_path / "out.nii", TRUTH, scan)
    assert_overlays(tmp_path / "out.nii", tmp_path / name)


def test_a_plain_tiff_on_a_placed_scan_may_be_mirrored(tmp_path, caplog):
    tifffile.imwrite(tmp_path / "seeds.tif", SEEDS.T)
    seeds = lscut.read_labels(tmp_path / "seeds.tif", lscut.read_image(save(tmp_path / "image.nii", IMAGE)))
    assert np.array_equal(seeds.data, SEEDS)
    assert "may be mirrored" in caplog.text

"""Layers as users really have them. These need napari's layers, and no window."""

import os

import dask.array as da
import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from scenes import OBLIQUE, PLAIN, blocks, load, save

import napari_lscut as lscut
from napari_lscut.gui.contributions.reader import get_reader
from napari_lscut.gui.layers.view import View

try:
    from napari.components import ViewerModel
    from napari.layers import Image, Labels, Shapes
except (ImportError, OSError, RuntimeError) as error:
    if os.environ.get("CI"):
        raise
    pytest.skip(f"napari's layers need system libraries that are absent: {error}", allow_module_level=True)

IMAGE, SEEDS, TRUTH = blocks()
TRANSFORMS = {
    "scale and shift": {"scale": (3, 1, 0.5), "translate": (5, -7, 9)},
    "flipped": {"scale": (-2, 1, -1)},
    "permuted": {"affine": np.eye(4)[[2, 0, 1, 3]] * [1, 2, 3, 1]},
    "oblique": {"affine": OBLIQUE},
    "everything": {
        "scale": (2, 1, 1),
        "rotate": 30,
        "shear": (0.1, 0, 0),
        "affine": PLAIN,
        "units": "um",
        "axis_labels": tuple("zyx"),
    },
}


def lies_on(result, image):
    corners = np.indices((2,) * image.ndim).reshape(image.ndim, -1).T * 5
    return all(np.allclose(result.data_to_world(corner), image.data_to_world(corner)) for corner in corners)


@pytest.mark.parametrize("seeds_have_it", [True, False])
@pytest.mark.parametrize("name", TRANSFORMS)
def test_the_result_lies_on_the_image(name, seeds_have_it, caplog):
    image = Image(IMAGE, **TRANSFORMS[name])
    result = lscut.segment_layers(image, Labels(SEEDS, **TRANSFORMS[name] if seeds_have_it else {}), smoothness=0.5)
    assert np.array_equal(result.data, TRUTH)
    assert lies_on(result, image)
    assert (result.units, result.axis_labels) == (image.units, image.axis_labels)
    assert result.metadata["lscut_settings"]["smoothness"] == 0.5
    assert ("voxel by voxel" in caplog.text) != seeds_have_it


def test_seeds_of_another_shape_are_placed_as_they_show():
    image = Image(IMAGE, scale=(2, 1, 1), translate=(10, 0, 0))
    cropped = Labels(SEEDS[1:, ::-1], scale=(2, -1, 1), translate=(12, 23, 0))
    assert np.array_equal(lscut.segment_layers(image, cropped).data, TRUTH)
    for seeds, message in (
        (Labels(SEEDS[1:], translate=(900, 0, 0)), "elsewhere"),
        (Labels(SEEDS[4]), "is 2D"),
        (image, "type Labels"),
    ):
        with pytest.raises(lscut.LscutError, match=message):
            lscut.segment_layers(image, seeds)


@pytest.mark.parametrize("kind", ["2D", "RGB", "trailing 1", "trailing 1, 3D seeds", "leading 1", "dask", "multiscale"])
def test_kinds_of_data(kind):
    image, seeds, truth = blocks((40, 44)) if kind in ("2D", "RGB") else (IMAGE, SEEDS, TRUTH)
    options = {"rgb": kind == "RGB"}
    if kind == "RGB":
        image = np.stack([image, 255 - image, image], axis=2).astype(np.uint8)
    elif "1" in kind:
        axis = 0 if kind == "leading 1" else -1
        image, truth = np.expand_dims(image, axis), np.expand_dims(truth, axis)
        seeds = seeds if "3D" in kind else np.expand_dims(seeds, axis)
    elif kind in ("dask", "multiscale"):
        image = da.from_array(image, 8) if kind == "dask" else [da.from_array(image), image[::2, ::2, ::2]]
    assert np.array_equal(lscut.segment_layers(Image(image, **options), Labels(seeds)).data, truth)


def test_time_series():
    series = Image(np.stack([IMAGE, IMAGE * 2 + 9, -IMAGE]))
    painted = Labels(np.stack([0 * SEEDS, SEEDS, 0 * SEEDS]))
    for seeds, frames in ((painted, "all"), (Labels(SEEDS), "all"), (painted, "channels")):
        assert np.array_equal(lscut.segment_layers(series, seeds, frames=frames).data, [TRUTH] * 3)
    assert np.array_equal(lscut.segment_layers(series, painted, frames=2).data, [0 * TRUTH, 0 * TRUTH, TRUTH])


def test_a_box_limits_the_work():
    box = Shapes([[[6, 2, 1], [6, 2, 13], [6, 20, 13], [6, 20, 1]]], shape_type="rectangle", translate=(0, 100, 0))
    expected = np.zeros_like(TRUTH)
    expected[:, 2:21, 1:14] = TRUTH[:, 2:21, 1:14]
    layers = Image(IMAGE, translate=(0, 100, 0)), Labels(SEEDS, translate=(0, 100, 0))
    assert np.array_equal(lscut.segment_layers(*layers, box).data, expected)
    with pytest.raises(lscut.LscutError, match="holds no shape"):
        lscut.segment_layers(*layers, Shapes(ndim=3))


@pytest.mark.parametrize("affine", [OBLIQUE, PLAIN[:, [1, 2, 0, 3]] * [-1, 1, -1, 1]])
@pytest.mark.parametrize(
    ("reader", "ending"),
    [
        ("napari-lscut", ".nii"),
        ("napari-nifti", ".nii"),
        ("napari-itk-io", ".nii"),
        ("napari", ".nii"),
        ("napari-itk-io", ".nrrd"),
    ],
)
def test_layers_of_any_reader_are_saved_where_their_file_lies(reader, ending, affine, tmp_path):
    viewer, layers = ViewerModel(), []
    for name, data in (("image", IMAGE), ("seeds", SEEDS)):
        path = save(tmp_path / f"{name}.nii", data, affine)
        if ending == ".nrrd":
            sitk.WriteImage(sitk.ReadImage(path), path := path.with_suffix(ending))
        layers += viewer.open(path, plugin=reader, layer_type=None if name == "image" else "labels")
    result = lscut.segment_layers(*layers)
    assert lies_on(result, layers[0])
    assert abs(np.linalg.det(View.of(result).physical_affine())) == pytest.approx(3)
    result.save(str(tmp_path / "out.nii.gz"), plugin="napari-lscut")
    assert np.array_equal(load(tmp_path / "out.nii.gz"), TRUTH)
    assert np.allclose(nib.load(tmp_path / "out.nii.gz").affine, affine, atol=1e-4)


def test_our_reader_shows_files_of_one_scan_on_each_other(tmp_path):
    viewer = ViewerModel()
    nib.save(
        nib.Nifti1Image(TRUTH, OBLIQUE).slicer[2:, 3:, 1:].as_reoriented([[2, -1], [0, 1], [1, -1]]),
        tmp_path / "part.nii",
    )
    whole, part = (
        viewer.open(path, plugin="napari-lscut")[0]
        for path in (save(tmp_path / "all.nii", TRUTH, OBLIQUE), tmp_path / "part.nii")
    )
    assert isinstance(part, Labels)
    assert (whole.scale > 0).all()
    offset = np.rint(whole.world_to_data(part.data_to_world((0, 0, 0)))).astype(int)
    assert np.array_equal(whole.data[tuple(map(slice, offset, offset + part.data.shape))], part.data)


@pytest.mark.parametrize("shape", [(20, 24, 16), (20, 1, 16), (20, 24, 16, 5), (20, 24, 1, 5)])
def test_an_image_is_written_as_it_was_read(shape, tmp_path):
    data = np.random.default_rng(0).random(shape, np.float32)
    (layer,) = ViewerModel().open(save(tmp_path / "in.nii", data, OBLIQUE), plugin="napari-lscut")
    layer.save(str(tmp_path / "out.nii"), plugin="napari-lscut")
    assert np.array_equal(load(tmp_path / "out.nii"), data)
    assert np.allclose(nib.load(tmp_path / "out.nii").affine, OBLIQUE)


@pytest.mark.parametrize("ending", [".nii.gz", ".seg.nrrd", ".tif"])
def test_a_layer_with_no_file_comes_back_where_it_was(ending, tmp_path):
    layer = Labels(TRUTH, **TRANSFORMS["scale and shift"])
    layer.save(str(tmp_path / f"out{ending}"), plugin="napari-lscut")
    (again,) = ViewerModel().open(tmp_path / f"out{ending}", plugin="napari-lscut")
    assert np.array_equal(again.data, TRUTH)
    assert lies_on(again, layer)


def test_the_reader_declines_what_is_not_its_own(tmp_path):
    (tmp_path / "notes.txt").write_text("text")
    assert [get_reader(str(path)) for path in (tmp_path, tmp_path / "notes.txt", "a.zarr")] == [None] * 3


@pytest.mark.parametrize("readers", [("napari-nifti", "napari-lscut"), ("napari-lscut", "napari-nifti")])
def test_layers_of_two_readers_meet_by_their_files(readers, tmp_path):
    viewer = ViewerModel()
    (image,) = viewer.open(save(tmp_path / "image.nii", IMAGE), plugin=readers[0])
    (seeds,) = viewer.open(save(tmp_path / "seeds.nii", SEEDS), plugin=readers[1], layer_type="labels")
    lscut.segment_layers(image, seeds).save(str(tmp_path / "out.nii"), plugin="napari-lscut")
    assert np.array_equal(load(tmp_path / "out.nii"), TRUTH)


def test_a_picture_is_saved_with_the_scale_that_it_was_given(tmp_path):
    tifffile.imwrite(tmp_path / "stack.tif", TRUTH)
    (layer,) = ViewerModel().open(tmp_path / "stack.tif", plugin="napari-lscut")
    layer.scale = (3, 0.5, 0.25)
    layer.save(str(tmp_path / "out.nii"), plugin="napari-lscut")
    assert nib.load(tmp_path / "out.nii").header.get_zooms() == (0.25, 0.5, 3)
    assert np.array_equal(load(tmp_path / "out.nii"), TRUTH.T)


def test_points_are_clicks_by_their_label_or_their_colour(display):
    from napari.layers import Image, Points

    image, _, truth = blocks(noise=1)
    scan, spots = Image(image, scale=(2, 1, 3), translate=(-7, 4, 1)), np.array([[17, 3, 3], [5, 5, 5], [15, 18, 12]])
    world = spots * scan.scale + scan.translate
    named = Points(world, features={"label": [9, 4, 300]})
    assert np.array_equal(lscut.segment_layers(scan, named).data, np.array([0, 9, 4, 300])[truth])
    coloured = Points(spots, face_color=["red", "blue", "green"], scale=scan.scale, translate=scan.translate)
    assert np.array_equal(lscut.segment_layers(scan, coloured).data, truth)
    for bad, message in ((Points(world, features={"label": list("abc")}), "real numbers"), (Points([[1, 2]]), "is 2D")):
        with pytest.raises(lscut.LscutError, match=message):
            lscut.segment_layers(scan, bad)

"""With the plugin installed, napari saves and opens other people's layers as it did."""

import itertools

import nibabel as nib
import numpy as np
import pytest
import tifffile
from PIL import Image as Picture
from scenes import OBLIQUE, PLAIN, blocks, load, save

import napari_lscut as lscut
from napari_lscut.gui.contributions.reader import get_reader
from napari_lscut.gui.layers.file_grid import OPENED
from napari_lscut.io import registry

IMAGE, SEEDS, TRUTH = blocks()
OURS = "napari-lscut"


@pytest.fixture
def model(display):
    from napari.components import ViewerModel

    OPENED.clear()
    return ViewerModel()


def offered_for(path):
    from npe2 import PluginManager

    return OURS in {reader.plugin_name for reader in PluginManager.instance().iter_compatible_readers([str(path)])}


def test_no_other_writer_loses_a_layer_to_ours():
    from npe2 import PluginManager

    manager = PluginManager.instance()
    endings = ("", ".tif", ".tiff", ".ome.tif", ".png", ".nii", ".nii.gz", ".nrrd", ".seg.nrrd", ".svg")
    kinds = (["labels"], ["image"], ["image", "labels"], ["labels", "vectors"], ["points"])
    asked = list(itertools.product((f"a{ending}" for ending in endings), kinds, (None, "napari")))
    with_us = [manager.get_writer(*one) for one in asked]
    without = PluginManager(disable=[OURS])
    for manifest in manager.iter_manifests():
        if manifest.name != OURS:
            without.register(manifest)
    theirs = [without.get_writer(*one) for one in asked]
    assert sum(writer is not None for writer, _ in theirs) > 40
    assert [one for one, now, was in zip(asked, with_us, theirs, strict=True) if was[0] and now != was] == []


def test_a_plain_save_is_naparis_and_ours_is_there_by_name(model, tmp_path):
    layer = model.add_labels(TRUTH, scale=(2, 1, 1))
    assert layer.save(str(tmp_path / "plain")) == [str(tmp_path / "plain.tif")]
    assert tifffile.imread(tmp_path / "plain.tif").dtype == np.uint32  # as napari writes labels
    layer.save(str(tmp_path / "x.tif"), plugin=OURS)
    layer.save(str(tmp_path / "x.seg.nrrd"), plugin=OURS)
    assert [lscut.read_labels(tmp_path / name).spacing for name in ("x.tif", "x.seg.nrrd")] == [(1, 1, 2)] * 2


@pytest.mark.parametrize("ending", [".png", ".jpg", ".tif", ".bmp"])
@pytest.mark.parametrize("names", [("s1", "s2", "s10"), ("cat", "dog", "emu")])
@pytest.mark.parametrize("sizes", [(8, 8, 8), (8, 9, 10)])
def test_a_folder_of_pictures_is_read(ending, names, sizes, model, tmp_path):
    for level, (name, size) in enumerate(zip(names, sizes, strict=True), 1):
        Picture.fromarray(np.tile(np.uint8(50 * level + np.arange(12)), (size, 1))).save(tmp_path / f"{name}{ending}")
    (tmp_path / f"._{names[0]}{ending}").write_bytes(b"\0\5\x16\7")
    layers = model.open(tmp_path, plugin=OURS)
    assert len(layers) == len(set(sizes))
    corners = np.hstack([np.asarray(layer.data)[..., 0, 0] for layer in layers])
    assert corners.tolist() == pytest.approx([50, 100, 150], abs=1)


def test_a_plain_zarr_folder_is_read(model, tmp_path):
    import zarr

    zarr.save_array(tmp_path / "plain.zarr", IMAGE)
    assert np.array_equal(model.open(tmp_path / "plain.zarr", plugin=OURS)[0].data, IMAGE)


def test_we_are_offered_for_each_format_and_not_for_others():
    ours = [f"scan{ending}" for kind in registry.FORMATS for ending in kind.endings]
    assert [name for name in ours if not offered_for(name)] == []
    assert [name for name in ("a.jpg", "a.mp4", "a.h264", "a.jp2", "a.csv", "a.npy", "a.py") if offered_for(name)] == []


@pytest.mark.parametrize("name", ["A.MR.0002.{:04}.IMA", "IM{:04}", "I{}", "1.2.840.5.{}", "slice_{:x}a", "{:02}.DCM"])
def test_dicom_files_by_any_usual_name_are_dropped_as_one_layer(name, viewer, series, tmp_path):
    files = [path.rename(path.with_name(name.format(number))) for number, path in enumerate(series(tmp_path / "a"))]
    (tmp_path / "a" / f"._{files[0].name}").write_bytes(b"\0\5\x16\7" * 99)
    assert all(offered_for(path) and get_reader(str(path)) for path in files)
    viewer.open(files, plugin=OURS)
    viewer.open(tmp_path / "a", plugin=OURS)
    assert [sorted(layer.data.shape) for layer in viewer.layers] == [sorted(IMAGE.shape)] * 2


@pytest.mark.parametrize("affine", [PLAIN, OBLIQUE, PLAIN[:, [2, 0, 1, 3]] * [1, -1, 1, 1]])
def test_strokes_in_a_tiff_lie_where_they_were_painted_for_any_reader(affine, model, tmp_path):
    paths = save(tmp_path / "scan.nii", IMAGE, affine), save(tmp_path / "seeds.nii", SEEDS, affine)
    image, seeds = model.open(list(paths), plugin=OURS)
    seeds.save(str(tmp_path / "seeds.tif"), plugin=OURS)
    for reader in ("napari", OURS):
        (again,) = model.open(tmp_path / "seeds.tif", plugin=reader, layer_type="labels")
        assert np.array_equal(again.data, seeds.data)
        lscut.segment_layers(image, again).save(str(tmp_path / "out.nii"), plugin=OURS)
        assert np.array_equal(load(tmp_path / "out.nii"), TRUTH)
    assert np.array_equal(lscut.read_labels(tmp_path / "seeds.tif", like=lscut.read_image(paths[0])).data, SEEDS)


@pytest.mark.parametrize("reader", ["napari-nifti", "napari-itk-io"])
@pytest.mark.parametrize("widget_is_open", [True, False])
def test_a_copy_of_another_readers_layer_is_placed_or_warned_of(reader, widget_is_open, viewer, tmp_path, caplog):
    from driving import add_widget, wait_until
    from napari.layers._layer_actions import _duplicate_layer

    OPENED.clear()
    (image,) = viewer.open(save(tmp_path / "scan.nii", IMAGE), plugin=reader)
    strokes = viewer.open(save(tmp_path / "seeds.nii", SEEDS), plugin=reader, layer_type="labels")[0].data
    viewer.layers.pop()
    if widget_is_open:
        add_widget(viewer)
        wait_until(lambda: "lscut_found_grid" in image.metadata)
    viewer.layers.selection.active = image
    _duplicate_layer(viewer.layers)
    viewer.layers.remove(image)
    lscut.segment_layers(viewer.layers[0], viewer.add_labels(strokes)).save(str(tmp_path / "out.nii"), plugin=OURS)
    assert ("in the scanner is unknown" in caplog.text) != widget_is_open
    if widget_is_open:
        assert np.array_equal(load(tmp_path / "out.nii"), TRUTH)
        assert np.allclose(nib.load(tmp_path / "out.nii").affine, PLAIN)


@pytest.mark.parametrize("reader", [OURS, "napari-nifti"])
def test_strokes_from_naparis_button_after_their_scan_is_closed(reader, model, tmp_path, caplog):
    (image,) = model.open(save(tmp_path / "scan.nii", IMAGE, OBLIQUE), plugin=reader)
    model._new_labels()
    strokes = model.layers[-1]
    strokes.data = np.uint8(image.data > 190)
    model.layers.remove(image)
    strokes.save(str(tmp_path / "out.nii"), plugin=OURS)
    assert ("in the scanner is unknown" in caplog.text) == (reader != OURS)
    if reader == OURS:
        assert np.array_equal(load(tmp_path / "out.nii"), TRUTH == 3)
        assert np.allclose(nib.load(tmp_path / "out.nii").affine, OBLIQUE)

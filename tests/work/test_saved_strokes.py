"""Saved work as the widget writes it, for layers laid out in any way."""

import itertools
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scenes import OBLIQUE, blocks, load, save

import napari_lscut as lscut
from napari_lscut.gui.layers.file_grid import shown
from napari_lscut.gui.layers.view import View, checksum
from napari_lscut.io.volume import Label
from napari_lscut.work.saved_work import Work, write_work
from napari_lscut.work.strokes import read_strokes

STORED = Path(__file__).parents[1] / "stored"
IMAGE, SEEDS, TRUTH = blocks((16, 16, 16))
SCAN, NAMES = lscut.Volume(IMAGE, OBLIQUE), {2: Label("Box", "#102030")}


def work(path, layer, seeds, plugin=None, source=None):
    view = View("scan", layer, seeds.shape, np.eye(4), np.ones(3), {}, None)
    write_work(
        path, Work(seeds, NAMES, {}, {"name": "scan", "path": source, "plugin": plugin, "checksum": checksum(view)})
    )
    return path


@pytest.mark.parametrize("path", sorted(STORED.glob("work-*.lscut")), ids=lambda path: path.name)
def test_every_stored_version(path, cli):
    scan = lscut.read_image(STORED / "image.nii.gz")
    assert np.array_equal(read_strokes(path, scan).data, lscut.read_labels(STORED / "seeds.nii.gz").data)
    printed = cli("segment", STORED / "image.nii.gz", "--seeds", path, "-o", "out.nii")
    assert ("Grey matter" in printed.out, "not its settings" in printed.err) == (True, True)


def test_all_48_layouts(tmp_path):
    for order, signs in itertools.product(itertools.permutations(range(3)), itertools.product((1, -1), repeat=3)):
        layer, seeds = (nib.apply_orientation(array, np.column_stack([order, signs])) for array in (IMAGE, SEEDS))
        found = read_strokes(work(tmp_path / "a.lscut", layer, seeds), SCAN)
        assert (np.array_equal(found.data, SEEDS), found.names) == (True, NAMES)


def test_a_symmetric_image_is_laid_out_as_its_reader_does(tmp_path):
    flat = lscut.Volume(np.ones(SEEDS.shape), OBLIQUE)
    for plugin, seeds in (("napari-lscut", shown(lscut.Volume(SEEDS, OBLIQUE))[0]), ("napari", SEEDS.T)):
        assert np.array_equal(read_strokes(work(tmp_path / "a.lscut", flat.data, seeds, plugin), flat).data, SEEDS)


def test_pictures_colours_and_frames(tmp_path):
    path, colours, seeds = tmp_path / "a.lscut", np.stack([IMAGE[..., :1] + n for n in range(3)], 3), SEEDS.max(axis=2)
    picture = lscut.Volume(colours, np.eye(4))
    assert np.array_equal(
        read_strokes(work(path, colours[:, :, 0].swapaxes(0, 1), seeds.T), picture).data[..., 0], seeds
    )
    series, frames = (
        lscut.Volume(np.stack([IMAGE, -IMAGE], 3), OBLIQUE),
        np.stack([SEEDS * (n == SEEDS % 2) for n in (0, 1)], 3),
    )
    assert np.array_equal(read_strokes(work(path, series.data.T, frames.T), series).data, SEEDS)
    with pytest.raises(lscut.LscutError, match="different labels"):
        read_strokes(work(path, series.data.T, np.stack([SEEDS, SEEDS > 0], 3).T), series)


def test_another_scan_takes_them_through_the_one_that_was_painted(cli):
    mirrored = OBLIQUE @ nib.affines.from_matvec(np.diag([-1, 1, 1]), [15, 0, 0])
    work(Path("a.lscut"), IMAGE.T, SEEDS.T, "napari", "C:\\moved\\t1.nii")
    arguments = ("segment", save("t2.nii", 500 - IMAGE[::-1], mirrored), "--seeds", "a.lscut", "-o", "out.nii")
    assert "which is not this scan" in cli(*arguments, code=2).err
    save("t1.nii", IMAGE, OBLIQUE)
    cli(*arguments)
    assert np.array_equal(load("out.nii"), TRUTH[::-1])


def test_damaged_work_is_refused(tmp_path):
    path = work(tmp_path / "a.lscut", IMAGE, SEEDS)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(lscut.LscutError, match="truncated or damaged"):
        read_strokes(path, SCAN)

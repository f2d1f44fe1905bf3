import doctest
import subprocess
import sys

import numpy as np
import pytest
from brute_force import energies
from scenes import blocks, organs, tissue

import napari_lscut as lscut
from napari_lscut._support import memory
from napari_lscut.analysis.scoring import mean_dice
from napari_lscut.engine import segmenter
from napari_lscut.model.terms import learned, published
from napari_lscut.solver import minimization

METHODS = ["paper", "ls", "refined"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(20, 24, 16), (40, 44), (40, 1, 44)])
def test_label_values_come_back_and_strokes_are_kept(method, shape):
    image, seeds, truth = blocks(shape if 1 not in shape else (40, 44), noise=1)
    values = np.array([0, 1000, 3, 17])
    image, seeds, truth = image.reshape(shape), values[seeds].reshape(shape), values[truth].reshape(shape)
    seeds.flat[0] = 17  # against all the evidence
    before = image.copy(), seeds.copy()
    result = lscut.segment(image, seeds, method=method)
    assert result.labels.dtype == np.uint16
    assert np.array_equal(result.labels[seeds > 0], seeds[seeds > 0])
    assert (result.labels == truth).mean() > 0.97
    assert all(map(np.array_equal, before, (image, seeds)))


def test_unpinned_strokes_only_train():
    image, seeds, truth = blocks()
    seeds[0, 0, 0] = 3
    assert np.array_equal(lscut.segment(image, seeds, pin_seeds=False, locality=0).labels, truth)


def test_paper_uses_the_published_energy():
    image, seeds, _ = blocks((12, 14), noise=20)
    result = lscut.segment(image, seeds, method="paper")
    costs = np.stack(
        [1 - np.exp(-((image - image[seeds == v].mean()) ** 2) / (2 * image[seeds == v].var())) for v in (1, 2, 3)], -1
    )
    x = image / np.ptp(image)
    expected = energies(result.labels - 1, costs, 0.1 * (1 - np.eye(3)), lambda i, j: np.exp(-((x[i] - x[j]) ** 2)))
    assert result.energy == pytest.approx(expected[0], rel=1e-3)


def test_mask_background_and_strokes_outside():
    image, seeds, truth = blocks()
    mask = np.ones(truth.shape, bool)
    mask[:4], mask[:, 11] = False, False  # which also cuts off an island
    result = lscut.segment(image, np.where(seeds, seeds, np.nan), mask=mask, background=1)
    assert np.array_equal(result.labels, np.where(mask & (truth > 1), truth, 0))
    assert f"{np.count_nonzero(seeds[~mask])} painted voxels lie outside the mask" in result.notices[0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("axis", range(3))
def test_slice_by_slice_reaches_unpainted_slices(axis, method):
    image, seeds, truth = blocks(noise=2)
    assert (lscut.segment(image, seeds, slice_axis=axis, method=method, neighbours=8).labels == truth).mean() > 0.98


@pytest.mark.parametrize("axis", range(3))
def test_slices_have_no_links_between_them(axis):
    image, seeds, _ = blocks((20, 20, 20))
    image[(slice(None),) * axis + (0,)] = 220
    seeds[(slice(None),) * axis + (0,)] = 0
    options = {"smoothness": 30, "contrast": "none", "locality": 0, "bias": "off"}
    assert (lscut.segment(image, seeds, slice_axis=axis, **options).labels.take(0, axis) == 3).all()
    assert (lscut.segment(image, seeds, **options).labels.take(0, axis) != 3).all()


def test_nan_voxels_are_left_out_and_counted():
    image, seeds, truth = blocks()
    image[0, 0, :3] = np.nan, np.inf, -np.inf
    result = lscut.segment(image, seeds)
    assert np.array_equal(result.labels, truth * np.isfinite(image))
    assert "3 voxels of the image are NaN or infinite" in result.notices[0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "trouble", ["one voxel each", "no variance", "one plane", "hot voxel", "big-endian", "float16"]
)
def test_awkward_input_gives_the_right_result(trouble, method):
    image, seeds, truth = blocks(noise=0 if trouble == "no variance" else 1)
    if trouble == "one voxel each":
        seeds[:] = 0
        seeds[17, 3, 3], seeds[5, 5, 5], seeds[15, 18, 12] = 1, 2, 3
    elif trouble == "one plane":
        seeds = np.where(np.arange(20)[:, None, None] - np.arange(16) == 2, truth, 0)
    elif trouble == "hot voxel":
        image[1, 20, 1] = 1e30
    image = image.astype({"big-endian": ">i2", "float16": "f2"}.get(trouble, "f4"))
    result = lscut.segment(image, seeds, method=method)
    assert (result.labels == truth).mean() > (0.9 if method == "paper" else 0.999)
    assert np.isfinite(result.energy)
    assert np.isfinite(result.uncertainty).all()


def test_a_constant_image_is_split_by_distance():
    seeds = np.zeros((9, 40), np.uint8)
    seeds[:, 2], seeds[:, 37] = 1, 2
    result = lscut.segment(np.full(seeds.shape, 7), seeds)
    assert (result.labels[:, :12] == 1).all()
    assert (result.labels[:, 28:] == 2).all()


def test_256_labels():
    truth = np.kron(np.arange(1, 257).reshape(16, 16), np.ones((4, 4), int))
    seeds = np.zeros_like(truth)
    seeds[1::4, 1::4] = truth[1::4, 1::4]
    image = np.random.default_rng(0).permutation(257)[truth]
    assert np.array_equal(lscut.segment(image, seeds, appearance="mixture").labels, truth)
    # From one click, the learned term allows a label a spread of many grey levels, and neighbours here differ by one.
    assert (lscut.segment(image, seeds).labels == truth).mean() > 0.99


@pytest.mark.parametrize("scene", [tissue, organs])
def test_result_does_not_depend_on_how_the_scan_is_stored(scene):
    image, seeds, truth = scene()
    spacing, result = np.array([1, 1.2, 2]), lscut.segment(image, seeds, spacing=(1, 1.2, 2))
    same = [(image, seeds), (np.asfortranarray(image), np.asfortranarray(seeds))]
    assert all(np.array_equal(lscut.segment(*pair, spacing=spacing).labels, result.labels) for pair in same)
    assert np.array_equal(lscut.segment(image, seeds, spacing=spacing, **result.settings).labels, result.labels)
    for other in (image * 1000, image + 1e6, image * 1e-9 - 1e-6):
        assert (lscut.segment(other, seeds, spacing=spacing).labels != result.labels).mean() < 1e-4
    renumber = np.array([0, 9, 4, 7, 2])
    moves = [
        lscut.segment(image.T, seeds.T, spacing=spacing[::-1]).labels.T,
        np.flip(lscut.segment(np.flip(image), np.flip(seeds), spacing=spacing).labels),
        np.argsort(renumber)[
            np.searchsorted(np.sort(renumber), lscut.segment(image, renumber[seeds], spacing=spacing).labels)
        ],
    ]
    assert [mean_dice(one, truth, seeds) for one in moves] == pytest.approx(
        [mean_dice(result.labels, truth, seeds)] * 3, abs=0.005
    )


def test_threads_do_not_change_the_result(monkeypatch):
    image, seeds, _ = tissue((90, 80, 80), noise=20)
    found = []
    for threads in ("1", "4"):
        monkeypatch.setenv("LSCUT_THREADS", threads)
        found.append(lscut.segment(image, seeds).labels)
    assert np.array_equal(*found)


IMAGE, SEEDS, _ = blocks()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seeds": 0 * SEEDS}, "no strokes"),
        ({"seeds": None}, "no strokes"),
        ({"seeds": SEEDS == 2, "background": 1}, "Only one label"),
        ({"seeds": np.arange(SEEDS.size).reshape(SEEDS.shape) % 300}, "299 labels.*at most 256"),
        ({"image": SEEDS, "seeds": IMAGE}, "swapped"),
        ({"image": SEEDS, "seeds": IMAGE.astype(np.uint8)}, "swapped"),
        ({"seeds": SEEDS * 1.5}, "fractional"),
        ({"seeds": -SEEDS.astype(int)}, "negative"),
        ({"seeds": SEEDS[1:]}, r"\(19, 24, 16\)"),
        ({"mask": SEEDS[1:]}, "mask"),
        ({"mask": 0 * SEEDS}, "mask is empty"),
        ({"image": IMAGE * np.nan}, "NaN"),
        ({"image": IMAGE * 1j}, "real numbers"),
        ({"spacing": (1, 1)}, "3 positive numbers"),
        ({"channel_axis": 7}, "channel_axis"),
        ({"smoothnes": 1}, "Did you mean 'smoothness'"),
        ({"smoothness": float("nan")}, "number from 0"),
        ({"method": "best"}, "paper, ls, refined"),
        ({"neighbours": 8}, "6 or 18 or 26"),
        ({"background": 9, "appearance": "mixture"}, "label 9, which has no strokes"),
        ({"locked": [1]}, "start"),
        ({"tensor": True}, "6 or 9 channels"),
        ({"never_touch": [1, 2]}, "pairs"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(lscut.LscutError, match=message):
        lscut.segment(**{"image": IMAGE, "seeds": SEEDS} | change)


def test_too_large_is_refused_before_it_is_allocated(monkeypatch):
    with pytest.raises(lscut.LscutError, match=r"needs about .* GiB.*mask, crop.*slice by slice.*another method"):
        lscut.segment(*[np.broadcast_to(np.uint8(1), (5000, 5000, 5000))] * 2)
    seeds = np.zeros((64, 64, 64), np.uint16)
    seeds.flat[:256] = np.arange(1, 257)
    monkeypatch.setattr(memory, "free_bytes", lambda: 2**30)
    monkeypatch.setattr(published.Term, "__init__", None)
    with pytest.raises(lscut.LscutError, match="published graph of 262,144 voxels and 256 labels"):
        lscut.segment(np.ones(seeds.shape), seeds, method="paper")


def test_memory_that_runs_out_unforeseen_gives_our_error(monkeypatch):
    monkeypatch.setattr(learned.Term, "__init__", lambda *_: np.empty(2**60, np.uint8))
    with pytest.raises(lscut.LscutError, match=r"ran out of memory.*mask, crop"):
        lscut.segment(*blocks()[:2])


def test_a_segmenter_is_safe_from_later_changes_to_its_arrays():
    image, seeds, truth = blocks()
    mask, start = np.ones(truth.shape, bool), np.where(truth == 3, truth, 0)
    expected = lscut.segment(image, seeds, mask=mask, start=start).labels
    live = lscut.Segmenter(image, mask=mask, start=start)
    image[:], mask[:5], start[:] = 0, False, 1
    assert np.array_equal(live.update(seeds).labels, expected)


def test_progress_rises_to_one():
    done = []
    lscut.segment(*tissue()[:2], progress=lambda stage, share: done.append(share))
    assert done == sorted(done)
    assert (done[0], done[-1]) == (0, 1)


@pytest.mark.parametrize("command", [["-c", "import napari_lscut"], ["-m", "napari_lscut", "--help"]])
def test_import_and_help_load_nothing_heavy(command):
    log = subprocess.run(
        [sys.executable, "-X", "importtime", *command], capture_output=True, text=True, check=True
    ).stderr
    assert "napari_lscut" in log
    assert not [name for name in ("numba", "SimpleITK", "Qt", "napari.") if name in log]


def test_only_the_first_run_says_that_it_compiles(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    script = "import numpy as np; from napari_lscut.model.features.mixture import fit_gaussian; fit_gaussian(np.eye(2))"
    said = [
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stderr
        for _ in range(2)
    ]
    assert [text.count("Compiling") for text in said] == [1, 0]


def test_it_runs_where_no_folder_can_keep_compiled_code(monkeypatch):
    """Permissions mean nothing to root, so the script makes each folder's trial fail."""
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    script = """
import tempfile
def refuse(*args, **options):
    raise PermissionError(13, "Permission denied")
tempfile.TemporaryFile = refuse
import numpy as np
from napari_lscut.model.features.mixture import fit_gaussian
print(fit_gaussian(np.eye(2)).means[0, 0])
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert (float(run.stdout), "NUMBA_CACHE_DIR" in run.stderr) == (pytest.approx(0.5), True)


@pytest.mark.parametrize("module", [segmenter, minimization])
def test_docstring_examples(module):
    assert doctest.testmod(module).failed == 0

import itertools
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from scenes import blocks, save

from napari_lscut.model.network.features import FEATURES, feature_names, network_inputs, voxel_feature_count
from napari_lscut.model.network.inference import NumpyNetwork
from napari_lscut.model.network.prompts import Gesture, Prompts
from napari_lscut.model.network.scores import Scores
from napari_lscut.model.network.voxels.paths import Paths
from napari_lscut.model.network.voxels.views import make_views
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.standardised import standardise
from napari_lscut.model.prepare.strokes import by_label
from training import episodes, examples
from training.scenes.random import RandomGenerator
from training.scenes.sources import load_sources

SHIPPED = files("napari_lscut.model.network") / "weights.npz"
NO_SOURCES = load_sources(None, None)[0]


def played(seed, count, lean=5):
    """Examples, from a network that leans to the background everywhere, or against it."""

    def network(inputs):
        outputs = np.zeros((*inputs.nodes.shape[:2], voxel_feature_count()), np.float32)
        outputs[..., -3] = lean * label_feature(inputs, "is background")[:, None]
        return outputs

    return list(itertools.islice(episodes.endless_examples(RandomGenerator(seed), NO_SOURCES, network), count))


def label_feature(inputs, name):
    return inputs.labels[:, list(FEATURES["labels"]).index(name)]


def test_a_seed_gives_the_same_examples():
    first, again, other = (b"".join(one.inputs.nodes.tobytes() for one in played(seed, 3)) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("lean", [5, -5])
def test_corrections_lie_in_the_network_s_own_error(lean, monkeypatch):
    for name, value in {"_FORMS": {"flat": 1}, "_OPENINGS": {"click": 1}, "_SEQUELS": {"click": (0, 1)}}.items():
        monkeypatch.setattr(episodes, name, value)
    corrections = [one.inputs for one in played(0, 30, lean) if one.gesture.startswith("correcting")]
    takes_away = [label_feature(one, "newest sign") @ label_feature(one, "is background") > 0 for one in corrections]
    assert len(corrections) > 10
    assert np.mean(np.equal(takes_away, lean < 0)) > 0.7


def test_only_cases_marked_fit_are_opened_and_validation_takes_whole_families(tmp_path):
    rows = [
        "case,family,background,strokes,fit",
        "a,x,1,spread,yes",
        "b,kidney_mr,1,spread,yes",
        "absent,y,1,spread,no",
    ]
    (tmp_path / "cases.csv").write_text("\n".join(rows))
    for case, depth in (("a", 16), ("b", 15)):
        (tmp_path / case).mkdir()
        for name, data in zip(("image", "seeds", "truth"), blocks(), strict=True):
            save(tmp_path / case / f"{name}.nii.gz", data[..., :depth])
    shapes = [[[case.truth.shape for case in family] for family in one.scans] for one in load_sources(None, tmp_path)]
    assert shapes == [[[(20, 24, 16)]], [[(20, 24, 15)]]]


@pytest.mark.parametrize(("shape", "labels"), [((1, 90, 50), 2), ((50, 20, 41), 4), ((40, 30, 1), 3)])
def test_the_product_scores_voxels_as_pytorch_does_in_a_batch(shape, labels, monkeypatch):
    torch = pytest.importorskip("torch")
    from training.batches import collate
    from training.loss import voxel_scores
    from training.torch_network import TorchNetwork

    rng, grid = np.random.default_rng(0), Grid(np.ones(shape, bool), np.array([1, 1.5, 1]))
    standard = standardise(rng.normal(size=(grid.count, 2)), grid)
    views = make_views(standard, grid, Paths(standard, grid, 2000))
    strokes = by_label(grid, rng.choice(grid.count, 30, replace=False), np.arange(30) % labels + 1)
    last, prior = rng.integers(1, labels + 1, grid.count), rng.integers(-9, 9, grid.count).astype(np.float32)
    prompts, voxels = (
        Prompts(views, strokes, last, Gesture(2, strokes[2].voxels), {1: prior}),
        np.arange(0, grid.count, 7),
    )
    inputs, features = network_inputs(prompts, 500)
    others = played(1, 1)
    monkeypatch.setattr(examples, "_sample", lambda *given: (voxels, np.ones(len(voxels))))
    monkeypatch.setattr(examples, "_in_bytes", lambda values: values * examples.STEPS)  # with no rounding
    example = examples.make_example(RandomGenerator(0), "", prompts, inputs, features, last)
    batch, network = collate([*others, example, *others]), TorchNetwork(0, torch.device("cpu"))
    voxel_scores(network, batch)
    for weight in network.weights.values():
        weight.data += torch.tensor(rng.normal(0, 0.04, weight.shape))
    wanted = voxel_scores(network, batch).detach().numpy()[len(others), :labels, : len(voxels)]

    scores = Scores(prompts, features, NumpyNetwork(network.exported())(inputs))
    assert wanted.std() > 0.3
    found = scores.at(slice(0, grid.count), grid.inside.ravel())[:, voxels]
    np.testing.assert_allclose(found, wanted, atol=1e-3 * wanted.std())


def test_the_sample_stands_for_the_whole_scan():
    rng, grid = np.random.default_rng(0), Grid(np.ones((30, 60, 50), bool), np.ones(3))
    standard, truth = standardise(rng.normal(size=(grid.count, 1)), grid), np.full(grid.shape, 2, np.uint8)
    truth[4:14, 10:20, 30:40] = 1
    strokes = by_label(grid, np.r_[np.flatnonzero(truth == 1)[500:505], 0], np.r_[[1] * 5, 2])
    prompts = Prompts(make_views(standard, grid, Paths(standard, grid, 2000)), strokes)
    example = examples.make_example(RandomGenerator(0), "", prompts, *network_inputs(prompts, 2000), truth.ravel())
    assert np.bincount(example.truth, example.volumes) == pytest.approx([995, grid.count - 1001], rel=0.15)
    assert (example.truth == 0).mean() > 0.2


def test_the_command_resumes_and_writes_weights_of_the_shipped_form(tmp_path):
    pytest.importorskip("torch")
    output, recipe = tmp_path / "weights.npz", "--seed 3 --rounds 3 --batch 2 --uses 2"
    command = [sys.executable, "-m", "training", "-o", output, "--checkpoint", tmp_path / "run.pt", *recipe.split()]
    command += ["--workers", "1"]

    def run(*more):
        return subprocess.check_output([*command, *more], cwd=Path(__file__).parents[2], text=True)

    assert "after round 1 of 3" in run("--minutes", "0") and not output.exists()
    assert "Round 3" in run()
    with np.load(output) as fitted, SHIPPED.open("rb") as file, np.load(file) as shipped:
        assert {key: fitted[key].shape for key in fitted} == {key: shipped[key].shape for key in shipped}
        assert np.isfinite(fitted["out"]).all() and fitted["last bias"].any()
        assert recipe in str(fitted["command"]) and fitted["features"].tolist() == feature_names()


def test_the_gradient_of_a_sparse_product_is_that_of_the_dense_one():
    torch = pytest.importorskip("torch")
    from training.batches import Matrix
    from training.torch_network import TorchNetwork

    torch.manual_seed(0)
    columns, weights = torch.randint(9, (20, 4), dtype=torch.int32), torch.randn(20, 4)
    dense = torch.zeros(20, 11).scatter_add_(1, columns.long(), weights)
    for transposed, matrix in ((False, dense), (True, dense.T)):
        state, given = torch.randn(matrix.shape[1], 3, requires_grad=True), torch.randn(len(matrix), 3)
        found = TorchNetwork(0, torch.device("cpu")).multiply(Matrix(columns, weights, 11), state, transposed)
        torch.testing.assert_close(found, matrix @ state)
        torch.testing.assert_close(torch.autograd.grad(found, state, given)[0], matrix.T @ given)

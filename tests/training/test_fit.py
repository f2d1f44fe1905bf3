import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from scenes import blocks, save

from napari_lscut.model.network.features import feature_names, network_inputs
from napari_lscut.model.network.inference import NumpyNetwork
from napari_lscut.model.network.lattice import fit_lattice
from napari_lscut.model.network.layers import Outputs
from napari_lscut.model.network.prompts import Gesture, Prompts
from napari_lscut.model.network.scores import Scores
from napari_lscut.model.network.views import make_views
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.standardised import standardise
from napari_lscut.model.prepare.strokes import by_label
from training.examples import GESTURES, make_example, output_layout
from training.scenes.random import RandomGenerator
from training.scenes.sources import load_sources
from training.simulators import endless_episodes

SHIPPED = files("napari_lscut.model.network") / "weights.npz"
NO_SOURCES = load_sources(None, None)[0]
FLAT = (1, 64, 64)


def played(seed, count, offset=-5):
    """Examples, from a network that gives every voxel the same score."""
    offsets, weights = (np.zeros(shape, kind) for shape, kind in output_layout(FLAT).values())
    player = endless_episodes(RandomGenerator(seed), NO_SOURCES, FLAT)
    return [next(player), *(player.send(Outputs(offsets + offset, weights)) for _ in range(count - 1))]


def test_a_seed_gives_the_same_examples():
    first, again, other = (np.array([one["probes"] for one in played(seed, 4)]) for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


@pytest.mark.parametrize(("offset", "sign"), [(-5, 1), (5, -1)])
def test_corrections_lie_in_the_network_s_own_error(offset, sign):
    column = [name for name in feature_names() if name.startswith("cells")].index("cells: newest sign")
    corrections = [one for one in played(0, 80, offset) if GESTURES[one["gesture"]].startswith("correcting")]
    assert len(corrections) > 10
    assert np.mean([np.sign(one["cells"][0, 0, 0, column]) == sign for one in corrections]) > 0.7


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


@pytest.mark.parametrize(("grid_shape", "shape"), [((1, 90, 50), FLAT), ((50, 20, 41), (32, 32, 48))])
def test_the_product_scores_voxels_as_pytorch_does(grid_shape, shape):
    torch = pytest.importorskip("torch")
    from training.learner import Learner
    from training.loss import voxel_scores
    from training.torch_network import TorchNetwork

    rng, grid = np.random.default_rng(0), Grid(np.ones(grid_shape, bool), np.array([1, 1.5, 1]))
    views = make_views(standardise(rng.normal(size=(grid.count, 2)), grid), grid)
    strokes = by_label(grid, rng.choice(grid.count, 30, replace=False), np.arange(30) % 3 + 1)
    last, prior = rng.integers(1, 4, grid.count), rng.integers(-9, 9, grid.count).astype(np.float32)
    prompts = Prompts(views, strokes, {}, last, Gesture(2, strokes[2].voxels), {1: prior})
    lattice = fit_lattice(prompts, 1, shape)
    inputs = network_inputs(prompts, 1, lattice)
    example = make_example(RandomGenerator(0), prompts, 1, lattice, inputs, last)
    batch = {name: torch.tensor(one[None].astype("i2" if one.dtype == "u2" else "f4")) for name, one in example.items()}
    network = TorchNetwork(0)
    for weight in network.weights.values():
        weight.data += torch.tensor(rng.normal(0, 0.3, weight.shape))
    wanted = voxel_scores(network, batch, Learner(network).judge(batch)[0])[0].detach().numpy()

    outputs = NumpyNetwork(network.exported()).predict(inputs)
    voxels = [np.abs(lattice.places[axis][:, None] - example[f"places {axis}"]).argmin(axis=0) for axis in range(3)]
    found = Scores(prompts, 1, lattice, inputs, outputs).everywhere()[lattice.flat_indices(voxels)]
    assert wanted.std() > 0.3
    np.testing.assert_allclose(found, wanted, atol=1e-3 * wanted.std())


def test_the_command_resumes_and_writes_weights_of_the_shipped_form(tmp_path):
    pytest.importorskip("torch")
    output, recipe = tmp_path / "weights.npz", "--seed 3 --rounds 4 --replays 1 --batch 1 --simulators 1"
    command = [sys.executable, "-m", "training", "-o", output, "--checkpoint", tmp_path / "run.pt", *recipe.split()]

    def run(*more):
        return subprocess.check_output([*command, *more], cwd=Path(__file__).parents[2], text=True)

    assert "after round 1 of 4" in run("--minutes", "0") and not output.exists()
    assert "after round 2 of 4" in run("--minutes", "0")
    assert "Round 4" in run()
    with np.load(output) as fitted, SHIPPED.open("rb") as file, np.load(file) as shipped:
        assert {key: fitted[key].shape for key in fitted} == {key: shipped[key].shape for key in shipped}
        assert np.isfinite(fitted["out"]).all() and fitted["last bias"].any()
        assert recipe in str(fitted["command"]) and fitted["features"].tolist() == feature_names()
        first = fitted["out"]
    (tmp_path / "run.pt").unlink()
    assert "Round 5" in run("--after", output, "--rounds", "4", "1")
    with np.load(output) as fitted:
        assert "--rounds 4 1 " in str(fitted["command"]) and np.abs(fitted["out"] - first).max() < 0.1 * first.std()

import itertools
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from scenes import blocks, save

from training import gradients, stages
from training.scenes import real

SHIPPED = Path(str(files("napari_lscut.model.learned")))


@pytest.mark.parametrize("network", ["first", "correction"])
def test_slopes_against_finite_differences(network):
    source = (
        stages.first_results(None, 3, 0)
        if network == "first"
        else stages.corrections(None, 3, SHIPPED / "first.npz", 0)
    )
    example = next(source)
    weights = stages.first_weights(0, example)
    found = gradients.loss_and_gradients(weights, example)[1]
    assert found.keys() == weights.keys()
    for name in ("in", "label", "down 1", "widen 0", "up 0 bias", "out"):
        step = 0.003 * found[name] / np.linalg.norm(found[name])
        ahead, behind = (gradients.loss(weights | {name: weights[name] + way * step}, example) for way in (1, -1))
        assert (ahead - behind) / 2 == pytest.approx(np.vdot(found[name], step), rel=0.05)


def test_a_seed_gives_the_same_examples():
    first, again, other = (list(itertools.islice(stages.first_results(None, seed, 0), 2)) for seed in (1, 1, 2))
    assert [
        np.array_equal(one.features, first[n].features) for some in (again, other) for n, one in enumerate(some)
    ] == [
        True,
        True,
        False,
        False,
    ]


def test_only_cases_marked_fit_are_opened(tmp_path):
    (tmp_path / "cases.csv").write_text("case,family,background,strokes,fit\na,x,1,spread,yes\nabsent,y,1,spread,no\n")
    (tmp_path / "a").mkdir()
    for name, data in zip(("image", "seeds", "truth"), blocks(), strict=True):
        save(tmp_path / "a" / f"{name}.nii.gz", data)
    assert [[case.truth.shape for case in family] for family in real.load_families(tmp_path)] == [[(20, 24, 16)]]


def test_a_few_steps_of_the_command_write_weights_of_the_shipped_form(tmp_path):
    command = [sys.executable, "-m", "training", "-o", tmp_path, "--share", "0.0005"]
    subprocess.run(command, cwd=Path(__file__).parents[2], check=True, capture_output=True)
    for name in ("first.npz", "second.npz", "third.npz", "correction.npz"):
        with np.load(tmp_path / name) as fitted, np.load(SHIPPED / name) as shipped:
            assert {key: fitted[key].shape for key in fitted} == {key: shipped[key].shape for key in shipped}
            assert np.isfinite(fitted["out"]).all() and fitted["last bias"].any()

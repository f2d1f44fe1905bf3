import csv
import itertools
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scenes import blocks, load, organs, save, tissue

import napari_lscut as lscut
from napari_lscut.analysis.scoring import mean_dice
from napari_lscut.cli.parser import EXPERIMENTS
from napari_lscut.experiments import fit_error
from napari_lscut.io.formats import nifti
from napari_lscut.runs import job
from napari_lscut.solver import paper

IMAGE, SEEDS, TRUTH = blocks()


@pytest.fixture
def segment(cli):
    save("image.nii", IMAGE)
    save("seeds.nii", SEEDS)
    return lambda *more, code=0: cli("segment", "image.nii", "--seeds", "seeds.nii", *more, code=code)


def folder_state():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def test_demo(cli):
    assert "Grey matter" in cli("demo", "-o", "demo").out
    assert np.array_equal(load("demo/brain_labels.nii.gz") > 0, load("demo/brain_mask.nii.gz") > 0)
    Path("demo/brain_t1.nii.gz").write_text("the user's own")
    assert "is not the sample" in cli("demo", "-o", "demo", code=2).err


def test_flags_override_the_settings_file_and_every_output_is_written(segment):
    Path("in.json").write_text('{"method": "paper", "smoothness": 2}')
    Path("costs.csv").write_text("label,1,2\n1,0,3\n2,3,0\n")
    extras = ["--volumes", "v.csv", "--uncertainty", "u.nii", "--save-settings", "s.json", "--names", "brain"]
    flags = ["--method", "ls", "--background", 1, "--never-touch", 2, 3, "--connected", "--pair-costs", "costs.csv"]
    segment("-o", "out.nii", "--settings", "in.json", *flags, *extras)
    chosen = json.loads(Path("s.json").read_text())
    assert [chosen[name] for name in ("method", "smoothness", "never_touch", "connected")] == ["ls", 2, [[2, 3]], True]
    assert [1, 2, 3] in chosen["pair_costs"]
    assert np.array_equal(load("out.nii"), TRUTH * (TRUTH > 1))
    assert 0 < load("u.nii").max() <= 1
    voxels = (TRUTH == 2).sum()
    assert list(csv.reader(Path("v.csv").read_text().splitlines()))[1] == [
        "2",
        "Grey matter",
        str(voxels),
        str(voxels * 3 / 1000),
    ]


def test_several_files_are_channels(cli):
    noise = np.random.default_rng(0).normal(0, 0.05, (2, *TRUTH.shape))
    files = [save(f"{label}.nii", (label == TRUTH) + noise[label - 2]) for label in (2, 3)]
    cli("segment", *files, "--seeds", save("seeds.nii", SEEDS), "--locality", 0, "-o", "out.nii")
    assert np.array_equal(load("out.nii"), TRUTH)


def test_score(cli):
    truth, labels, seeds = (
        np.array(row, np.uint8).reshape(6, 1, 1) for row in ([0, 1, 1, 1, 2, 2], [1, 1, 1, 2, 2, 2], [0, 0, 0, 1, 0, 0])
    )
    files = save("labels.nii", labels), save("phantom_1.0mm_normal_crisp.nii", truth)
    assert cli("score", *files).out.split()[3:] == [
        "1",
        "CSF",
        "0.667",
        "2",
        "Grey",
        "matter",
        "0.800",
        "mean",
        "0.733",
    ]
    assert cli("score", *files, "--ignore-zero").out.split()[-1] == "0.800"
    assert cli("score", *files, "--ignore-zero", "--seeds", save("seeds.nii", seeds)).out.split()[-1] == "1.000"
    cli("score", *files, "--distances", "-o", "scores.csv")
    assert Path("scores.csv").read_text().splitlines()[1].endswith(",1.0,1.0")


def test_scribble(cli):
    cli("scribble", save("truth.nii", TRUTH), "-o", "seeds.nii", "--slices", 2)
    seeds = load("seeds.nii")
    assert np.array_equal(seeds[seeds > 0], TRUTH[seeds > 0])
    assert [(seeds == label).any(axis=(0, 1)).sum() for label in (1, 2, 3)] == [2, 2, 2]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-o", "image.nii"], "one of the inputs"),
        (["-o", "link.nii"], "one of the inputs"),
        (["-o", "out.nii", "--volumes", "seeds.nii"], "one of the inputs"),
        (["-o", "out.nii", "--uncertainty", "out.nii"], "two outputs"),
        (["-o", "nowhere/out.nii"], "does not exist"),
        (["-o", "out.jpg"], ".nii.gz"),
        (["-o", "x" * 300 + ".nii"], "Cannot write"),
        (["-o", "out.nii", "--mask", "absent.nii"], "does not exist"),
        (["-o", "out.nii", "--smoothness", "-1"], "number from 0"),
        (["-o", "out.nii", "--method", "best"], "invalid choice"),
    ],
)
def test_trouble_is_found_before_the_solve_and_nothing_is_lost(flags, message, segment, monkeypatch):
    Path("link.nii").symlink_to("seeds.nii")
    monkeypatch.setattr(job, "Segmenter", None)
    before, error = folder_state(), segment(*flags, code=2).err
    assert message in error
    assert error.count("\n") == 1
    assert folder_state() == before


@pytest.mark.parametrize("ending", [".nii", ".nrrd", ".tif"])
def test_a_disk_that_fills_keeps_the_old_output(ending, segment):
    pytest.importorskip("resource")
    segment("-o", f"out{ending}")  # which also fills numba's cache
    before = folder_state()
    limit = "import resource, signal; signal.signal(signal.SIGXFSZ, signal.SIG_IGN)"
    limit += "; resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300))"
    script = f"{limit}; from napari_lscut.cli.main import main; raise SystemExit(main())"
    ended = subprocess.run(
        [sys.executable, "-c", script, "segment", "image.nii", "--seeds", "seeds.nii", "-o", f"out{ending}"],
        capture_output=True,
        text=True,
    )
    assert (ended.returncode, "Cannot write" in ended.stderr, "Traceback" in ended.stderr) == (2, True, False)
    assert folder_state() == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_while_writing_leaves_no_partial_file(number, segment, monkeypatch):
    def interrupted(path, volume):
        path.write_bytes(b"half")
        os.kill(os.getpid(), number)

    monkeypatch.setattr(nifti, "write_nifti", interrupted)
    before = folder_state()
    assert "Interrupted" in segment("-o", "out.nii", code=130).err
    assert folder_state() == before


def test_a_record_repeats_its_run_after_the_study_has_moved(segment, cli, tmp_path):
    segment("-o", "out.nii", "--smoothness", 0.7, "--record", "run.json")
    record = json.loads(Path("run.json").read_text())
    assert (record["settings"], record["versions"]["napari-lscut"]) == ({"smoothness": 0.7}, lscut.__version__)
    assert record["seconds"]["segment"] > 0
    Path("moved").mkdir()
    for name in folder_state():
        Path(name).rename(f"moved/{name}")
    assert "the same as recorded" in cli("repeat", "moved/run.json", "-o", "again.nii").out
    save("moved/seeds.nii", SEEDS[::-1])
    assert "seeds.nii has changed" in cli("repeat", "moved/run.json", "-o", "again.nii", code=2).err


def test_a_model_segments_another_scan_with_other_intensities(cli):
    image, seeds, _ = tissue()
    cli(
        "segment",
        save("a.nii", image),
        "--seeds",
        save("s.nii", seeds),
        "--names",
        "brain",
        "-o",
        "o.nii",
        "--save-model",
        "m.json",
    )
    other, _, truth = tissue((40, 50, 44), noise=8, seed=5)
    assert (
        "White matter"
        in cli("segment", save("b.nii", other * 37 - 2000), "--model", "m.json", "-o", "b-labels.nii").out
    )
    assert mean_dice(load("b-labels.nii"), truth, 0 * truth) > 0.98
    assert mean_dice(lscut.segment(other, model=lscut.Model.load("m.json")).labels, truth, 0 * truth) > 0.98
    assert "learned on 1 channels" in cli("segment", "b.nii", "b.nii", "--model", "m.json", "-o", "c.nii", code=2).err


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_quick_experiments(name, cli):
    printed = cli("reproduce", name, "--quick", "-o", "out").out
    rows = list(csv.DictReader(Path(f"out/{name}.csv").read_text().splitlines()))
    assert list(Path("out").glob(f"{name}*.png"))

    def mean(column, **where):
        return np.mean([float(row[column]) for row in rows if where.items() <= row.items()])

    checks = {
        "ranks": lambda: all(row["rank"] == row["published"] for row in rows) and "published" in printed,
        "fit-error": lambda: (
            mean("e_b", k="2") == 0 < mean("e_b", k="8") < mean("e_b", k="32") < 0.5 < mean("e_t", k="32")
        ),
        "cut-error": lambda: mean("cost change", level="0.1") < mean("cost change", level="1.0"),
        "ellipses": lambda: mean("paper") < mean("refined") and mean("paper", k="2") > 0.99,
        "brain": lambda: mean("refined", sigma="0.15") < mean("refined", sigma="0.0"),
        "solvers": lambda: (
            mean("energy", solver="refined") <= mean("energy", solver="ls") < mean("energy", solver="paper")
        ),
    }
    assert checks[name]()


def test_an_experiment_is_seeded_and_resumes(cli, monkeypatch):
    cli("reproduce", "fit-error", "--quick", "-o", "out")
    first, journal = Path("out/fit-error.csv").read_text(), Path("out/fit-error.journal")
    journal.write_text(journal.read_text()[:-20])  # as after a kill
    again, work = [], fit_error.fit_errors
    monkeypatch.setattr(fit_error, "fit_errors", lambda *task: again.append(task) or work(*task))
    cli("reproduce", "fit-error", "--quick", "-o", "out")
    assert (len(again), Path("out/fit-error.csv").read_text()) == (1, first)


def test_fit_error_equals_the_plain_formula():
    system, source = paper.voxel_system(3), paper.label_of_code(7)
    costs = np.random.default_rng(0).random((7, 4))[source]
    plain = np.linalg.norm(costs - system @ np.linalg.lstsq(system, costs)[0], axis=0) / np.linalg.norm(costs, axis=0)
    assert np.allclose(
        fit_error.relative_errors(system, paper.voxel_inverse(3), source, 4, np.random.default_rng(0)), plain
    )


def test_probabilities_from_one_file_or_one_for_each_label(cli):
    image, _, truth = blocks()
    maps = (0.1 + 0.7 * np.eye(3)[truth - 1]).astype(np.float32)
    each = [save(f"p{label}.nii", maps[..., label]) for label in range(3)]
    for given in ([save("p.nii", maps)], each):
        cli("segment", save("scan.nii", 0 * image), "--probabilities", *given, "-o", "out.nii", "--record", "run.json")
        assert np.array_equal(load("out.nii"), truth)
        assert "the same as recorded" in cli("repeat", "run.json", "-o", "again.nii").out
    assert "one of the inputs" in cli("segment", "scan.nii", "--probabilities", "p.nii", "-o", "p.nii", code=2).err


def test_a_record_replays_its_corrections(cli):
    image, seeds, _ = organs()
    steps = [seeds * (seeds != 3), 0 * seeds, 0 * seeds]
    steps[1][11:18, 41:43, 16], steps[2][30, 26:30, 14] = 7, 2
    first, *more = (save(f"{number}.nii", strokes) for number, strokes in enumerate(steps))
    cli(
        "segment",
        save("scan.nii", image),
        "--seeds",
        first,
        "--corrections",
        *more,
        "-o",
        "out.nii",
        "--record",
        "r.json",
    )
    live = lscut.Segmenter(image, spacing=(1, 1.5, 2))
    for strokes in itertools.accumulate(steps, lambda old, new: np.where(new, new, old)):
        expected = live.correct(strokes).labels
    assert "the same as recorded" in cli("repeat", "r.json", "-o", "again.nii").out
    assert np.array_equal([load("out.nii"), load("again.nii")], [expected] * 2)
    assert not np.array_equal(live.update(strokes).labels, expected)


def test_repeat_uses_the_chosen_settings_and_names_the_versions_when_labels_differ(cli):
    image, seeds, _ = blocks(noise=30)
    cli("segment", save("scan.nii", image), "--seeds", save("seeds.nii", seeds), "-o", "out.nii", "--record", "r.json")
    record = json.loads(Path("r.json").read_text())
    record["chosen"]["appearance"], record["versions"]["napari-lscut"] = "gaussian", "0.0.1"
    Path("r.json").write_text(json.dumps(record))
    assert f"napari-lscut 0.0.1 is now {lscut.__version__}" in cli("repeat", "r.json", "-o", "again.nii", code=1).out
    pinned = lscut.segment(image, seeds, spacing=(1, 1.5, 2), **record["chosen"])
    assert np.array_equal(load("again.nii"), pinned.labels)

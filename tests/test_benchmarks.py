"""The benchmarks run from a clone, the README's figures are theirs, and the weights keep their accuracy."""

import csv
import importlib
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scenes import save, twins

ROOT = Path(__file__).parents[1]
CASES = ROOT.parent / "shared" / "cases"


@pytest.fixture
def benchmarks(monkeypatch):
    """Imports one of their modules."""
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module


def run(script, *arguments):
    command = [sys.executable, ROOT / "benchmarks" / f"{script}.py", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize(("script", "measure"), [("strokes", "spread"), ("corrections", "after 10")])
def test_with_no_folder(script, measure, tmp_path):
    done = run(script, "--only", "ellipses", "-o", tmp_path / "figures.csv")
    assert (done.returncode, f"| {measure} |" in done.stdout) == (0, True), done.stderr
    rows = csv.DictReader((tmp_path / "figures.csv").read_text(encoding="utf-8-sig").splitlines())
    assert next(float(row["value"]) for row in rows if row["measure"] == measure) > 0.9


def test_with_a_users_folder(tmp_path, benchmarks):
    (tmp_path / "one").mkdir()
    image, truth = twins(0)
    save(tmp_path / "one" / "image.nii", image)
    save(tmp_path / "one" / "truth.nii", np.minimum(truth, 1))
    (tmp_path / "cases.csv").write_text("My cases\nCase;Family;Source\none;kidney;=our scanner\n")
    assert run("gestures", tmp_path, "-o", tmp_path / "figures.csv").returncode == 0
    found = benchmarks("figures").read_figures(tmp_path / "figures.csv")
    assert {(one.family, one.source) for one in found} == {("kidney", "'=our scanner")}
    assert [one.measure for one in found] == ["click", "5 clicks", "box", "lasso"]
    refused = run("gestures", tmp_path, "--only", "two")
    assert (refused.returncode, "no such case" in refused.stderr, "Traceback" in refused.stderr) == (2, True, False)


def test_a_table_averages_cases_and_then_families(benchmarks):
    figures = benchmarks("figures")
    rows = [
        figures.Figure("b", "", family, "", "", "t", "m", value)
        for family, value in zip("aab", (0, 0.2, 0.9), strict=True)
    ]
    assert figures.table(rows).splitlines()[-1] == "| t | 0.500 |"


def test_the_readmes_table_is_that_of_the_figures(benchmarks):
    figures = benchmarks("figures")
    means, readme = (
        figures.means(figures.read_figures(), "benchmark", "tool", "measure"),
        (ROOT / "README.md").read_text(),
    )
    columns = [("gestures", name) for name in ("click", "5 clicks", "box")]
    columns += [("strokes", name) for name in ("slice", "planes", "spread", "people")]
    for tool in ("napari-lscut", "GrowCut"):
        cells = re.search(rf"(?m)^\| {tool} \|(.*)\|$", readme)[1].split("|")
        known = [means.get((benchmark, tool, measure)) for benchmark, measure in columns]
        assert [cell.strip() for cell in cells] == ["" if value is None else f"{value:.2f}" for value in known]


@pytest.mark.skipif(not CASES.is_dir(), reason="the folder of labelled cases, ../shared/cases, is absent")
@pytest.mark.parametrize("name", ["brainweb-5mm", "acdc-001", "abdomen-ct", "breast-benign10"])
def test_the_weights_keep_their_accuracy_on_real_scans(name, benchmarks):
    recorded = benchmarks("figures").read_figures()
    recorded = {
        one.measure: one.value for one in recorded if (one[:2], one.tool) == (("strokes", name), "napari-lscut")
    }
    case = next(one for one in benchmarks("cases").cases_in(CASES) if one.name == name).load()
    for style, seeds in benchmarks("users").styles(case, 0):
        assert case.dice(case.segment(seeds).labels, seeds) > recorded[style] - 0.01

"""The docs' examples run, each page's in order in one folder."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from napari_lscut._support.settings import OPTIONS

ROOT = Path(__file__).parents[1]


def examples(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text())


def run_python(page):
    ended = subprocess.run([sys.executable, "-c", "\n".join(examples(page, "python"))], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    assert Path("labels.nii.gz").exists()


@pytest.mark.parametrize("page", ["usage.md", "cohorts.md", "experiments.md", "export.md"])
def test_commands(page, cli):
    cli("demo", "-o", ".")
    Path("cohort.csv").write_text("".join(examples(page, "csv")))
    for line in "".join(examples(page, "sh")).splitlines():
        assert cli(*shlex.split(line)[1:]).out


@pytest.mark.parametrize("page", ["usage.md", "corrections.md", "export.md"])
def test_python_examples(page, cli):
    cli("demo", "-o", ".")
    run_python(page)


def test_napari_examples(cli, display):
    run_python("tutorial.md")


def test_every_setting_is_described_and_every_link_leads_somewhere():
    assert [name for name in OPTIONS if f"`{name}`" not in (ROOT / "docs/usage.md").read_text()] == []
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"

"""The manual's examples run, each page's in order in a copy of the demo's folder."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from napari_lscut._support.settings import OPTIONS
from napari_lscut.cli.main import main

ROOT = Path(__file__).parents[1]
# BrainWeb's page has its own test, with a server.
PAGES = [page for page in sorted(ROOT.glob("docs/*/*.md")) if page.stem not in ("brainweb", "scripting")]


def examples(page, language):
    return "\n".join(re.findall(rf"(?ms)^```{language}\n(.*?)\n^```", page.read_text()))


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert main(["demo", "-o", str(folder)]) == 0
    return folder


@pytest.mark.xdist_group("manual")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page, "sh") or examples(page, "python")], ids=lambda page: page.stem
)
def test_examples(page, cli, demo):
    shutil.copytree(demo, ".", dirs_exist_ok=True)
    Path("cohort.csv").write_text(examples(page, "csv"))
    for line in examples(page, "sh").splitlines():
        assert cli(*shlex.split(line)[1:]).out
    if code := examples(page, "python"):
        exec(code, {})
        assert Path("labels.nii.gz").exists()


def test_the_scripted_session(cli, display):
    script = examples(ROOT / "docs/tutorials/scripting.md", "python")
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    assert Path("labels.nii.gz").exists()


def test_every_setting_is_described():
    assert [name for name in OPTIONS if f"`{name}`" not in (ROOT / "docs/reference/settings.md").read_text()] == []


def test_the_readmes_links_lead_somewhere():
    targets = re.findall(r"\]\((?!http)([^)#]+)", (ROOT / "README.md").read_text())
    assert (len(targets) > 5, [one for one in targets if not (ROOT / one).exists()]) == (True, [])


def test_no_picture_or_paragraph_restarts_a_list():
    """On the site, a block belongs to an item only if it is indented by four spaces."""
    assert [page.name for page in ROOT.glob("docs/**/*.md") if re.search(r"\n\n {1,3}\S", page.read_text())] == []

"""The examples in the public docstrings run, each name's in a folder of its own."""

import doctest
import inspect

import pytest

import napari_lscut as lscut


@pytest.mark.parametrize("name", lscut.__all__)
def test_examples(name, tmp_path, monkeypatch):
    if name == "segment_layers":
        pytest.importorskip("napari")
    monkeypatch.chdir(tmp_path)
    public, runner, report = getattr(lscut, name), doctest.DocTestRunner(verbose=False), []
    assert "Examples\n--------" in inspect.getdoc(public)
    for test in doctest.DocTestFinder().find(public, name):
        runner.run(test, out=report.append)
    assert not runner.failures, "".join(report)

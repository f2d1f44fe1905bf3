"""The contract that every data term passes."""

import re
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scenes import blocks, organs

import napari_lscut as lscut
from napari_lscut._support.progress import silent
from napari_lscut._support.settings import DATA_TERMS, OPTIONS
from napari_lscut.engine.setup.inputs import Inputs
from napari_lscut.engine.setup.scan import Scan
from napari_lscut.engine.setup.seeds import SparseSeeds
from napari_lscut.engine.solve.region import Region
from napari_lscut.model.prepare.strokes import without
from napari_lscut.model.terms.dense import DenseTerm
from napari_lscut.model.terms.protocol import CorrectingTerm, DataTerm, Fit
from napari_lscut.solver.energy import GridEnergy
from napari_lscut.solver.links import link_grid


def registered(monkeypatch, name, term):
    monkeypatch.setitem(sys.modules, f"napari_lscut.model.terms.{name}", SimpleNamespace(Term=term))
    monkeypatch.setitem(OPTIONS, "appearance", OPTIONS["appearance"]._replace(choices=("auto", *DATA_TERMS, name)))
    return name


@pytest.fixture(params=[*DATA_TERMS, "documented"])
def name(request, monkeypatch):
    """The last is the example in the docs."""
    if request.param in DATA_TERMS:
        return request.param
    page, module = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(), {}
    exec(re.search(r"(?ms)^```python\n(.*?)^```", page)[1], module)
    return registered(monkeypatch, request.param, module["Term"])


def test_a_term_segments_updates_previews_and_can_be_pinned(name):
    image, seeds, truth = blocks(noise=2)
    live = lscut.Segmenter(image, appearance=name)
    result = live.update(seeds)
    assert result.settings["appearance"] == name
    assert (result.labels == truth).mean() > 0.98
    # A sharp term is rightly certain of every voxel of so clean a scene.
    noisy = lscut.segment(*blocks(noise=15)[:2], appearance=name).uncertainty
    assert 0 <= noisy.min() < noisy.max() <= 1
    assert 0 <= result.uncertainty.min() <= result.uncertainty.max() <= 1
    assert list(result.solution.curves().by_label) == list(result.model.labels) == [1, 2, 3]
    assert np.array_equal(lscut.segment(image, seeds, **result.settings).labels, result.labels)
    seeds[0, 0, 5] = 3
    assert live.preview(seeds, 2, 5)[0, 0] == live.update(seeds).labels[0, 0, 5] == 3


def test_a_term_serves_a_mask_channels_and_a_picture(name):
    image, seeds, truth = blocks(noise=2)
    mask = np.indices(truth.shape).sum(axis=0) % 17 > 0
    assert (lscut.segment(image, seeds * mask, mask=mask, appearance=name).labels == truth * mask).mean() > 0.98
    both = np.stack([image, blocks(noise=3)[0]], axis=-1)
    assert (lscut.segment(both, seeds, appearance=name).labels == truth).mean() > 0.98
    flat = np.where(np.indices(truth.shape[:2])[0] % 4 == 0, truth[..., 5], 0)
    assert (lscut.segment(image[..., 5], flat, appearance=name).labels == truth[..., 5]).mean() > 0.98


@pytest.mark.parametrize("spoil", [np.transpose, lambda costs: costs[1:], lambda costs: costs * np.nan])
def test_costs_of_the_wrong_form_are_refused(spoil, monkeypatch):
    class Term(DenseTerm):
        def costs(self, painted):
            return spoil(np.ones((self.image.grid.count, len(painted))))

    with pytest.raises(ValueError, match="costs must return finite numbers of the shape"):
        lscut.segment(*blocks()[:2], appearance=registered(monkeypatch, "spoilt", Term))


def test_no_result_depends_on_the_calls_before_it(name):
    image, seeds, _ = organs()
    scan = Scan(Inputs.of(image, {"appearance": name}), seeds.shape)
    region, more, plane = Region.overview(scan), seeds.copy(), np.s_[:, :, 16:17]
    more[11:18, 41:43, 16] = 2
    first, second = (scan.read(SparseSeeds.of(one)) for one in (seeds, more))
    stroke, sample = without(second, first)[2].voxels, np.flatnonzero(np.indices(seeds.shape)[2] == 16)
    before = lscut.segment(image, seeds).labels.ravel()

    def results(*, disturbed):
        term = region.new_term(first, scan.settings, silent)

        def after_others(value):
            if disturbed:
                term.preview(term.fit(second), first, plane)
                term.quick_fit(first)
            return value

        fit = after_others(term).fit(first)
        fits = [fit, after_others(term).preview(fit, second, plane), after_others(term).fit(second)]
        found = [one.energy.data_costs(sample) for one in fits]
        if isinstance(term, CorrectingTerm):
            found.append(after_others(term).relabelling_odds(second, 2, stroke, before))
        return found

    assert all(map(np.array_equal, results(disturbed=False), results(disturbed=True)))


class NearestMean(DataTerm):
    def __init__(self, image, painted, settings, progress):
        self.image, self.settings = image, settings

    def fit(self, painted):
        pixels, grid = self.image.pixels, self.image.grid
        table = np.abs(pixels - [pixels[strokes.voxels].mean() for strokes in painted.values()]).astype(np.float32)
        rows, links = np.arange(len(table), dtype=np.int32), link_grid(grid.inside, self.image.offsets, grid.spacing)
        energy = GridEnergy(table, rows, 0 * table[:1], 0 * rows, links.steps, links.weights, np.zeros((1, 3, 3)))
        return Fit(energy, painted, self.settings, None, None, None, thorough=True)


def test_a_new_term_needs_only_a_module_and_its_name(monkeypatch):
    registered(monkeypatch, "nearest", NearestMean)
    image, seeds, _ = blocks(noise=30)
    nearest = 1 + np.abs(image[..., None] - [image[seeds == label].mean() for label in (1, 2, 3)]).argmin(axis=-1)
    assert np.array_equal(lscut.segment(image, seeds, appearance="nearest").labels, np.where(seeds, seeds, nearest))

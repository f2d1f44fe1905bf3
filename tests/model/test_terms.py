"""The contract that every data term passes."""

import sys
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
from napari_lscut.model.terms.protocol import CorrectingTerm, DataTerm, Fit
from napari_lscut.solver.energy import GridEnergy
from napari_lscut.solver.links import link_grid


@pytest.mark.parametrize("name", DATA_TERMS)
def test_a_term_segments_updates_previews_and_can_be_pinned(name):
    image, seeds, truth = blocks(noise=2)
    live = lscut.Segmenter(image, appearance=name)
    result = live.update(seeds)
    assert result.settings["appearance"] == name
    assert (result.labels == truth).mean() > 0.98
    assert 0 <= result.uncertainty.min() < result.uncertainty.max() <= 1
    assert list(result.solution.curves().by_label) == list(result.model.labels) == [1, 2, 3]
    assert np.array_equal(lscut.segment(image, seeds, **result.settings).labels, result.labels)
    seeds[0, 0, 5] = 3
    assert live.preview(seeds, 2, 5)[0, 0] == live.update(seeds).labels[0, 0, 5] == 3


@pytest.mark.parametrize("name", DATA_TERMS)
def test_no_result_depends_on_the_calls_before_it(name):
    image, seeds, _ = organs()
    scan = Scan(Inputs.of(image, {"appearance": name}), seeds.shape)
    region, more, plane = Region.overview(scan), seeds.copy(), np.s_[:, :, 16:17]
    more[11:18, 41:43, 16] = 2
    first, second = (scan.read(SparseSeeds.of(one)) for one in (seeds, more))
    stroke, sample = without(second, first)[2].voxels, np.flatnonzero(np.indices(seeds.shape)[2] == 16)
    before = (lscut.segment(image, seeds).labels.ravel() - 1).astype(np.int16)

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
            fit = after_others(term).fit_for_correction(second, quick=False)
            found.append(after_others(term).relabelling_odds(fit, 1, stroke, before))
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
    monkeypatch.setitem(sys.modules, "napari_lscut.model.terms.nearest", SimpleNamespace(Term=NearestMean))
    monkeypatch.setitem(OPTIONS, "appearance", OPTIONS["appearance"]._replace(choices=("auto", "nearest")))
    image, seeds, _ = blocks(noise=30)
    nearest = 1 + np.abs(image[..., None] - [image[seeds == label].mean() for label in (1, 2, 3)]).argmin(axis=-1)
    assert np.array_equal(lscut.segment(image, seeds, appearance="nearest").labels, np.where(seeds, seeds, nearest))

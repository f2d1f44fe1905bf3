"""What the prompts say of each label. It is worked out when a feature first asks, and the labels are the first axis."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from napari_lscut.model.network.lattice import fit_lattice
from napari_lscut.model.network.layout import Cloud, Layout, lengths
from napari_lscut.model.network.operators import Sparse, best_rivals, margins, multiply
from napari_lscut.model.network.prompts import Prompts, thinned
from napari_lscut.model.network.pyramid import link_nodes
from napari_lscut.model.network.spreading import Anchors, travel, walk
from napari_lscut.model.network.voxels.likelihood import Likelihood
from napari_lscut.model.network.voxels.views import BinnedView

_MOST_COUNTED = 20_000
# In logs of a path's length: the most that counts, and a label's margin on an island where it has no gesture.
_FARTHEST, _OUT_OF_REACH = np.float32(8), 0.7


class Evidence:
    """Arrays are (labels, nodes), unless they say otherwise."""

    def __init__(self, prompts: Prompts, most_nodes: float) -> None:
        self.prompts, self.grid, self.layout = prompts, prompts.grid, Layout(prompts.grid, prompts.sources.values())
        self.lattice = lattice = fit_lattice(prompts, self.layout, most_nodes)
        live = self.grid.inside.ravel().take(lattice.probes).astype(np.float32)
        self.inside = live @ np.full(live.shape[1], 1 / live.shape[1], np.float32)
        self._shares = live / np.maximum(live.shape[1] * self.inside, 1)[:, None]
        self.views = [Appearance(*one, self) for one in zip(prompts.views.binned, prompts.likelihoods, strict=True)]
        self.blurred, self.surroundings = self.views[1:]
        self.cells = self.averaging(prompts.views.paths.code, prompts.views.paths.cells)
        # Each node's mean of the blurred view, in a typical label's deviations.
        self.unit = np.float32(np.linalg.norm(self.blurred.likelihood.unit))
        self.values = multiply(self.blurred.averaging, self.blurred.view.value[None] / self.unit)[0]
        self.links = link_nodes(lattice.centres, self.values, self.inside)
        # +1 for the label of the newest gesture, and −1 for those that it contradicts.
        newest = prompts.newest and prompts.newest.label
        self.sign = self.by_label(lambda label: (label == newest) - (label in prompts.losers))

    def by_label(self, function: Any) -> np.ndarray:
        return np.array([function(label) for label in self.prompts.labels], np.float32)

    def averaging(self, code: np.ndarray, width: int) -> Sparse:
        """From a table, in which each voxel has the row that its `code` names, to the nodes' means."""
        return Sparse(code.take(self.lattice.probes).astype(np.int32), self._shares, width)

    def mean(self, by_probe: np.ndarray) -> np.ndarray:
        return np.einsum("...np,np->...n", by_probe.astype(np.float32), self._shares)

    def variation(self) -> np.ndarray:
        """(nodes): the deviation of the blurred view within each."""
        squares = multiply(self.blurred.averaging, (self.blurred.view.value[None] / self.unit) ** 2)[0]
        return np.sqrt(np.maximum(squares - self.values**2, 0).sum(axis=1))

    @cached_property
    def path_logs(self) -> np.ndarray:
        """(kinds, labels, cells)"""
        return self.prompts.views.paths.logs(self.prompts.sources)

    def path_margin(self, kind: int) -> np.ndarray:
        """(labels, cells): it grows with how many times farther the nearest rival's gestures are."""
        logs = self.path_logs[kind]
        with np.errstate(invalid="ignore"):
            margin = margins(-logs)
        if logs.max() == np.inf:
            margin = np.nan_to_num(margin, posinf=_OUT_OF_REACH, neginf=-_OUT_OF_REACH)
        return 4 * margin / (2 + np.abs(margin))

    @cached_property
    def path_gaps(self) -> np.ndarray:
        """(kinds, labels): the log of how far the nearest rival's gestures are, as a rule."""
        cells = [self.prompts.views.paths.code[thinned(one.voxels, 500)] for one in self.layout.clouds]
        between = np.stack([np.median(np.minimum(self.path_logs[..., one], _FARTHEST), axis=2) for one in cells])
        np.einsum("lkl->lk", between)[:] = np.inf
        return between.min(axis=0)

    def path_in_gaps(self, kind: int) -> np.ndarray:
        logs = multiply(self.cells, np.minimum(self.path_logs[kind, ..., None], _FARTHEST))[..., 0]
        return logs - self.path_gaps[kind, :, None]

    @cached_property
    def anchors(self) -> list[Anchors]:
        return [Anchors(cloud, self.lattice) for cloud in self.layout.clouds]

    @cached_property
    def anchored(self) -> np.ndarray:
        return np.stack([one.marked for one in self.anchors])

    @cached_property
    def distance(self) -> np.ndarray:
        """From the nearest of its sources, and at least a part of the node's side."""
        return np.stack([one.distance for one in self.anchors]) + self.lattice.side / 3

    @cached_property
    def rival_distance(self) -> np.ndarray:
        return -best_rivals(-self.distance)

    def clearance(self) -> np.ndarray:
        """(labels, 1): how far its sources lie from the others', as a rule."""
        return (self.rival_distance * self.anchored).sum(axis=1, keepdims=True) / self.anchored.sum(axis=1)[:, None]

    def alignment(self) -> np.ndarray:
        """The cosine between the ways to its own sources and to the nearest rival's, which is −1 between them."""
        first = self.distance.argmin(axis=0)
        is_first = np.arange(len(self.anchors))[:, None] == first
        second, nodes = np.where(is_first, np.inf, self.distance).argmin(axis=0), np.arange(len(first))
        ways = np.stack([one.ways for one in self.anchors], axis=1) / self.distance
        with_first, with_second = (np.einsum("aln,an->ln", ways, ways[:, one, nodes]) for one in (first, second))
        return np.where(is_first, with_second, with_first)

    @cached_property
    def local_contrast(self) -> np.ndarray:
        """The log of how far a node's intensity is from that of the nearest of its sources."""
        view, pairs = self.blurred.view, zip(self.anchors, self.layout.clouds, strict=True)
        nearest = [one.nearest_means(view.value[view.code[cloud.voxels]] / self.unit) for one, cloud in pairs]
        return np.log1p(np.stack([lengths(one - self.values.T) for one in nearest]))

    def walker(self) -> np.ndarray:
        held, volumes = self.anchored.any(axis=0), (self.lattice.widths / np.float32(self.grid.finest)).prod(axis=0)
        guess = np.where(held, self.anchored, (self.lattice.side / self.distance) ** 2)
        chance = walk(self.links, volumes, np.asarray(held), guess / guess.sum(axis=0))
        return np.log((chance + 0.02) / (1.02 - chance))

    @cached_property
    def travel(self) -> np.ndarray:
        """As a log. A step is cheap where the image looks like the label."""
        odds = multiply(self.blurred.averaging, self.blurred.against_rivals[..., None])[..., 0]
        tolls = 0.02 + 1 / (1 + np.exp(2 * odds + 1))
        return np.log(travel(self.links, tolls, self.anchored) + np.float32(0.02 * self.layout.gaps.mean()))

    def marked(self, voxels: np.ndarray) -> np.ndarray:
        """(nodes)"""
        return np.bincount(self.lattice.nodes_of(thinned(voxels, _MOST_COUNTED)), minlength=len(self.inside)) > 0

    @cached_property
    def last(self) -> np.ndarray:
        """(labels, nodes, probes)"""
        assert self.prompts.last is not None
        there = self.prompts.last.take(self.lattice.probes)
        return np.stack([there == label for label in self.prompts.labels]) & (self._shares > 0)

    @cached_property
    def last_share(self) -> np.ndarray:
        return self.mean(self.last)

    @cached_property
    def last_samples(self) -> list[np.ndarray]:
        """By label, voxels of the last result, or else its sources."""
        probed = (thinned(self.lattice.probes[own], _MOST_COUNTED) for own in self.last)
        return [one if len(one) else cloud.voxels for one, cloud in zip(probed, self.layout.clouds, strict=True)]

    def prior(self, label: int) -> np.ndarray:
        odds = self.prompts.priors.get(label)
        return np.zeros_like(self.inside) if odds is None else self.mean(odds.take(self.lattice.probes).clip(-8, 8))

    @cached_property
    def newest(self) -> Cloud:
        assert self.prompts.newest
        return Cloud(self.grid, self.prompts.newest.voxels)

    @cached_property
    def newest_anchors(self) -> Anchors:
        return Anchors(self.newest, self.lattice)

    @cached_property
    def newest_travel(self) -> np.ndarray:
        """(2, nodes), as logs: within the labels that it contradicts, and within what of them looks like it."""
        losing = self.last[self.sign < 0].any(axis=0)
        alike = self.blurred.newest_odds.take(self.blurred.averaging.columns) > 0
        tolls = 1.03 - np.sqrt(self.mean(np.stack([losing, losing & alike]))).clip(0, 1)
        ways = travel(self.links, tolls, np.stack([self.newest_anchors.marked] * 2))
        return np.log(ways / np.float32(self.newest.radius + self.lattice.side.min()) + 0.1)

    @cached_property
    def outlined(self) -> np.ndarray:
        """(2, labels, nodes), in radii of the nearest slice's outline: the depth within it, as if it went on through
        the slices, and the nearness to that slice."""
        lattice, found = self.lattice, np.zeros((2, len(self.prompts.labels), *self.lattice.shape), np.float32)
        voxels = [np.rint(lattice.voxel_at(axis, np.arange(n))).astype(int) for axis, n in enumerate(lattice.shape)]
        for position, own in enumerate(self.prompts.painted.values()):
            gaps = np.full(lattice.shape, np.inf)
            for outline in own.outlines:
                area, spacing, radius = outline.area, self.grid.spacing, outline.radius
                depth = ndimage.distance_transform_edt(area, spacing) - ndimage.distance_transform_edt(~area, spacing)
                depth = depth[np.ix_(*(at.clip(0, n - 1) for at, n in zip(voxels, area.shape, strict=True)))]
                gap = np.abs(np.ix_(*lattice.centres)[outline.axis] - outline.index * spacing[outline.axis]) / radius
                np.copyto(found[0, position], np.arcsinh(2 * depth / radius), where=gap < gaps)
                gaps = np.minimum(gaps, gap)
                found[1, position] = 2 - np.arcsinh(2 * gaps)
        return found.reshape(*found.shape[:2], -1)


class Appearance:
    """How the bins of one view look. Arrays are (labels, bins)."""

    def __init__(self, view: BinnedView, likelihood: Likelihood, at: Evidence) -> None:
        self.view, self.likelihood, self._at = view, likelihood, at
        self.averaging = at.averaging(view.code, len(view.share))

    @cached_property
    def against_rivals(self) -> np.ndarray:
        return squeezed(margins(self.likelihood.logs))

    @cached_property
    def against_image(self) -> np.ndarray:
        return squeezed(self.likelihood.logs - self.likelihood.image_logs)

    def nearer_peak(self) -> np.ndarray:
        own, rival = self.likelihood.distances, -best_rivals(-self.likelihood.distances)
        return 2 * (rival - own) / (rival + own + 0.5)

    def contrast(self) -> np.ndarray:
        """Of the first component, from the label's peak."""
        likelihood = self.likelihood
        unit = 0.7 * np.maximum(likelihood.deviations[:, :1], self._at.prompts.views.noise)
        return squeezed((self.view.value[:, 0] - likelihood.peaks[:, :1]) / unit)

    def in_last_result(self) -> np.ndarray:
        return squeezed(margins(Likelihood(self.view, [self.view.code[one] for one in self._at.last_samples]).logs))

    @cached_property
    def newest_odds(self) -> np.ndarray:
        """(bins): of the newest gesture, against the labels that it contradicts."""
        at, code = self._at, self.view.code
        if not at.prompts.losers:
            return np.zeros(len(self.view.share), np.float32)
        losing = np.concatenate([one for one, sign in zip(at.last_samples, at.sign, strict=True) if sign < 0])
        around = at.grid.shifted(at.newest.voxels, at.grid.near).ravel() if at.newest.count == 1 else at.newest.voxels
        return squeezed(np.subtract(*Likelihood(self.view, [code[around[around >= 0]], code[losing]]).logs))

    def by_node(self, component: int) -> np.ndarray:
        """(nodes): the mean of the view's own value."""
        return multiply(self.averaging, self.view.value[None, :, component, None]).ravel()

    def on_own_examples(self, values: np.ndarray) -> np.ndarray:
        """(labels)"""
        return (self.likelihood.shares * values).sum(axis=1)


def squeezed(values: np.ndarray) -> np.ndarray:
    return np.arcsinh(values.astype(np.float32) / 1.5).clip(-3, 3)

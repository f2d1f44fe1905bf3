"""From an image and its strokes to the network's inputs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_lscut._support.compiled import side_by_side
from napari_lscut.model.learned.image_features.likelihood import Likelihood, measure_likelihood, rivals
from napari_lscut.model.learned.image_features.paths import Paths
from napari_lscut.model.learned.image_features.views import BinnedView
from napari_lscut.model.learned.nodes import flows
from napari_lscut.model.learned.nodes.lattice import MOST_NODES, Lattice, fit_lattice
from napari_lscut.model.learned.nodes.layout import Layout, position_features
from napari_lscut.model.learned.nodes.pyramid import PyramidLevel
from napari_lscut.model.learned.nodes.summary import Nodes, Probes
from napari_lscut.model.learned.voxel_features import VoxelFeatures
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.strokes import Strokes

_MOST_STATES = 300_000
LIMIT = 3.9
_NOVEL = np.log1p(5**2) / 2
_MOST_NOVEL = 0.1


class NetworkInputs(NamedTuple):
    """Features by node and label, by node alone and by label alone. Label `l` has strokes where `painted[:, l]`."""

    by_both: np.ndarray
    by_node: np.ndarray
    by_label: np.ndarray
    painted: np.ndarray
    pyramid: list[PyramidLevel]


class Evidence(NamedTuple):
    """`novel` marks the bins of the blurred view that look like no label, unless they fill much of the scan."""

    inputs: NetworkInputs
    features: VoxelFeatures
    lattice: Lattice
    novel: np.ndarray


def gather_evidence(
    grid: Grid, views: Sequence[BinnedView], paths: Paths, labels: Sequence[Strokes], most_nodes: float | None = None
) -> Evidence:
    margins = paths.margins(labels)
    likelihood = [
        measure_likelihood(view, [strokes.voxels for strokes in labels], pure=view is views[0]) for view in views
    ]
    features = VoxelFeatures(
        tuple(v.code for v in views), tuple(one.features for one in likelihood), paths.cells.parent, margins
    )
    layout = Layout(grid, labels)
    most = most_nodes or min(MOST_NODES[2 if min(grid.shape) == 1 else 3], _MOST_STATES / len(labels))
    lattice = fit_lattice(grid, layout.centres, layout.reaches, most)

    nodes = Nodes(lattice, views, likelihood[1].unit)
    probes, values, links, sizes, side = nodes.probes, nodes.values, nodes.links, nodes.sizes, nodes.side
    appearance, placed = side_by_side(
        lambda: _appearance_features(features, likelihood, paths, labels, probes),
        lambda: position_features(layout, lattice, side),
    )
    places, anchors, painted, near = placed
    own_values = [views[1].value[views[1].code[strokes.voxels]] / likelihood[1].unit for strokes in labels]
    unlike = np.stack(
        [
            np.linalg.norm(values - anchor.nearest_mean(own), axis=1)
            for anchor, own in zip(anchors, own_values, strict=True)
        ],
        axis=1,
    )
    held = np.asarray(painted.any(axis=1))
    guess = np.where(held[:, None], painted, (side[:, None] / (near + side[:, None] / 4)) ** 2)
    tolls = (0.02 + 1 / (1 + np.exp(2 * appearance.features[..., 3] + 1))).astype(np.float32)
    chance, ways = side_by_side(
        lambda: flows.walk(links, sizes, held, guess / guess.sum(axis=1, keepdims=True)).clip(0, 1),
        lambda: np.log(flows.travel(links, tolls, painted) + 0.02 * layout.gaps.mean()).astype(np.float32),
    )
    spread = [
        np.log((chance + 0.02) / (1.02 - chance)) / 1.5,
        (ways - np.log(layout.gaps)) / 1.5,
        (-rivals(-ways) - ways) / 1.5,
        np.log1p(unlike),
        np.log1p(-rivals(-unlike)) - np.log1p(unlike),
        2.0 * painted,
    ]
    by_both = np.concatenate([appearance.features, places, np.stack(spread, axis=2)], axis=2, dtype=np.float32)
    facts = np.column_stack([*(one.facts for one in likelihood), appearance.gaps / 2, layout.facts()])
    parts = (by_both, nodes.features(layout.gaps.mean()), facts)
    by_both, by_node, by_label = (np.clip(part, -LIMIT, LIMIT, dtype=np.float32) for part in parts)
    novel = likelihood[1].novelty.min(axis=1) > _NOVEL
    novel &= views[1].share[novel].sum() < _MOST_NOVEL
    return Evidence(NetworkInputs(by_both, by_node, by_label, painted, nodes.pyramid()), features, lattice, novel)


class _AppearanceFeatures(NamedTuple):
    features: np.ndarray
    gaps: np.ndarray


def _appearance_features(
    features: VoxelFeatures, likelihood: Sequence[Likelihood], paths: Paths, labels: Sequence[Strokes], probes: Probes
) -> _AppearanceFeatures:
    """The voxels' features summed up by node, and by label and kind of path how far the rivals' strokes lie."""
    voxels = probes.voxels.ravel()
    fine = features.at(voxels)
    means = probes.mean(fine)
    wins = probes.mean(fine[..., 1::3] > 0)
    between = np.array([np.median(paths.logs[:, :, features.cell[strokes.examples]], axis=2) for strokes in labels])
    between[np.arange(len(labels)), np.arange(len(labels))] = np.inf
    gaps = np.minimum(between.min(axis=0), 8)
    far = probes.mean(np.minimum(paths.logs[:, :, features.cell[voxels]], 9).transpose(2, 0, 1)) - gaps
    novel = [probes.mean(likelihood[view].novelty[features.codes[view][voxels]]) - 1 for view in (1, 2)]
    return _AppearanceFeatures(
        np.concatenate([means[..., 1:], 2 * wins - 1, far, np.stack(novel, axis=2)], axis=2), gaps
    )

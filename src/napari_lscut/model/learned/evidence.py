"""From an image and its strokes to all that the network is shown."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_lscut._support.compiled import side_by_side
from napari_lscut.model.learned.nodes import flows
from napari_lscut.model.learned.nodes.lattice import MOST_NODES, Lattice, fit_lattice
from napari_lscut.model.learned.nodes.layout import Layout, place_cues
from napari_lscut.model.learned.nodes.pyramid import Level
from napari_lscut.model.learned.nodes.summary import Nodes, Probes
from napari_lscut.model.learned.sight.likeness import Likeness, measure_likeness, rivals
from napari_lscut.model.learned.sight.paths import Paths
from napari_lscut.model.learned.sight.views import View
from napari_lscut.model.learned.voxel_cues import VoxelCues
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.strokes import Strokes

_MOST_STATES = 300_000
LIMIT = 3.9
_STRANGE = np.log1p(5**2) / 2
_MOST_STRANGE = 0.1


class Shown(NamedTuple):
    """Cues by node and label, by node alone and by label alone. Label `l` has strokes where `painted[:, l]`."""

    by_both: np.ndarray
    by_node: np.ndarray
    by_label: np.ndarray
    painted: np.ndarray
    pyramid: list[Level]


class Evidence(NamedTuple):
    """`strange` marks the bins of the blurred view that look like no label, unless they fill much of the scan."""

    shown: Shown
    cues: VoxelCues
    lattice: Lattice
    strange: np.ndarray


def gather_evidence(
    grid: Grid, views: Sequence[View], paths: Paths, labels: Sequence[Strokes], most_nodes: float | None = None
) -> Evidence:
    leads = paths.leads(labels)
    likeness = [measure_likeness(view, [strokes.voxels for strokes in labels], pure=view is views[0]) for view in views]
    cues = VoxelCues(tuple(v.code for v in views), tuple(one.cues for one in likeness), paths.cells.parent, leads)
    layout = Layout(grid, labels)
    most = most_nodes or min(MOST_NODES[2 if min(grid.shape) == 1 else 3], _MOST_STATES / len(labels))
    lattice = fit_lattice(grid, layout.centres, layout.reaches, most)

    nodes = Nodes(lattice, views, likeness[1].unit)
    probes, values, links, sizes, side = nodes.probes, nodes.values, nodes.links, nodes.sizes, nodes.side
    looks, placed = side_by_side(
        lambda: _look_cues(cues, likeness, paths, labels, probes), lambda: place_cues(layout, lattice, side)
    )
    places, anchors, painted, near = placed
    own_values = [views[1].value[views[1].code[strokes.voxels]] / likeness[1].unit for strokes in labels]
    unlike = np.stack(
        [
            np.linalg.norm(values - anchor.nearest_mean(own), axis=1)
            for anchor, own in zip(anchors, own_values, strict=True)
        ],
        axis=1,
    )
    held = np.asarray(painted.any(axis=1))
    guess = np.where(held[:, None], painted, (side[:, None] / (near + side[:, None] / 4)) ** 2)
    tolls = (0.02 + 1 / (1 + np.exp(2 * looks.cues[..., 3] + 1))).astype(np.float32)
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
    by_both = np.concatenate([looks.cues, places, np.stack(spread, axis=2)], axis=2, dtype=np.float32)
    facts = np.column_stack([*(one.facts for one in likeness), looks.gaps / 2, layout.facts()])
    parts = (by_both, nodes.cues(layout.gaps.mean()), facts)
    by_both, by_node, by_label = (np.clip(part, -LIMIT, LIMIT, dtype=np.float32) for part in parts)
    strange = likeness[1].strangeness.min(axis=1) > _STRANGE
    strange &= views[1].share[strange].sum() < _MOST_STRANGE
    return Evidence(Shown(by_both, by_node, by_label, painted, nodes.pyramid()), cues, lattice, strange)


class _Looks(NamedTuple):
    cues: np.ndarray
    gaps: np.ndarray


def _look_cues(
    cues: VoxelCues, likeness: Sequence[Likeness], paths: Paths, labels: Sequence[Strokes], probes: Probes
) -> _Looks:
    """The voxels' cues summed up by node, and by label and kind of path how far the rivals' strokes lie."""
    voxels = probes.voxels.ravel()
    fine = cues.at(voxels)
    means = probes.mean(fine)
    wins = probes.mean(fine[..., 1::3] > 0)
    between = np.array([np.median(paths.logs[:, :, cues.cell[strokes.examples]], axis=2) for strokes in labels])
    between[np.arange(len(labels)), np.arange(len(labels))] = np.inf
    gaps = np.minimum(between.min(axis=0), 8)
    far = probes.mean(np.minimum(paths.logs[:, :, cues.cell[voxels]], 9).transpose(2, 0, 1)) - gaps
    strange = [probes.mean(likeness[view].strangeness[cues.codes[view][voxels]]) - 1 for view in (1, 2)]
    return _Looks(np.concatenate([means[..., 1:], 2 * wins - 1, far, np.stack(strange, axis=2)], axis=2), gaps)

"""From an image and its strokes to all that the network is shown."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_lscut._support.compiled import side_by_side
from napari_lscut.model.learned import flows
from napari_lscut.model.learned.lattice import MOST_NODES, Lattice, fit_lattice
from napari_lscut.model.learned.layout import Layout, node_places, place_cues
from napari_lscut.model.learned.likeness import Likeness, measure_likeness, rivals
from napari_lscut.model.learned.paths import Paths
from napari_lscut.model.learned.pyramid import Level, Links, build_pyramid, link_nodes
from napari_lscut.model.learned.views import View
from napari_lscut.model.learned.voxel_cues import VoxelCues
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.strokes import Strokes

_MOST_STATES = 300_000
LIMIT = 3.9


class Shown(NamedTuple):
    """Cues by node and label, by node alone and by label alone. Label `l` has strokes where `painted[:, l]`."""

    by_both: np.ndarray
    by_node: np.ndarray
    by_label: np.ndarray
    painted: np.ndarray
    pyramid: list[Level]


class Probes(NamedTuple):
    """(nodes, probes): voxels that stand for each node, and their weights, which are 0 outside the mask."""

    voxels: np.ndarray
    weight: np.ndarray

    def mean(self, values: np.ndarray) -> np.ndarray:
        """By node, of `values` with a row for each voxel."""
        rows = values.astype(np.float32, copy=False).reshape(*self.voxels.shape, -1)
        return (self.weight[:, None] @ rows).reshape(len(rows), *values.shape[1:])


class Evidence(NamedTuple):
    shown: Shown
    cues: VoxelCues
    lattice: Lattice
    probes: Probes
    links: Links


def gather_evidence(
    grid: Grid, views: Sequence[View], paths: Paths, labels: Sequence[Strokes], most_nodes: float | None = None
) -> Evidence:
    leads = paths.leads(labels)
    likeness = [measure_likeness(view, [strokes.voxels for strokes in labels], pure=view is views[0]) for view in views]
    cues = VoxelCues(tuple(v.code for v in views), tuple(one.cues for one in likeness), paths.cells.parent, leads)
    layout = Layout(grid, labels)
    most = most_nodes or min(MOST_NODES[2 if min(grid.shape) == 1 else 3], _MOST_STATES / len(labels))
    lattice = fit_lattice(grid, layout.centres, layout.reaches, most)

    voxels = lattice.probes()
    live = grid.inside.ravel()[voxels].astype(np.float32)
    probes = Probes(voxels, live / np.maximum(live.sum(axis=1, keepdims=True), 1))
    blurred = views[1].value[views[1].code[voxels.ravel()]] / np.float32(likeness[1].unit)
    values, inside = probes.mean(blurred), live.mean(axis=1)
    centres = lattice.centres()
    links = link_nodes(centres, values, inside)
    sizes = node_places(lattice.widths())[:, layout.long].prod(axis=1)
    side = sizes ** (1 / max(layout.long.sum(), 1))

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
    variance = np.maximum(probes.mean(blurred**2) - values**2, 0).sum(axis=1)
    rough = probes.mean(views[2].value[views[2].code[voxels.ravel()], 2] - np.log(likeness[1].unit))
    by_node = [
        2 * inside - 1,
        np.log(side / grid.finest) - 1,
        np.log(side / layout.gaps.mean()) + 1,
        np.log1p(np.sqrt(variance)),
        np.log1p(links.change.max(axis=1)),
        rough / 2,
    ]
    facts = np.column_stack([*(one.facts for one in likeness), looks.gaps / 2, layout.facts()])
    limited = (np.clip(part, -LIMIT, LIMIT, dtype=np.float32) for part in (by_both, np.stack(by_node, axis=1), facts))
    shown = Shown(*limited, painted, build_pyramid(links, centres, values, inside))  # type: ignore[call-arg]
    return Evidence(shown, cues, lattice, probes, links)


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

"""The correction network's inputs for one stroke, from which it says which voxels should take the stroke's label."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_lscut.model.learned.correction_features import CorrectionFeatures
from napari_lscut.model.learned.evidence import LIMIT, NetworkInputs
from napari_lscut.model.learned.image_features.extraction import ImageFeatures
from napari_lscut.model.learned.image_features.likelihood import measure_likelihood
from napari_lscut.model.learned.nodes import flows
from napari_lscut.model.learned.nodes.lattice import Lattice, fit_lattice
from napari_lscut.model.learned.nodes.layout import lengths, node_places, ways_to
from napari_lscut.model.learned.nodes.summary import Nodes
from napari_lscut.model.packed_costs import Costs
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.strokes import Strokes

_MOST_NODES = {3: 9000, 2: 6500}
_LEAST_COVER = 0.05


class Correction(NamedTuple):
    """The new `voxels` of the strokes at position `label`. `before` is the labelling that some of them contradict."""

    label: int
    voxels: np.ndarray
    before: np.ndarray


class CorrectionInputs(NamedTuple):
    inputs: NetworkInputs
    features: CorrectionFeatures
    lattice: Lattice


def correction_inputs(
    image_features: ImageFeatures,
    labels: Sequence[Strokes],
    margins: np.ndarray,
    costs: Costs,
    correction: Correction,
    most_nodes: float | None = None,
) -> CorrectionInputs:
    """`margins` and `costs` are those of all the strokes, the new ones too, for which the paths were last measured."""
    label, voxels, before = correction
    grid, views = labels[0].grid, image_features.views
    wrong = voxels[before[voxels] != label]
    earlier = np.setdiff1d(labels[label].voxels, voxels, assume_unique=True)
    covers = np.bincount(before[wrong].clip(0), minlength=len(labels)) / len(wrong)
    covered = np.append(covers > _LEAST_COVER, False)  # the last entry answers for voxels with no label

    centre, spread = _moments(grid, wrong)
    radius = float(np.sqrt(np.trace(spread)))
    whole_centre, whole_spread = _moments(grid, labels[label].voxels)
    reaches = [np.sqrt(spread.diagonal() + (1.7 * radius + 2 * grid.finest) ** 2)] * 2
    reaches.append(np.sqrt(whole_spread.diagonal() + np.trace(whole_spread)))
    most = most_nodes or _MOST_NODES[2 if min(grid.shape) == 1 else 3]
    lattice = fit_lattice(grid, np.array([centre, centre, whole_centre]), np.array(reaches), most)

    probed = lattice.probes().ravel()
    there = before[probed]
    others = np.concatenate([probed[covered[there]], wrong[:1]])
    likelihood = [measure_likelihood(view, [wrong, others]) for view in views]
    features = CorrectionFeatures(
        tuple(view.code for view in views),
        tuple(np.ascontiguousarray(one.features[:, 0]) for one in likelihood),
        image_features.paths.cells.parent,
        np.ascontiguousarray(margins[:, label]),
        image_features.paths.gains(label, earlier),
        costs,
        before.reshape(grid.shape),
        covered,
        label,
    )
    nodes = Nodes(lattice, views, likelihood[1].unit)
    probes, side, fine = nodes.probes, nodes.side, features.at(probed)
    is_open, is_own, is_covered = (there >= 0) & (there != label), there == label, covered[there]
    wanted, alike = is_open & (fine[:, 1] > 0), is_covered & (fine[:, 9] > 0)
    dropped = is_own & (fine[:, 2] < 0)
    shares = probes.mean(np.column_stack([is_own, is_covered, wanted, wanted & is_covered, alike, dropped]))
    means = probes.mean(fine[:, 1:] * is_open[:, None]) / np.maximum(probes.mean(is_open), 0.2)[:, None]

    places = node_places(lattice.centres())
    rival_voxels = np.concatenate([strokes.voxels for position, strokes in enumerate(labels) if position != label])
    marks, distances = np.zeros((len(places), 3), bool), []
    for column, some in enumerate((wrong, rival_voxels, earlier)):
        if len(some):
            ways, marked, _ = ways_to(grid.positions(some), lattice, places)
            marks[marked, column] = True
        distances.append(np.log((lengths(ways) if len(some) else 50 * radius) + side / 3))
    tolls = (1.03 - np.sqrt(shares[:, [1, 3, 4]]).clip(0, 1)).astype(np.float32)
    travel = np.log(flows.travel(nodes.links, tolls, np.repeat(marks[:, :1], 3, axis=1)) / radius + 0.05)
    by_place = [
        distances[0] - np.log(radius),
        distances[0] - np.log(side),
        distances[1] - distances[0],
        distances[2] - distances[0],
        np.log(lengths(places - centre) / radius + 0.3),
        probes.mean(likelihood[1].novelty[views[1].code[probed], 0]) - 1,
    ]
    by_both = np.column_stack([means, 2 * np.sqrt(shares), 2.0 * marks, travel, *by_place])

    sampled, long = before[grid.sample], np.array(grid.shape) > 1
    sizes = np.log((np.array([(sampled == label).sum(), covered[sampled].sum()]) + 0.5) * grid.count / len(sampled))
    facts = [
        *np.concatenate([one.facts[0] for one in likelihood]),
        *features.at(wrong[:: 1 + len(wrong) // 3000])[:, [1, 2, 4, 12]].mean(axis=0),
        *((sizes - np.log(len(wrong))) / 2 - 2),
        np.log(len(wrong)) / 2 - 2,
        np.log(radius / grid.finest) - 1.5,
        np.log(len(wrong) * grid.finest / radius) - 2,
        2 * len(wrong) / len(voxels) - 1,
        np.log((len(earlier) + 1) / len(wrong)) / 2,
        np.log(len(labels)) - 1,
        2.0 * (long.sum() > 2) - 1,
        np.log(grid.spacing[long].max(initial=grid.finest) / grid.finest),
    ]
    parts = (by_both[:, None], nodes.features(radius), np.array([facts]))
    by_both, by_node, by_label = (np.clip(part, -LIMIT, LIMIT, dtype=np.float32) for part in parts)
    return CorrectionInputs(NetworkInputs(by_both, by_node, by_label, marks[:, :1], nodes.pyramid()), features, lattice)


def _moments(grid: Grid, voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    points = grid.positions(voxels) * grid.spacing
    return points.mean(axis=0), np.cov(points.T, bias=True) + np.eye(3) * grid.finest**2 / 2

"""The table of the network's features. The weights are stored with their names."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from napari_lscut._support.simd import SIMD_WIDTH
from napari_lscut.model.network.evidence import Evidence, squeezed
from napari_lscut.model.network.lattice import Lattice
from napari_lscut.model.network.operators import margins, multiply
from napari_lscut.model.network.prompts import Prompts
from napari_lscut.model.network.pyramid import Level, build_pyramid

LIMIT = 3.9
# A prior's log-odds, for each unit of its feature.
PRIOR_UNIT = 2.0

Feature = Callable[[Evidence], Any]


class Inputs(NamedTuple):
    """The features, as (labels, nodes, features) and (labels, features).

    `regions` is (labels, nodes, 3), and marks what the network sums up: the mask, the gestures, and the newest one.
    """

    nodes: Any
    labels: Any
    regions: Any
    pyramid: list[Level]


class VoxelFeatures(NamedTuple):
    """For each group, a table that is (labels, rows, features), and a code that names each voxel's row."""

    lattice: Lattice
    codes: tuple[np.ndarray, ...]
    tables: list[np.ndarray]


def _with_last(feature: Feature) -> Feature:
    return lambda at: 0 if at.prompts.last is None else feature(at)


def _with_newest(feature: Feature) -> Feature:
    """It speaks for the gesture's label, and against those that the gesture contradicts."""
    return lambda at: np.multiply.outer(at.sign, feature(at)) if at.prompts.newest else 0


def _of_view(number: int) -> dict[str, Feature]:
    return {
        "likelihood": lambda at: at.views[number].against_rivals,
        "nearer peak": lambda at: at.views[number].nearer_peak(),
        "likelihood against image": lambda at: at.views[number].against_image,
        "contrast": lambda at: at.views[number].contrast(),
        "strangeness": lambda at: np.log1p(at.views[number].likelihood.squares) / 2 - 1,
        "last likelihood": _with_last(lambda at: at.views[number].in_last_result()),
        "newest likelihood": _with_newest(lambda at: at.views[number].newest_odds),
    }


def _facts_of_view(number: int, name: str) -> dict[str, Feature]:
    return {
        f"{name} separation": lambda at: at.views[number].on_own_examples(at.views[number].against_rivals),
        f"{name} rarity": lambda at: at.views[number].on_own_examples(at.views[number].against_image),
        f"{name} spread": lambda at: at.views[number].likelihood.relative_spreads(),
    }


def _log(value: Any, unit: Any) -> np.ndarray:
    """`unit` may have one value for each label."""
    return np.log(value / np.asarray(unit, np.float32).reshape(-1, 1))


# A feature gives an array with the labels first, or anything that broadcasts to it. Those of the first four groups
# are known at every voxel, and each node also gets their means.
FEATURES: dict[str, dict[str, Feature]] = {
    "plain": _of_view(0) | {"class likelihood": lambda at: squeezed(margins(at.views[0].likelihood.class_logs))},
    "blurred": _of_view(1),
    "surroundings": _of_view(2),
    "paths": {
        "margin": lambda at: at.path_margin(0),
        "short margin": lambda at: at.path_margin(1),
        "length": lambda at: at.path_logs[1] - 1.5,
        "newest": _with_newest(
            lambda at: np.maximum(2.7 - at.prompts.views.paths.logs_from(at.newest.voxels), 0) * 0.7
        ),
    },
    "nodes": {
        "inside": lambda at: 2 * at.inside - 1,
        "side": lambda at: _log(at.lattice.side, at.grid.finest) - 1,
        "side in gaps": lambda at: _log(at.lattice.side, at.layout.gaps.mean()) + 1.5,
        "elongation": lambda at: np.ptp(np.log(at.lattice.widths), axis=0) - 0.5,
        "intensity": lambda at: 3 * at.unit * at.values[:, 0],
        "variation": lambda at: np.log1p(at.variation()),
        "edge": lambda at: np.log1p(at.links.change.max(axis=0)),
        "roughness": lambda at: (at.surroundings.by_node(2) - np.log(at.unit)) / 2,
        "detail": lambda at: squeezed(3 * at.surroundings.by_node(1) / at.unit),
        "path in gaps": lambda at: at.path_in_gaps(0),
        "short path in gaps": lambda at: at.path_in_gaps(1),
        "marks": lambda at: 2 * at.by_label(lambda label: at.marked(at.prompts.marks[label])),
        "clicks": lambda at: 3 * at.by_label(lambda label: at.marked(at.prompts.painted[label].clicks)),
        "distance margin": lambda at: np.log(at.rival_distance / at.distance),
        "distance in radii": lambda at: _log(at.distance, at.layout.radii) / 1.3,
        "distance in clearances": lambda at: _log(at.distance, at.clearance()),
        "distance in sides": lambda at: np.log(at.distance / at.lattice.side),
        "distance in extents": lambda at: _log(at.distance, at.layout.extent) + 2,
        "alignment": lambda at: 2 * at.alignment(),
        "distance from middle": lambda at: (
            1.5 * _log(at.layout.from_middles(at.lattice.points) + at.lattice.side / 3, at.layout.gaps)
        ),
        "deviation": lambda at: 2 * np.log(at.layout.deviations(at.lattice.points) + 0.5) - 2,
        "walker": lambda at: at.walker() / 1.5,
        "travel": lambda at: (at.travel - np.log(at.layout.gaps)[:, None]) / 1.5,
        "travel margin": lambda at: margins(-at.travel) / 1.5,
        "local contrast": lambda at: at.local_contrast,
        "local contrast margin": lambda at: margins(-at.local_contrast),
        "outline depth": lambda at: at.outlined[0],
        "outline nearness": lambda at: at.outlined[1],
        "prior": lambda at: at.by_label(at.prior) / PRIOR_UNIT,
        "last result": _with_last(lambda at: 3 * at.last_share - 1.5),
        "newest marks": _with_newest(lambda at: 3 * at.newest_anchors.marked),
        "newest distance": _with_newest(lambda at: 2.5 - np.log(at.newest_anchors.distance / at.lattice.side + 0.4)),
        "newest travel": _with_newest(lambda at: np.maximum(2 - at.newest_travel[0], 0) * 0.7),
        "newest travel in likeness": _with_newest(lambda at: np.maximum(2 - at.newest_travel[1], 0) * 0.7),
    },
    "labels": {
        **_facts_of_view(0, "plain"),
        **_facts_of_view(1, "blurred"),
        **_facts_of_view(2, "surroundings"),
        "path gap": lambda at: at.path_gaps[0] / 2,
        "short path gap": lambda at: at.path_gaps[1] / 2,
        "paint": lambda at: np.log(at.layout.counts) / 2 - 3,
        "paint against others": lambda at: np.log(at.layout.counts / at.layout.counts.max()),
        "paint in radii": lambda at: np.log(at.layout.counts * at.grid.finest / at.layout.radii) - 2.5,
        "radius": lambda at: np.log(at.layout.radii / at.grid.finest) - 2.5,
        "radius against others": lambda at: 2 * np.log(at.layout.radii / at.layout.radii.max()),
        "radius against scan": lambda at: np.log(at.layout.radii / at.layout.extent) + 2,
        "flatness": lambda at: np.log(at.layout.axes[0] / at.layout.axes[2]) + 1,
        "narrowness": lambda at: np.log(at.layout.axes[1] / at.layout.axes[2]) + 1,
        "thickness": lambda at: np.minimum(np.log(at.layout.axes[0] / at.grid.finest), 1.5),
        "hollow": lambda at: 2 * at.layout.hollows / at.layout.radii,
        "gap": lambda at: np.log(at.layout.gaps / at.layout.radii),
        "labels": lambda at: np.log(len(at.prompts.labels)) - 1,
        "volume": lambda at: 2.0 * (len(at.lattice.widths) == 3) - 1,
        "slice thickness": lambda at: np.log(
            at.grid.spacing[np.array(at.grid.shape) > 1].max(initial=0) / at.grid.finest
        ),
        "is background": lambda at: 2 * at.by_label(lambda label: label == at.prompts.background),
        "is brushed": lambda at: 2 * at.by_label(lambda label: at.prompts.painted[label].is_brushed) - 1,
        "is pointed": lambda at: 2 * at.by_label(at.prompts.is_pointed),
        "has gestures": lambda at: 2 * at.by_label(lambda label: bool(at.prompts.painted[label])) - 2,
        "has outline": lambda at: 2 * at.by_label(lambda label: bool(at.prompts.painted[label].outlines)),
        "has prior": lambda at: 2 * at.by_label(lambda label: label in at.prompts.priors),
        "has last result": _with_last(lambda at: 2),
        "last size": _with_last(lambda at: np.log(at.last_share.mean(axis=1) + 1e-3) / 2 + 1),
        "is a correction": lambda at: 2 * bool(at.prompts.newest),
        "newest sign": _with_newest(lambda at: 2),
        "newest paint": _with_newest(lambda at: np.log(at.newest.count) / 2 - 1),
        "newest radius": _with_newest(lambda at: np.log(at.newest.radius / at.lattice.side.min())),
    },
}
VOXEL_GROUPS = ("plain", "blurred", "surroundings", "paths")


def feature_names() -> list[str]:
    return [f"{group}: {name}" for group, features in FEATURES.items() for name in features]


def voxel_feature_count() -> int:
    """Besides those of the tables, a voxel's score reads a constant, its last result and its prior."""
    return sum(len(FEATURES[group]) for group in VOXEL_GROUPS) + 3


def network_inputs(prompts: Prompts, most_nodes: float) -> tuple[Inputs, VoxelFeatures]:
    at, labels = Evidence(prompts, most_nodes), len(prompts.labels)

    def table(features: Iterable[Feature], *rows: int) -> np.ndarray:
        size = labels * int(np.prod(rows)) * len(features := list(features))
        # A vector instruction reads on beyond the last row.
        found = np.zeros(size + SIMD_WIDTH, np.float32)[:size].reshape(labels, *rows, -1)
        for column, feature in enumerate(features):
            if np.ndim(values := feature(at)) or values:
                found[..., column] = values
        return found.clip(-LIMIT, LIMIT, out=found)

    averagings = [*(one.averaging for one in at.views), at.cells]
    tables = [table(FEATURES[group].values(), one.width) for group, one in zip(VOXEL_GROUPS, averagings, strict=True)]
    by_node = [*map(multiply, averagings, tables), table(FEATURES["nodes"].values(), len(at.inside))]
    newest = at.newest_anchors.marked if prompts.newest else False
    regions = np.stack(np.broadcast_arrays(at.inside > 0, at.anchored, newest), axis=2)
    pyramid = build_pyramid(at.links, at.lattice.centres, at.values, at.inside)
    inputs = Inputs(np.concatenate(by_node, axis=2), table(FEATURES["labels"].values()), regions, pyramid)
    codes = (*(view.code for view in prompts.views.binned), prompts.views.paths.code)
    return inputs, VoxelFeatures(at.lattice, codes, tables)

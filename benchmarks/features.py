"""What each feature of the learned term adds: it is set to 0, with the weights as they are, and Dice is measured again.

Dice is estimated from 20,000 voxels of each case, at their cheapest labels.
"""

import sys
from pathlib import Path

import numpy as np
from cases import STYLES, begin_table, by_family, every_style, mean, parser, show

from napari_lscut.model.learned.network import FIRST_NETWORKS, stored_weights

sys.path.append(str(Path(__file__).parents[1]))
from training.examples import Example, PreparedScene
from training.gradients import scores_of
from training.scenes.canvas import Scene
from training.scenes.random import RandomGenerator

# Columns of the voxels' features, of the nodes', and of the labels'.
FEATURES = {
    "the voxel's intensity": ([1, 2, 3], [0, 1, 2, 11], [0, 1, 2]),
    "its blur": ([4, 5, 6], [3, 4, 5, 12, 17, 29, 30], [3, 4, 5]),
    "its surroundings": ([7, 8, 9], [6, 7, 8, 13, 18], [6, 7, 8]),
    "paths": ([10, 11], [9, 10, 14, 15, 16], [9, 10]),
    "distances": ([], range(19, 26), []),
    "the walker, and travel within a tissue": ([], [26, 27, 28], []),
    "the strokes' layout": ([], [], range(11, 22)),
}


def estimated_dice(example: Example) -> float:
    found = sum(scores_of(stored_weights(name), example) for name in FIRST_NETWORKS).argmax(axis=1)
    sizes, own, both = (
        np.bincount(labels, example.weight * counted, len(example.scored))
        for labels, counted in ((example.truth, 1), (found, 1), (found, found == example.truth))
    )
    return float((2 * both / (sizes + own + 1e-9))[example.scored & (sizes > 0)].mean())


def without(example: Example, columns: tuple) -> Example:
    features, by_both, by_label = (
        array.copy() for array in (example.features, example.inputs.by_both, example.inputs.by_label)
    )
    for array, some in zip((features, by_both, by_label), columns, strict=True):
        array[..., list(some)] = 0
    return example._replace(features=features, inputs=example.inputs._replace(by_both=by_both, by_label=by_label))


def main() -> None:
    rows = {name: [] for name in FEATURES}
    for listed, case, style, seeds in every_style(parser(__doc__).parse_args().cases, 0):
        if not listed.fit:
            scene = Scene(case.image.reshape(*seeds.shape, -1), case.truth, np.array(case.spacing), listed.background)
            example = PreparedScene(RandomGenerator(0), scene, as_shipped=True).example(seeds, 20_000)
            whole = estimated_dice(example)
            for name, columns in FEATURES.items():
                rows[name].append((style, listed.family, estimated_dice(without(example, columns)) - whole))
    begin_table("Change in Dice on the families never fitted on", ["without", *STYLES])
    for name in FEATURES:
        show(name, *(f"{mean(by_family(rows[name])[style]):+.3f}" for style in STYLES))


if __name__ == "__main__":
    main()

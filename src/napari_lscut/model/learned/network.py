"""A small U-net over the lattice. It says, for each node and label, how much each of a voxel's features counts.

Every label runs through the same weights, and sees the others only through their best value.
"""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any

import numpy as np

from napari_lscut._support.compiled import on_threads
from napari_lscut.model.learned import operators
from napari_lscut.model.learned.evidence import NetworkInputs

Weights = Mapping[str, Any]
# The level at which each label's state is summed up over the whole scan.
SUMMARY_LEVEL = 2
# Beyond this many nodes × labels the networks take turns, since each needs a kilobyte and more for every one.
_MOST_STATES_TOGETHER = 50_000
FIRST_NETWORKS = ("first", "second", "third")


def read_weights(source: Traversable) -> dict[str, np.ndarray]:
    with source.open("rb") as file, np.load(file) as stored:
        return {key: stored[key].astype(np.float32) for key in stored.files}


@cache
def stored_weights(name: str) -> Weights:
    return read_weights(files(__package__).joinpath(f"{name}.npz"))


def ensemble_feature_weights(inputs: NetworkInputs) -> np.ndarray:
    """The mean of a long fit and two short ones, which are seldom sure of the same wrong guess."""
    together = on_threads if inputs.painted.size <= _MOST_STATES_TOGETHER else map
    return np.mean(
        list(together(lambda name: predict_feature_weights(stored_weights(name), inputs), FIRST_NETWORKS)), axis=0
    )


def predict_feature_weights(weights: Weights, inputs: NetworkInputs, ops: Any = operators) -> Any:
    """(nodes, labels, features). The fit passes `ops` that it can differentiate."""

    def layer(name: str, rows: Any) -> Any:
        return ops.rectified(ops.dense(rows, weights[name]), weights[f"{name} bias"])

    def block(name: str, level: int, state: Any) -> Any:
        return state + layer(f"{name} {level}", ops.with_context(inputs.pyramid[level].neighbours, state))

    def summed_up(name: str, state: Any) -> Any:
        means = [(share[..., None] * state).sum(axis=0) for share in (everywhere, on_strokes)]
        hidden = layer(f"{name} scan", means[0]) + layer(f"{name} strokes", means[1])
        return state + ops.dense(hidden, weights[name])

    everywhere, on_strokes = (inputs.by_node[:, :1] > -1).astype(np.float32), inputs.painted.astype(np.float32)
    for level in inputs.pyramid[:SUMMARY_LEVEL]:
        everywhere, on_strokes = operators.scatter(level.up, everywhere), operators.scatter(level.up, on_strokes)
    everywhere, on_strokes = (share / (share.sum(axis=0) + np.float32(1e-6)) for share in (everywhere, on_strokes))

    by_label = ops.dense(layer("label", inputs.by_label), weights["label in"])
    state = ops.dense(inputs.by_both, weights["in"]) + ops.dense(inputs.by_node, weights["node in"])[:, None]
    state, skipped = ops.rectified(state, by_label), []
    for number in range(len(inputs.pyramid)):
        if number:
            state = ops.dense(ops.scatter(inputs.pyramid[number - 1].down, state), weights[f"narrow {number}"])
        state = block("down", number, summed_up("early", state) if number == SUMMARY_LEVEL else state)
        skipped.append(state)
    for number in reversed(range(len(inputs.pyramid))):
        if number < len(inputs.pyramid) - 1:
            state = skipped[number] + ops.gather(
                inputs.pyramid[number].up, ops.dense(state, weights[f"widen {number}"])
            )
        state = block("up", number, summed_up("late", state) if number == SUMMARY_LEVEL else state)
        if number:
            state = block("again", number, state)
    return ops.dense(layer("last", state), weights["out"]) + weights["out bias"]

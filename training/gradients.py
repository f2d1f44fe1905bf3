"""The network's operations with their derivatives, for autograd, and the loss."""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import autograd.numpy as anp
import numba
import numpy as np
from autograd import value_and_grad
from autograd.extend import defvjp, defvjp_argnums, primitive
from autograd.tracer import getval

from napari_lscut.model.learned import operators
from napari_lscut.model.learned.network import Weights, predict_feature_weights
from training.examples import Example, Tally, unpacked

# Small labels count for more in the cross-entropy, by their size to this power.
_BALANCE = 0.3
_LEAST_LOSS = 0.02
_SMALL_GAIN = 0.04
_HARM_WEIGHT = 2.5
_ENTROPY_SHARE = 0.6

OPS = SimpleNamespace(
    **{
        name: primitive(getattr(operators, name))
        for name in ("gather", "scatter", "dense", "rectified", "with_context")
    }
)


def _rows(array: np.ndarray) -> np.ndarray:
    return array.reshape(-1, array.shape[-1])


def _summed_to(bias: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    rows = gradient.reshape(-1, bias.size)
    return (np.ones(len(rows), np.float32) @ rows).reshape(bias.shape)


def _context_gradient(found: np.ndarray, neighbours: operators.Sparse, state: np.ndarray) -> Any:
    def back(gradient: np.ndarray) -> np.ndarray:
        own, around = _split_context(state, np.ascontiguousarray(gradient, np.float32))
        own += operators.scatter(neighbours, around)
        return own

    return back


def _rectified_gradients(numbers: tuple[int, ...], found: np.ndarray, given: tuple[np.ndarray, ...], _: Any) -> Any:
    def back(gradient: np.ndarray) -> list[np.ndarray]:
        passed = gradient * (found > 0)
        return [_summed_to(given[1], passed) if number else passed for number in numbers]

    return back


@numba.njit(cache=True)
def _split_context(state: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    nodes, labels, width = state.shape
    parts, own, around = gradient.reshape(nodes, labels, 3, width), np.empty_like(state), np.empty_like(state)
    best, second = np.empty(width, np.float32), np.empty(width, np.float32)
    to_best, to_second = np.empty(width, np.float32), np.empty(width, np.float32)
    first_at, second_at = np.empty(width, np.int32), np.empty(width, np.int32)
    for n in range(nodes):
        for c in range(width):
            best[c] = second[c] = -np.inf
            to_best[c] = to_second[c] = first_at[c] = second_at[c] = 0
        for label in range(labels):
            at = np.int32(label)
            for c in range(width):
                value, top, next_best, top_at, next_at = (
                    state[n, label, c],
                    best[c],
                    second[c],
                    first_at[c],
                    second_at[c],
                )
                second_at[c] = top_at if value > top else at if value > next_best else next_at
                second[c] = top if value > top else value if value > next_best else next_best
                first_at[c] = at if value > top else top_at
                best[c] = value if value > top else top
        for label in range(labels):
            for c in range(width):
                margins = np.float32(first_at[c] == label)
                to_second[c] += margins * parts[n, label, 2, c]
                to_best[c] += (np.float32(1) - margins) * parts[n, label, 2, c]
        for label in range(labels):
            for c in range(width):
                around[n, label, c] = np.float32(2) * parts[n, label, 1, c]
            for c in range(width):
                rival = np.float32(first_at[c] == label) * to_best[c] + np.float32(second_at[c] == label) * to_second[c]
                own[n, label, c] = (
                    parts[n, label, 0, c] - np.float32(2) * parts[n, label, 1, c] - parts[n, label, 2, c] + rival
                )
    return own, around


defvjp(OPS.gather, lambda _, matrix, rows: lambda gradient: operators.scatter(matrix, gradient), argnums=[1])
defvjp(OPS.scatter, lambda _, matrix, rows: lambda gradient: operators.gather(matrix, gradient), argnums=[1])
defvjp(OPS.with_context, _context_gradient, argnums=[1])
defvjp(
    OPS.dense,
    lambda _, rows, weights: lambda gradient: operators.dense(gradient, np.ascontiguousarray(weights.T)),
    lambda _, rows, weights: lambda gradient: _rows(rows).T @ _rows(gradient),
)
defvjp_argnums(OPS.rectified, _rectified_gradients)


def scores_of(weights: Weights, example: Example, ops: Any = operators) -> Any:
    """(samples, labels)"""
    feature_weights = predict_feature_weights(
        weights, example.inputs._replace(by_both=unpacked(example.inputs.by_both)), ops
    )
    return anp.sum(ops.gather(example.spread, feature_weights) * unpacked(example.features), axis=2)


def loss(weights: Weights, example: Example) -> Any:
    scores = anp.transpose(scores_of(weights, example, OPS))
    return _correction_loss(scores[0], example, example.tally) if example.tally else _first_loss(scores, example)


def _correction_loss(odds: Any, example: Example, tally: Tally) -> Any:
    """Cross-entropy, and the gain in soft Dice as a share of what could be gained. A loss of Dice counts extra."""
    labels = np.arange(len(example.scored))[:, None]
    should = (example.truth == tally.label).astype(np.float32)
    gives = ((labels == tally.label).astype(np.float32) - (labels == tally.before)) * example.weight
    counted = (example.scored / example.scored.sum()).astype(np.float32)

    def dice(turns: Any) -> Any:
        overlaps = tally.overlaps + anp.dot(gives * (labels == example.truth), turns)
        return anp.sum(counted * 2 * overlaps / (tally.sizes + anp.dot(gives, turns) + 1))

    now = dice(0 * should)
    gain = (dice((1 + anp.tanh(odds / 2)) / 2) - now) / (dice(should) - now + _SMALL_GAIN)
    entropy = anp.sum(example.weight * (anp.logaddexp(0, odds) - should * odds)) / (example.weight @ should + 20)
    harm = anp.log(1 + anp.maximum(-gain, 0))
    return _ENTROPY_SHARE * anp.log(1 + entropy) - anp.maximum(gain, 0) + _HARM_WEIGHT * harm


def _first_loss(scores: Any, example: Example) -> Any:
    """Cross-entropy, which keeps the scores on the scale of log-odds, and soft Dice over the structures."""
    scores = scores - getval(scores).max(axis=0)
    logs = scores - anp.log(anp.sum(anp.exp(scores), axis=0))
    right = (example.truth == np.arange(len(example.scored))[:, None]) * example.weight
    sizes = right.sum(axis=1) + np.float32(1)
    stress = right * sizes[:, None] ** -np.float32(_BALANCE)
    chances = anp.exp(logs)
    dice = (2 * anp.sum(chances * right, axis=1) + 1) / (anp.sum(chances * example.weight, axis=1) + sizes)
    counted = (example.scored / example.scored.sum()).astype(np.float32)
    # The root lets a scene that is nearly right still count beside one that nobody could get right.
    return anp.sqrt(_LEAST_LOSS - anp.sum(logs * (stress / stress.sum())) + 1 - anp.sum(dice * counted))


@primitive
def _tapped(_: float, value: np.ndarray, keep: Callable[[np.ndarray], None]) -> np.ndarray:
    return value


defvjp(_tapped, lambda _, token, value, keep: lambda gradient: keep(gradient) or 0.0)


def loss_and_gradients(weights: Weights, example: Example) -> tuple[float, dict[str, np.ndarray]]:
    """Each weight's gradient is tapped off as it passes, since autograd's own dicts take longer than the network."""
    gradients: dict[str, np.ndarray] = {}

    def traced(token: float) -> Any:
        return loss(
            {name: _tapped(token, w, partial(gradients.__setitem__, name)) for name, w in weights.items()}, example
        )

    return float(value_and_grad(traced)(0.0)[0]), gradients

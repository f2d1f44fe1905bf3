"""The labels compete: from each one's own scores to the costs of the energy."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from napari_lscut._support.compiled import in_chunks, kernel, on_threads, one_blas_thread
from napari_lscut._support.label_values import label_type
from napari_lscut.model.network.features import network_inputs
from napari_lscut.model.network.inference import shipped_network
from napari_lscut.model.network.lattice import fit_lattice
from napari_lscut.model.network.prompts import Prompts
from napari_lscut.model.network.scores import PriorScores, Scores
from napari_lscut.model.packed_costs import MOST_COST, Costs, empty_costs, rows_for

_SCORES_AT_ONCE = 2**18
# Two rivals' log-odds both tell the same, so their difference counts half.
_SHARE = np.float32(0.5)
# Dice is highest where the chance exceeds half of the expected Dice, and one gesture leaves much open. In log-odds.
_CLICK_ODDS, _OUTLINE_ODDS = 1.2, 0.4


def run_network(prompts: Prompts, labels: Iterable[int], most_probes: int) -> dict[int, Scores]:
    """Once for each label, on a lattice of its own."""

    def run(label: int) -> tuple[int, Scores]:
        # A model takes a structure that it does not know for background, which is no evidence against it.
        own = replace(prompts, priors={}) if prompts.priors and label not in prompts.priors else prompts
        lattice = fit_lattice(own, label, most_probes)
        inputs = network_inputs(own, label, lattice)
        scores = Scores(own, label, lattice, inputs, shipped_network().predict(inputs))
        if not prompts.newest and len(pointed := prompts.pointed_voxels(label)):
            scores.lean(_OUTLINE_ODDS if label in prompts.outlines else _CLICK_ODDS)
            scores.keep_connected(pointed)
        return label, scores

    with one_blas_thread():
        return dict(on_threads(run, labels))


def compete(
    scores: Mapping[int, Scores | PriorScores],
    labels: Sequence[int],
    rest: int | None,
    wanted: np.ndarray,
    added: Costs | None = None,
) -> Costs:
    """Of the voxels that are `wanted`. The label `rest` has no scores, and takes what no other label claims.

    Another term's costs may be `added`.
    """
    costs, width = empty_costs(wanted.size, len(labels)), next(iter(scores.values())).width
    positions, flat = np.searchsorted(labels, [*scores, *([rest] if rest else [])]), wanted.ravel()

    def pack(start: int, stop: int) -> None:
        span = slice(start * width, stop * width)
        found = np.empty((len(positions), (stop - start) * width), np.float32)
        for row, one in zip(found, scores.values(), strict=False):
            one.fill(start, flat[span], row)
        if rest:
            np.negative(found[:-1].max(axis=0), out=found[-1])
        if added:
            found -= added.at(span).T[positions] / _SHARE
        _pack(found, positions, flat[span], costs.steps, costs.row[span], costs.extra_row[span])

    in_chunks(pack, wanted.size // width, size=_SCORES_AT_ONCE // (width * len(positions)))
    return costs


def cheapest_values(costs: Costs, labels: Sequence[int]) -> np.ndarray:
    return np.repeat(np.array(labels, label_type(max(labels))), costs.steps + 1).take(costs.row)


@kernel
def _pack(
    scores: np.ndarray, positions: np.ndarray, wanted: np.ndarray, steps: int, row: np.ndarray, extra_row: np.ndarray
) -> None:
    for i in range(len(row)):
        if not wanted[i]:
            continue
        best = runner_up = positions[0]
        first = second = third = np.float32(-1e6 * MOST_COST)
        for n in range(len(positions)):
            score = scores[n, i]
            runner_up = best if score > first else positions[n] if score > second else runner_up
            best = positions[n] if score > first else best
            third = max(third, min(second, score))
            first, second = max(first, score), max(second, min(first, score))
        row[i], extra_row[i] = rows_for(best, runner_up, _SHARE * (first - second), _SHARE * (first - third), steps)

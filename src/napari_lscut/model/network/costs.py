"""The labels compete: from their scores to the costs of the energy."""

import numpy as np
from scipy import ndimage

from napari_lscut._support.compiled import kernel, one_blas_thread
from napari_lscut._support.label_values import label_type
from napari_lscut.model.network.features import network_inputs
from napari_lscut.model.network.inference import shipped_network
from napari_lscut.model.network.prompts import Prompts
from napari_lscut.model.network.scores import NEVER, PriorScores, Scores
from napari_lscut.model.packed_costs import Costs, empty_costs, rows_for
from napari_lscut.model.prepare.strokes import touched_by


def run_network(prompts: Prompts, most_nodes: float) -> Scores:
    with one_blas_thread():
        inputs, features = network_inputs(prompts, most_nodes)
        return keep_pointed_regions(Scores(prompts, features, shipped_network()(inputs)))


def keep_pointed_regions(scores: Scores) -> Scores:
    """In place. In a first result, a click or an outline means one region."""
    prompts = scores.prompts
    pointed = {label: own for label, own in prompts.painted.items() if prompts.is_pointed(label) and not prompts.newest}
    if not pointed:
        return scores
    values = winners(scores)
    for label, own in pointed.items():
        wins, voxels = values == label, touched_by({label: own})
        wins[voxels] = True
        parts, won = ndimage.label(wins.reshape(prompts.grid.shape))[0].ravel(), np.flatnonzero(wins)
        scores.bar(label, won[~np.isin(parts[won], parts[voxels])])
    return scores


def compete(scores: PriorScores, wanted: np.ndarray, added: Costs | None = None) -> Costs:
    """Of the voxels that are `wanted`. Another term's costs may be `added`.

    They alone speak for a label on an island of the mask where it has no gesture, which the network takes for remote.
    """
    costs, paths = empty_costs(wanted.size, len(scores.prompts.labels)), scores.prompts.views.paths
    has_islands = added and (unreached := paths.unreached(scores.prompts.sources)).any()

    def pack(span: slice, found: np.ndarray) -> None:
        if has_islands:
            np.copyto(found, found.max(axis=0), where=unreached.take(paths.code[span], axis=1))
        if added:
            found -= added.at(span).T
        _pack(found, wanted.ravel()[span], costs.steps, costs.row[span], costs.extra_row[span])

    scores.in_spans(pack, wanted)
    return costs


def winners(scores: PriorScores) -> np.ndarray:
    """Each voxel's label, with no regard to its neighbours, and 0 outside the mask."""
    labels, inside = scores.prompts.labels, scores.prompts.grid.inside
    costs = compete(scores, inside)
    return np.repeat(np.array(labels, label_type(max(labels))), costs.steps + 1).take(costs.row) * inside.ravel()


@kernel
def _pack(scores: np.ndarray, wanted: np.ndarray, steps: int, row: np.ndarray, extra_row: np.ndarray) -> None:
    for i in range(len(row)):
        if not wanted[i]:
            continue
        best = runner_up = 0
        first = second = third = np.float32(1e6) * NEVER
        for label in range(len(scores)):
            score = scores[label, i]
            runner_up = best if score > first else label if score > second else runner_up
            best = label if score > first else best
            third = max(third, min(second, score))
            first, second = max(first, score), max(second, min(first, score))
        row[i], extra_row[i] = rows_for(best, runner_up, first - second, first - third, steps)

"""The three methods, on an energy that is already built and checked."""

import numpy as np

from napari_lscut._support.progress import Progress, part, silent
from napari_lscut.solver import paper
from napari_lscut.solver.energy import FREE, OUTSIDE, GraphEnergy, GridEnergy
from napari_lscut.solver.moves import refine
from napari_lscut.solver.priors import expansions_are_exact, is_convex
from napari_lscut.solver.reduction import free_graph, settle
from napari_lscut.solver.single_cut import Candidates, cut_between, single_cut

# Moves stop once a whole cycle gains less than this share of the undecided voxels' energy.
TOLERANCE = 1e-3
_MOST_CYCLES = 20


def solve(
    energy: GridEnergy,
    labels: np.ndarray,
    method: str,
    *,
    intra_links: bool = True,
    sparse_links: bool = False,
    tolerance: float = TOLERANCE,
    progress: Progress = silent,
) -> float:
    """Labels the FREE voxels in place, and keeps the others. Returns the share of links that were clipped."""
    progress("Cutting", 0)
    if method == "paper":
        voxels = np.flatnonzero(labels != OUTSIDE)
        paper.require_room(len(voxels), len(energy.steps), energy.table.shape[1], intra_links, sparse_links)
        graph = free_graph(energy, np.minimum(labels, OUTSIDE), voxels)
        labels[voxels], clipped = paper.published_cut(
            graph, labels[voxels], intra_links=intra_links, sparse=sparse_links
        )
        return clipped

    settle(energy, labels)
    voxels = np.flatnonzero(labels == FREE)
    if len(voxels):
        progress("Cutting", 0.2)
        graph = free_graph(energy, labels, voxels)
        found = single_cut(graph, part(progress, 0.2, 0.5))
        if method == "refined":
            found = lowered(graph, found, tolerance, part(progress, 0.5, 1))
        labels[voxels] = found
    return 0.0


def lowered(graph: GraphEnergy, labels: np.ndarray, tolerance: float, progress: Progress = silent) -> np.ndarray:
    """The moves of `refined`. A steep prior, such as the quadratic, defeats the reduction and needs k² swaps.

    So it takes steps first, and with many labels and a tolerance looser than `TOLERANCE`, nothing else.
    """
    if not is_convex(graph.tables) or expansions_are_exact(graph.tables):
        return refine(graph, labels, tolerance=tolerance, progress=progress)
    if tolerance > TOLERANCE and graph.costs.shape[1] > 3:
        return take_steps(graph, labels, tolerance=tolerance / 5, progress=progress)
    labels = take_steps(graph, labels, tolerance=tolerance, progress=part(progress, 0, 0.1))
    return refine(graph, labels, tolerance=tolerance, progress=part(progress, 0.1, 1))


def improve(energy: GridEnergy, labels: np.ndarray, voxels: np.ndarray, progress: Progress = silent) -> None:
    """Moves on `voxels` alone, in place, starting from the labels that they have."""
    start = labels[voxels]
    labels[voxels] = FREE
    labels[voxels] = refine(free_graph(energy, labels, voxels), start, tolerance=0, progress=progress)


def take_steps(graph: GraphEnergy, labels: np.ndarray, *, tolerance: float, progress: Progress = silent) -> np.ndarray:
    """For convex priors, under which a border of many labels is a staircase, and shifts one label at a time.

    Any nodes may step to the next label, and then any to the one before, until that gains `tolerance` or less.

    Under a convex prior each such move is one exact cut, so a cycle takes two cuts for any number of labels.
    """
    last, no_lead = graph.costs.shape[1] - 1, np.zeros(len(labels), np.float32)
    energy = graph.of(labels)
    for cycle in range(_MOST_CYCLES):
        before = energy
        for half, pair in enumerate(np.array([(0, 1), (-1, 0)], np.int16)):
            progress("Refining", 1 - 0.25 ** (cycle + half / 2))  # two cycles are usual
            found = cut_between(graph, Candidates(np.clip(labels[:, None] + pair, 0, last), no_lead))
            if (lower := graph.of(found)) < energy:
                labels, energy = found, lower
        if before - energy <= tolerance * before:
            break
    return labels

"""Moves for convex priors, under which a border of many labels is a staircase, and shifts one label at a time."""

import numpy as np

from napari_lscut._support.progress import Progress, silent
from napari_lscut.solver.candidates import Candidates
from napari_lscut.solver.energy import GraphEnergy
from napari_lscut.solver.single_cut import cut_between

_MOST_CYCLES = 20


def take_steps(graph: GraphEnergy, labels: np.ndarray, *, tolerance: float, progress: Progress = silent) -> np.ndarray:
    """Any nodes may step to the next label, and then any to the one before, until that gains `tolerance` or less.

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

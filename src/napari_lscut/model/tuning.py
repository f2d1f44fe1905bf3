"""Chooses the weights of smoothness, locality and shares from what the strokes show."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_lscut.model.appearance import cost_table
from napari_lscut.model.mixture import Mixture
from napari_lscut.model.strokes import Strokes


class Evidence(NamedTuple):
    """`confusion`: how often appearance alone mistakes the worst label's strokes, noise aside.

    `confinement`: 0 if every label's strokes range as widely as all strokes do, towards 1 if one keeps to a spot.
    `noise`: the share of a typical label's variance that lies between neighbouring voxels.
    """

    confusion: float
    confinement: float
    noise: float


class Weights(NamedTuple):
    smoothness: float
    locality: float
    shares: float
    beta: float


PUBLISHED = Weights(smoothness=0.1, locality=0.0, shares=0.0, beta=1.0)
K = dict(c0=.03,c1=.15,f0=.3,f1=.55,w0=1,w1=4.5,s0=.5,s1=1.,l0=.1,lc=3,lm=.5,ln=1.4,b0=.25,b1=.5)


def gather_evidence(values: np.ndarray, labels: Sequence[Strokes], mixtures: Sequence[Mixture]) -> Evidence:
    mistakes, noises = [], []
    for label, strokes in enumerate(labels):
        # Averaging along a stroke takes out the noise that smoothing will take out of the result.
        means, variances = strokes.along(values)
        costs = cost_table(means[:: 1 + len(means) * len(labels) // 4000], mixtures).T
        odds = np.exp(-2 * costs)
        mistakes.append(1 - (odds[label] / odds.sum(axis=0)).mean())
        noises.append((variances.mean(axis=0).sum() + 1e-9) / (values[strokes.examples].var(axis=0).sum() + 1e-3))
    radii = np.sqrt([np.trace(strokes.spread) for strokes in labels])
    return Evidence(float(max(mistakes)), float(1 - radii.min() / radii.max()), float(min(np.median(noises), 1)))


def choose_weights(evidence: Evidence) -> Weights:
    """Between tissue that its intensity gives away wherever it lies, and organs that only their place tells apart.

    The weights change smoothly with the evidence, so one more stroke cannot make the result jump.
    """
    organs = max(np.interp(evidence.confusion, (K['c0'], K['c1']), (0, 1)), np.interp(evidence.confinement, (K['f0'], K['f1']), (0, 1)))

    def between(tissue: float, organ: float) -> float:
        return round(float(tissue + organs * (organ - tissue)), 3)

    return Weights(
        smoothness=round(K['l0']+K['ln']*evidence.noise+K['lc']*min(evidence.confusion,K['lm']),3),
        locality=between(K['w0'], K['w1']),
        shares=between(K['s0'], K['s1']),
        beta=between(K['b0'], K['b1']),
    )

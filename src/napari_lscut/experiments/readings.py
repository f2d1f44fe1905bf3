"""Other readings of the published ellipses, since the plain one does not give the published curves."""

import itertools
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_lscut.experiments.problems import ellipse_problem
from napari_lscut.experiments.running import Row, Run, pick

_NOISES = (0.0, 0.05, 0.1)
_CODINGS = ("shuffled", "ordered greys", "Gray codes")


def scores(
    seed: int, labels: int, noise: float, coding: str, sparse: bool, draw: int, size: int, smoothnesses: list[float]
) -> list[Row]:
    """Dice of `paper`. Gray codes need a number of labels that is a power of 2."""
    problem, codes = ellipse_problem(seed, labels, noise, draw, size), np.arange(labels)
    if coding != "shuffled":
        rank = ndimage.mean(problem.image, problem.truth, codes + 1).argsort().argsort()
        codes = rank ^ (rank >> 1) if coding == "Gray codes" else rank
    problem = replace(problem, truth=codes[problem.truth - 1] + 1, costs=problem.costs[..., codes.argsort()])
    return [
        {"k": labels, "sigma": noise, "coding": coding, "sparse": sparse, "lambda": smoothness, "draw": draw}
        | {"dice": problem.dice(problem.solve("paper", smoothness, sparse))}
        for smoothness in smoothnesses
    ]


def try_readings(run: Run) -> None:
    """Sparse n-links at each low level of noise, and every coding where the plain reading is furthest off."""
    ks, draws, size = ([2, 4], 1, 32) if run.quick else (list(range(2, 17)), 2, 128)
    smoothnesses = [0.1] if run.quick else [round(0.1 * step, 1) for step in range(11)]
    curves = list(itertools.product(ks, _NOISES, _CODINGS[:1], [True]))
    settings = dict.fromkeys([*curves, *itertools.product(ks[-1:], [0.05], _CODINGS, (False, True))])
    tasks = [(*setting, draw, size, smoothnesses) for setting in settings for draw in range(draws)]
    rows = run.gather("ellipses-readings", scores, tasks)
    run.write("ellipses-readings", rows)
    with run.figure("ellipses-readings", 8, 3.2) as figure:
        best, mean = figure.subplots(1, 2, sharey=True)
        for noise in _NOISES:
            dice = [pick(rows, "dice", k=k, sigma=noise, coding="shuffled", sparse=True) for k in ks]
            by_smoothness = np.reshape(dice, (len(ks), draws, -1)).mean(axis=1)
            best.plot(ks, by_smoothness.max(axis=1), marker=".", label=f"σ = {noise}")
            mean.plot(ks, by_smoothness.mean(axis=1), marker=".")
        best.set(title="sparse n-links, best λ", xlabel="labels k", ylabel="mean Dice")
        mean.set(title="sparse n-links, mean over λ", xlabel="labels k")
        figure.legend(loc="outside right upper")

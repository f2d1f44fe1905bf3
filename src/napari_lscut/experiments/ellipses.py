"""The published sweep over noise, number of labels and smoothness."""

import itertools
from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_lscut._support.settings import METHODS
from napari_lscut.experiments.problems import ellipse_problem
from napari_lscut.experiments.running import Row, Run, pick

_NOISES = [round(0.05 * step, 2) for step in range(9)]
_SMOOTHNESSES = [round(0.1 * step, 1) for step in range(11)]
_GALLERY = ((3, 0.3), (5, 0.15), (8, 0.1), (12, 0.1), (16, 0.05))
_READING_NOISES = (0.0, 0.05, 0.1)
_CODINGS = ("shuffled", "ordered greys", "Gray codes")


def sweep(seed: int, labels: int, noise: float, draw: int, size: int, smoothnesses: list[float]) -> list[Row]:
    problem = ellipse_problem(seed, labels, noise, draw, size)
    return [
        {"k": labels, "sigma": noise, "lambda": smoothness, "draw": draw}
        | {method: round(problem.dice(problem.solve(method, smoothness)), 5) for method in METHODS}
        for smoothness in smoothnesses
    ]


def reproduce(run: Run) -> list[Row]:
    ks, noises, draws = ([2, 5, 9], _NOISES[1:4], 1) if run.quick else (list(range(2, 17)), _NOISES, 10)
    size, smoothnesses = (48, [0.1, 0.4]) if run.quick else (64, _SMOOTHNESSES)
    rows = run.gather("ellipses", sweep, itertools.product(ks, noises, range(draws), [size], [smoothnesses]))
    run.write("ellipses", rows)
    cells = defaultdict(list)
    for row in rows:
        cells[row["k"], row["sigma"], row["lambda"]].append([row[method] for method in METHODS])
    # By k, noise, smoothness and method.
    dice = np.array([[[np.mean(cells[k, noise, one], axis=0) for one in smoothnesses] for noise in noises] for k in ks])
    with run.figure("ellipses", 11, 6) as figure:
        panels = figure.subplots(2, len(METHODS), sharex=True, sharey=True)
        for line, (title, scores) in zip(
            panels, (("best λ", dice.max(axis=2)), ("mean over λ", dice.mean(axis=2))), strict=True
        ):
            for position, (axes, method) in enumerate(zip(line, METHODS, strict=True)):
                axes.plot(ks, scores[..., position], label=[f"σ = {noise}" for noise in noises])
                axes.set_title(f"{method}, {title}")
        figure.legend(handles=axes.get_lines(), loc="outside right upper")
        figure.supxlabel("labels k")
        figure.supylabel("mean Dice")
    _gallery(
        run,
        size,
        {(k, n): dice[ks.index(k), noises.index(n)] for k, n in _GALLERY if k in ks and n in noises},
        smoothnesses,
    )
    try_readings(run)
    return [
        {"sigma": noise, "method": method}
        | {f"k={k}": dice[ks.index(k), noises.index(noise), :, position].max() for k in ks}
        for noise in noises[:4]
        for position, method in enumerate(METHODS)
    ]


def _gallery(run: Run, size: int, scores: dict[tuple[int, float], np.ndarray], smoothnesses: list[float]) -> None:
    with run.figure("ellipses-gallery", 9, 1.95 * len(scores)) as figure:
        for line, ((labels, noise), dice) in zip(
            figure.subplots(len(scores), 5, squeeze=False), scores.items(), strict=True
        ):
            problem = ellipse_problem(run.seed, labels, noise, 0, size)
            line[0].imshow(problem.image, cmap="gray")
            line[0].set_title(f"k = {labels}, σ = {noise}", size=9)
            pictures = {"truth": problem.truth - 1}
            for method, best in zip(METHODS, dice.argmax(axis=0), strict=True):
                found = problem.solve(method, smoothnesses[best])
                pictures[f"{method}, λ = {smoothnesses[best]}: {problem.dice(found):.2f}"] = found
            for axes, (title, picture) in zip(line[1:], pictures.items(), strict=True):
                axes.imshow(picture, cmap="tab20", vmin=-0.5, vmax=19.5, interpolation="nearest")
                axes.set_title(title, size=9)
            for axes in line:
                axes.set_axis_off()


def reading_scores(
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
    """Other readings of the published ellipses, since the plain one does not give the published curves.

    These are sparse n-links at each low level of noise, and every coding where the plain reading is furthest off.
    """
    ks, draws, size = ([2, 4], 1, 32) if run.quick else (list(range(2, 17)), 2, 128)
    smoothnesses = [0.1] if run.quick else [round(0.1 * step, 1) for step in range(11)]
    curves = list(itertools.product(ks, _READING_NOISES, _CODINGS[:1], [True]))
    settings = dict.fromkeys([*curves, *itertools.product(ks[-1:], [0.05], _CODINGS, (False, True))])
    tasks = [(*setting, draw, size, smoothnesses) for setting in settings for draw in range(draws)]
    rows = run.gather("ellipses-readings", reading_scores, tasks)
    run.write("ellipses-readings", rows)
    with run.figure("ellipses-readings", 8, 3.2) as figure:
        best, mean = figure.subplots(1, 2, sharey=True)
        for noise in _READING_NOISES:
            dice = [pick(rows, "dice", k=k, sigma=noise, coding="shuffled", sparse=True) for k in ks]
            by_smoothness = np.reshape(dice, (len(ks), draws, -1)).mean(axis=1)
            best.plot(ks, by_smoothness.max(axis=1), marker=".", label=f"σ = {noise}")
            mean.plot(ks, by_smoothness.mean(axis=1), marker=".")
        best.set(title="sparse n-links, best λ", xlabel="labels k", ylabel="mean Dice")
        mean.set(title="sparse n-links, mean over λ", xlabel="labels k")
        figure.legend(loc="outside right upper")

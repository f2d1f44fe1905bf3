"""The published sweep over noise, number of labels and smoothness."""

import itertools
from collections import defaultdict

import numpy as np

from napari_lscut._support.settings import METHODS
from napari_lscut.experiments.problems import ellipse_problem
from napari_lscut.experiments.readings import try_readings
from napari_lscut.experiments.running import Row, Run

_NOISES = [round(0.05 * step, 2) for step in range(9)]
_SMOOTHNESSES = [round(0.1 * step, 1) for step in range(11)]
_GALLERY = ((3, 0.3), (5, 0.15), (8, 0.1), (12, 0.1), (16, 0.05))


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

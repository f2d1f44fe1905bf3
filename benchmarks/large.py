"""The first case, enlarged and mirrored to 512×512×400: time in blurs of that volume, memory, and Dice."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import psutil
import users
from cases import Case, Listed
from memory import in_fresh_process, with_peak
from running import Found, chosen_cases, parser, run, timed
from scipy import ndimage

import napari_lscut as lscut

SHAPE = (512, 512, 400)
# The size and the noise of a CT's voxels.
MILLIMETRES, NOISE = 0.75, 25


def enlarged(case: Case, shape: tuple[int, ...]) -> Case:
    zoom, image = np.divide(shape, case.truth.shape), case.image.reshape(*case.truth.shape, -1).astype(np.float32)
    for axis, size in enumerate(shape):
        at = ((np.arange(size) + 0.5) / zoom[axis] - 0.5).clip(0, image.shape[axis] - 1)
        beyond = (at % 1).astype(np.float32).reshape(-1, *[1] * (3 - axis))
        image = image.take(at.astype(int), axis) * (1 - beyond) + image.take(np.ceil(at).astype(int), axis) * beyond
    nearest = np.ix_(*(((np.arange(size) + 0.5) / by).astype(int) for size, by in zip(shape, zoom, strict=True)))
    larger = replace(case, image=case.truth).changed(lambda array: array[nearest], spacing=tuple(case.spacing / zoom))
    return replace(larger, image=image)


def mirrored(case: Case, shape: tuple[int, ...]) -> Case:
    """As if the scan went on. The new part has no strokes, and is not scored."""
    pad = [((new - old) // 2, (new - old + 1) // 2) for new, old in zip(shape, case.truth.shape, strict=True)]
    image = np.pad(case.image.reshape(*case.truth.shape, -1), [*pad, (0, 0)], "symmetric")
    mask = None if case.mask is None else np.pad(case.mask, pad, "symmetric")
    return replace(case, image=case.truth).changed(partial(np.pad, pad_width=pad), image=image, mask=mask)


def as_large_ct(case: Case, draw: int) -> Case:
    larger = enlarged(
        case, tuple(np.minimum(np.multiply(case.truth.shape, case.spacing) // MILLIMETRES, SHAPE).astype(int))
    )
    large = mirrored(larger, SHAPE)
    noise = np.random.default_rng(draw).integers(-NOISE, NOISE + 1, SHAPE, np.int16)
    return replace(large, image=large.image[..., 0].astype(np.int16) + noise, mask=None)


def first_and_corrections(case: Case, drawn: dict[str, np.ndarray]) -> list[tuple[str, float]]:
    """Times are medians: of three first results, which include `Segmenter(...)`, and of five corrections."""
    box, rng = ndimage.find_objects((case.truth > 0).view(np.uint8))[0], np.random.default_rng(0)
    scored, seeds = case.changed(lambda array: array[box]), drawn.get("seeds", 0 * case.truth).copy()

    def first() -> tuple[lscut.Segmenter, np.ndarray]:
        live = case.segmenter(background=case.background or None)
        return live, live.update(**drawn).labels

    (live, labels), peak = with_peak(first)
    found = [("Dice", scored.dice(labels[box])), ("bytes a voxel", peak / case.truth.size)]
    times = {"first result": [timed(first)[1] for _ in range(3)], "correction": []}
    for _ in range(5):
        seeds[box] = users.with_correction(scored, seeds[box], labels[box], rng)
        result, seconds = timed(partial(live.correct, **drawn | {"seeds": seeds}))
        labels = result.labels
        times["correction"].append(seconds)
    blur = _fastest(partial(ndimage.gaussian_filter, case.image, 1, output=np.float32))
    for name, own in times.items():
        found += [(f"{name}, s", float(np.median(own))), (f"{name}, blurs", float(np.median(own)) / blur)]
    return found


def with_model(case: Case, seeds: np.ndarray) -> list[tuple[str, float]]:
    """It learns from this very scan, so its time and memory count here, and its Dice would not."""
    finished = case.truth * (case.truth != case.background)
    held = psutil.Process().memory_info().rss

    def work() -> list[tuple[str, float]]:
        model, seconds = timed(partial(lscut.learn, [case.image] * 2, [finished] * 2, spacing=case.spacing))
        applying, plain = _fastest(partial(case.segment, None, model=model)), _fastest(partial(case.segment, seeds))
        return [
            ("learning from two, s", seconds),
            ("applying, s", applying),
            ("times a plain segment", applying / plain),
        ]

    found, peak = with_peak(work)
    return [*found, ("the whole process, GiB", (held + peak) / 2**30)]


def _fastest(work: Callable[[], object]) -> float:
    return min(timed(work)[1] for _ in range(2))


def main(options: Namespace) -> Iterator[tuple[Listed, Found]]:
    listed, rng = chosen_cases(options)[0], np.random.default_rng(options.draw)
    small = listed.load()
    if small.truth.shape[2] == 1 or options.label not in small.structures:
        raise lscut.LscutError(
            f"{listed.name} must be a volume with the structure {options.label}. See --only and --label."
        )
    every = as_large_ct(replace(small, seeds=users.usual_strokes(small, options.draw)), options.draw)
    truth = np.where(every.truth == options.label, np.uint8(1), np.uint8(2) * (every.truth > 0))
    one, clicked = replace(every, truth=truth, background=2, seeds=None), np.zeros_like(truth)
    clicked[users.click(truth == 1, rng)], strokes = 1, users.on_planes(one, options.draw, [0, 1, 2])
    for title, work, case, drawn in (
        ("one structure, strokes on three planes", first_and_corrections, one, {"seeds": strokes}),
        ("one structure, a click", first_and_corrections, one, {"seeds": clicked}),
        ("one structure, a box", first_and_corrections, one, {"outlines": users.box(truth == 1, rng)}),
        ("every structure, spread strokes", first_and_corrections, every, {"seeds": every.seeds}),
        ("a model of one structure", with_model, one, strokes),
    ):
        yield from ((listed, (title, *found)) for found in in_fresh_process(work, case, drawn))


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--label", type=int, default=1, help="the one structure (default: 1)")
    run(main, arguments)

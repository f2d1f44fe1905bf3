"""Large scans: time in blurs of the same volume, memory, and what solving in stages does to thin structures."""

import sys
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest import mock

import numpy as np
import psutil
from cases import Case, begin_table, listed_cases, parser, show, simulator, timed
from scipy import ndimage

import napari_lscut as lscut
from napari_lscut.engine.setup import scan
from napari_lscut.experiments.phantoms import draw_strokes

THIN = {"retina-01": "vessels", "ms-19": "lesions", "brainweb-brain": "brain tissue"}


def resized(case: Case, shape: tuple[int, ...]) -> Case:
    zoom, image = np.divide(shape, case.truth.shape), case.image.reshape(*case.truth.shape, -1).astype(np.float32)
    for axis, size in enumerate(shape):
        at = ((np.arange(size) + 0.5) / zoom[axis] - 0.5).clip(0, image.shape[axis] - 1)
        beyond = (at % 1).astype(np.float32).reshape(-1, *[1] * (3 - axis))
        image = image.take(at.astype(int), axis) * (1 - beyond) + image.take(np.ceil(at).astype(int), axis) * beyond
    nearest = np.ix_(*(((np.arange(size) + 0.5) / by).astype(int) for size, by in zip(shape, zoom, strict=True)))
    mask = None if case.mask is None else case.mask[nearest]
    return Case(case.name, image, case.seeds[nearest], case.truth[nearest], mask, tuple(case.spacing / zoom))


def mirrored(case: Case, shape: tuple[int, ...]) -> Case:
    """As if the scan went on. The new part has no strokes, and is not scored."""
    pad = [((new - old) // 2, (new - old + 1) // 2) for new, old in zip(shape, case.truth.shape, strict=True)]
    image = np.pad(case.image.reshape(*case.truth.shape, -1), [*pad, (0, 0)], "symmetric")
    mask = None if case.mask is None else np.pad(case.mask, pad, "symmetric")
    return Case(case.name, image, np.pad(case.seeds, pad), np.pad(case.truth, pad), mask, case.spacing)


def within_mask(case: Case) -> Case:
    box = () if case.mask is None else ndimage.find_objects(case.mask.view(np.uint8))[0]
    arrays = {name: getattr(case, name) for name in ("image", "seeds", "truth", "mask")}
    return replace(case, **{name: array[box] for name, array in arrays.items() if array is not None})


def with_peak(work: Callable[[], lscut.Result]) -> tuple[lscut.Result, int]:
    """And the most bytes that the process held above those at the start."""
    process, done = psutil.Process(), threading.Event()
    if sys.platform == "linux":  # the kernel also sees the peaks at which the watcher cannot run
        Path("/proc/self/clear_refs").write_text("5")
    before = peak = process.memory_info().rss

    def watch() -> None:
        nonlocal peak
        while not done.wait(0.002):
            peak = max(peak, process.memory_info().rss)

    threading.Thread(target=watch).start()
    result = work()
    done.set()
    if sys.platform == "linux":
        peak = max(peak, 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]))
    return result, peak - before


def measure(folder: Path, stored: Path, spacing: tuple[float, ...], background: int) -> list[object]:
    """In a fresh process. Times are medians: of three first results, and of five corrections."""
    image, seeds, truth = (np.load(stored / f"{name}.npy") for name in ("image", "seeds", "truth"))
    correction, scored = simulator(folder)["correction"], ndimage.find_objects((truth > 0).view(np.uint8))[0]
    warm_up(image)
    live = None

    def first() -> lscut.Result:
        nonlocal live
        live = None
        live = lscut.Segmenter(image, spacing=spacing)
        return live.update(seeds)

    result, peak = with_peak(first)
    labels = np.setdiff1d(seeds[seeds > 0], background)
    sizes = [[np.count_nonzero(a[scored] == label) for a in (result.labels, truth)] for label in labels]
    both = [np.count_nonzero((result.labels[scored] == label) & (truth[scored] == label)) for label in labels]
    dice = float(np.mean(2 * np.array(both) / np.sum(sizes, axis=1)))
    seconds, strokes, corrections = float(np.median([timed(first)[1] for _ in range(3)])), seeds.copy(), []
    for step in range(5):
        strokes[scored] = correction(strokes[scored], result.labels[scored], truth[scored], background, step)
        result, taken = timed(partial(live.correct, strokes))
        corrections.append(taken)
    blur = min(timed(partial(ndimage.gaussian_filter, image, 1, output=np.float32))[1] for _ in range(2))
    times = [f"{blur:.2f}", f"{seconds:.2f}", f"{seconds / blur:.2f}", f"{np.median(corrections) / blur:.2f}"]
    return [f"{image.size:,}", *times, f"{peak / image.size:.1f}", dice]


def measure_gestures(folder: Path, stored: Path, spacing: tuple[float, ...], background: int) -> list[list[object]]:
    """As `measure`, for a click and a box on the slice where the structure is largest."""
    image, truth = (np.load(stored / f"{name}.npy") for name in ("image", "truth"))
    region, tools, rows = truth == 1, simulator(folder, "prompts"), []
    warm_up(image)
    blur = min(timed(partial(ndimage.gaussian_filter, image, 1, output=np.float32))[1] for _ in range(2))
    clicked = np.zeros_like(truth)
    clicked[tools["click"](region, np.random.default_rng(0))] = 1
    for drawn in ({"seeds": clicked}, {"outlines": tools["box"](region, np.random.default_rng(0)).view(np.uint8)}):
        first = partial(
            lambda **drawn: lscut.Segmenter(image, spacing=spacing, background=background).update(**drawn), **drawn
        )
        result, peak = with_peak(first)
        found, seconds = (result.labels == 1) & (truth > 0), float(np.median([timed(first)[1] for _ in range(3)]))
        dice = 2 * np.count_nonzero(found & region) / (np.count_nonzero(found) + np.count_nonzero(region))
        times = [f"{blur:.2f}", f"{seconds:.2f}", f"{seconds / blur:.2f}", ""]
        rows.append([f"{image.size:,}", *times, f"{peak / image.size:.1f}", dice])
    return rows


def warm_up(image: np.ndarray) -> None:
    """Loads the compiled kernels."""
    part = image[:40, :40, :40]
    seeds = np.zeros(part.shape[:3], np.uint8)
    seeds[0, 0, :3], seeds[-1, -1, :3] = 1, 2
    lscut.segment(part, seeds)


def whole_body(folder: Path) -> None:
    tool = simulator(folder, "large_ct")
    image, seeds, kidney = tool["build"]()
    kidney, abdomen = np.pad(kidney, tool["PAD"]), Case.load(folder / "abdomen-ct")
    organs, spread = (np.pad(_enlarged(array), tool["PAD"]) for array in (abdomen.truth, abdomen.seeds))

    def apart(
        work: Callable[..., Any], arrays: tuple[np.ndarray, ...], spacing: tuple[float, ...], background: int
    ) -> Any:
        with TemporaryDirectory() as stored, ProcessPoolExecutor(1, get_context("spawn")) as pool:
            for name, array in zip(("image", "seeds", "truth"), arrays, strict=True):
                np.save(Path(stored) / name, array)
            return pool.submit(work, folder, Path(stored), spacing, background).result()

    def row(title: str, *case: Any) -> None:
        show(title, *apart(measure, *case))

    columns = ["scan", "voxels", "blur s", "first result s", "first result", "correction", "bytes a voxel", "Dice"]
    begin_table("Large scans, with times in blurs", columns)
    centre = np.argwhere(seeds == 1).mean(axis=0)
    for share, title in ((0.1, "a tenth of it"), (0.3, "three tenths"), (1, "all of it")):
        sides = np.rint(np.multiply(image.shape, share ** (1 / 3))).astype(int)
        low = (centre - sides / 2).clip(0, image.shape - sides).astype(int)
        part = tuple(map(slice, low, low + sides))
        row(f"one kidney, {title}", (image[part], seeds[part], kidney[part]), tool["SPACING"], 2)
    gestures = apart(measure_gestures, (image, seeds, kidney), tool["SPACING"], 2)
    for title, cells in zip(("one kidney, from a click", "one kidney, from a box"), gestures, strict=True):
        show(title, *cells)
    row("all eight labels", (image, spread, organs), tool["SPACING"], 8)
    row("noise as strong as the contrast", _noisy(), (1, 1, 1), 1)


def _enlarged(labels: np.ndarray) -> np.ndarray:
    return ndimage.zoom(labels, 4, order=0)


def _noisy() -> tuple[np.ndarray, ...]:
    """Ten million voxels, with three balls whose grey levels lie one deviation of the noise apart."""
    rng, axes = np.random.default_rng(0), np.ogrid[:216, :216, :216]
    truth = np.ones((216,) * 3, np.uint8)
    for label, centre in ((2, (60, 60, 70)), (3, (150, 70, 120)), (4, (105, 155, 140))):
        truth[sum((axis - at) ** 2 for axis, at in zip(axes, centre, strict=True)) < 42**2] = label
    return truth + rng.standard_normal(truth.shape, np.float32), draw_strokes(truth, rng), truth


def thin_structures(folder: Path) -> None:
    listed = {one.name: one for one in listed_cases(folder)}
    columns = ["structure", "made large by", "finest cell", "seconds", "Dice", "in full s", "in full Dice"]
    begin_table("Thin structures in 20 million voxels", columns)
    for name, title in THIN.items():
        small = within_mask(Case.load(folder / name))
        long = np.array(small.truth.shape) > 1
        shape = np.where(long, small.truth.shape * np.full(3, 2e7 / small.truth.size) ** (1 / long.sum()), 1)
        for how, grow in (("enlarging", resized), ("mirroring", mirrored)):
            case = grow(small, tuple(shape.astype(int)))
            result, seconds = timed(case.segment)
            stages = [stage for stage in result.solution.stages if not stage.blocks.is_whole]
            cell = min((stage.blocks.factors.max() for stage in stages), default="in full")
            cells = [f"{seconds:.1f}", listed[name].dice(result.labels, case.truth, case.seeds)]
            if stages:
                with mock.patch.object(scan, "LARGE", np.inf):
                    result, seconds = timed(case.segment)
                cells += [f"{seconds:.1f}", listed[name].dice(result.labels, case.truth, case.seeds)]
            show(title, how, cell, *cells, *[""] * (4 - len(cells)))


def large_scans(folder: Path) -> None:
    whole_body(folder)
    thin_structures(folder)


if __name__ == "__main__":
    large_scans(parser(__doc__).parse_args().cases)

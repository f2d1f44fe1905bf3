"""Time and memory beside the peers, all from one run."""

import cProfile
import pstats
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from cases import Case, begin_table, growcut, parser, show, simulator, timed
from large import large_scans, resized, warm_up, with_peak
from scipy import ndimage
from solvers import compare_solvers

import napari_lscut as lscut
from napari_lscut.experiments.phantoms import draw_strokes

LARGE = ("brainweb-brain", "brainweb-noisy", "brainweb-head", "ibsr-01")
STAGES = {
    "scale": ("standardise",),
    "views": ("make_views",),
    "bias field": ("fit_field", "corrected"),
    "network": ("run_network",),
    "costs": ("compete",),
    "links": ("link_grid",),
    "reduction": ("settle", "free_graph"),
    "ls cut": ("single_cut",),
    "moves": ("refine",),
}


def median_time(work: Callable[[], object], repeats: int = 3) -> float:
    return float(np.median([timed(work)[1] for _ in range(repeats)]))


def correction_time(case: Case, correction: Callable[..., np.ndarray]) -> float:
    live, seeds, times = case.segmenter(), case.seeds, []
    result = live.update(seeds)
    for step in range(3):
        seeds = correction(seeds, result.labels, case.truth, 0, step)
        result, seconds = timed(partial(live.correct, seeds))
        times.append(seconds)
    return float(np.median(times))


def against_growcut(cases: list[Case], correction: Callable[..., np.ndarray]) -> None:
    edits = ["stroke added", "undone", "erased", "slowest edit", "correction", "update less fresh Dice"]
    begin_table("Seconds, and times as a share of GrowCut's", ["case", "GrowCut s", "segment s", "segment", *edits])
    for case in cases:
        theirs, ours = growcut(case, case.seeds)[1], median_time(case.segment)
        live, times, gaps = case.segmenter(), [], []
        live.update(case.seeds)
        for draw in range(5):
            label = 1 + draw % case.seeds.max()
            stroke = draw_strokes(
                np.where(case.truth == label, case.truth, 0), np.random.default_rng(draw), slices=1, strokes=1
            )
            pieces, count = ndimage.label(case.seeds == label)
            added, erased = np.maximum(case.seeds, stroke), np.where(pieces == 1 + 3 * draw % count, 0, case.seeds)
            results, seconds = zip(*(timed(partial(live.update, s)) for s in (added, case.seeds, erased)), strict=True)
            times.append(np.divide(seconds, theirs))
            gaps.append(case.dice(results[2].labels, erased) - case.dice(case.segment(erased).labels, erased))
            live.update(case.seeds)
        show(
            case.name,
            f"{theirs:.2f}",
            f"{ours:.2f}",
            ours / theirs,
            *np.median(times, axis=0),
            np.max(times),
            correction_time(case, correction) / theirs,
            f"{max(gaps, key=abs):+.4f}",
        )


def peak_memory(folder: Path) -> tuple[int, int]:
    """In a fresh process: voxels, and the peak in bytes above the warm interpreter's."""
    case = Case.load(folder)
    warm_up(case.image)
    return case.truth.size, with_peak(case.segment)[1]


def memory(folder: Path) -> None:
    begin_table("Memory", ["case", "voxels", "bytes a voxel"])
    for name in LARGE:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            voxels, peak = pool.submit(peak_memory, folder / name).result()
        show(name, f"{voxels:,}", f"{peak / voxels:.0f}")


def preview(abdomen: Case) -> None:
    case = resized(abdomen, (512, 512, 30))
    case = replace(case, image=case.image[..., 0])
    index = max(range(30), key=lambda index: len(np.unique(case.truth[:, :, index])))
    plane, rng = case.truth[:, :, index], np.random.default_rng(0)
    strokes = draw_strokes(plane, rng, length=60)
    live, times = case.segmenter(), []
    live.update(seeds := case.seeds.copy())
    for label in np.unique(plane):
        seeds[:, :, index] = np.maximum(seeds[:, :, index], strokes * (strokes == label))
        times.append(timed(partial(live.preview, seeds, 2, index))[1])
    flat = lscut.Segmenter(case.image[:, :, index])
    flat.update(strokes)
    edits = [np.maximum(strokes, draw_strokes(plane * (plane == label), rng, strokes=1)) for label in np.unique(plane)]
    begin_table(f"One slice of 512×512 with {len(times)} labels", ["work", "seconds"])
    show("preview of a slice of a volume, after a stroke", float(np.median(times)))
    show("update of a 2D image, after a stroke", float(np.median([timed(partial(flat.update, s))[1] for s in edits])))
    show("segment of a 2D image, from nothing", median_time(partial(lscut.segment, case.image[:, :, index], strokes)))


def profile(work: Callable[[], object]) -> dict[str, float]:
    """Seconds within each of our functions, by name."""
    profiler, seconds = cProfile.Profile(), {}
    profiler.runcall(work)
    for (file, _, name), (*_, total, _) in pstats.Stats(profiler).stats.items():
        if "napari_lscut" in file:
            seconds[name] = seconds.get(name, 0) + total
    return seconds


def shortcuts_and_profile(cases: list[Case]) -> None:
    begin_table("The shortcuts' loss against exact=True", ["case", "exact s", "default less exact Dice"])
    for case in cases:
        exact, seconds = timed(partial(case.segment, exact=True))
        show(case.name, f"{seconds:.1f}", f"{case.dice(case.segment().labels) - case.dice(exact.labels):+.4f}")
    begin_table("Where the time of segment goes", ["case", *STAGES, "the rest"])
    for case in cases:
        seconds, whole = timed(partial(profile, case.segment))
        shares = [sum(seconds.get(name, 0) for name in names) / whole for names in STAGES.values()]
        show(case.name, *(f"{share:.0%}" for share in [*shares, 1 - sum(shares)]))


def imports() -> None:
    begin_table("Heavy libraries that are loaded", ["command", "loaded"])
    for title, command in (
        ("import napari_lscut", ["-c", "import napari_lscut"]),
        ("lscut --help", ["-m", "napari_lscut", "--help"]),
    ):
        log = subprocess.run(
            [sys.executable, "-X", "importtime", *command], capture_output=True, text=True, check=True
        ).stderr
        show(title, ", ".join(name for name in ("numba", "SimpleITK", "Qt") if name in log) or "none")


def main() -> None:
    folder = parser(__doc__).parse_args().cases
    cases = [Case.load(folder / name) for name in LARGE]
    cases[0].segment()  # loads the compiled kernels
    against_growcut(cases, simulator(folder)["correction"])
    preview(Case.load(folder / "abdomen-ct"))
    memory(folder)
    large_scans(folder)
    shortcuts_and_profile(cases)
    compare_solvers(folder)
    imports()


if __name__ == "__main__":
    main()

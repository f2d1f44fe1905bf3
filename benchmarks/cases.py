"""What the benchmarks share: labelled cases, the peers, and Markdown tables."""

import argparse
import csv
import logging
import runpy
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from unittest import mock

import numpy as np

import napari_lscut as lscut
from napari_lscut.analysis.scoring import dice, mean_dice

logging.getLogger("napari_lscut").setLevel(logging.ERROR)  # notices would drown the tables

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Case:
    name: str
    image: np.ndarray
    seeds: np.ndarray
    truth: np.ndarray
    mask: np.ndarray | None
    spacing: tuple[float, ...]

    @classmethod
    def load(cls, folder: Path) -> "Case":
        image = lscut.read_image(folder / "image.nii.gz")
        seeds, truth = (lscut.read_labels(folder / f"{part}.nii.gz", image).data for part in ("seeds", "truth"))
        mask = lscut.read_labels(folder / "mask.nii.gz", image).data > 0 if (folder / "mask.nii.gz").exists() else None
        return cls(folder.name, image.data, seeds, truth, mask, image.spacing)

    def segmenter(self, **settings: Any) -> lscut.Segmenter:
        return lscut.Segmenter(self.image, spacing=self.spacing, mask=self.mask, **settings)

    def segment(self, seeds: np.ndarray | None = None, **settings: Any) -> lscut.Result:
        return self.segmenter(**settings).update(self.seeds if seeds is None else seeds)

    def dice(self, labels: np.ndarray, seeds: np.ndarray | None = None) -> float:
        return mean_dice(labels, self.truth, self.seeds if seeds is None else seeds)


def parser(description: str | None) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("cases", type=Path, help="holds a folder for each case: image, seeds, truth, mask (.nii.gz)")
    return arguments


SEVEN = ("abdomen-ct", "brainweb-5mm", "brainweb-brain", "brainweb-head", "brainweb-noisy", "ibsr-01", "spinal-cord")
STYLES = ("people", "spread", "slice", "planes")


class Listed(NamedTuple):
    """A row of `cases.csv`. `background` is 0 if there is none."""

    name: str
    family: str
    background: int
    style: str
    fit: bool

    def dice(self, labels: np.ndarray, truth: np.ndarray, seeds: np.ndarray) -> float:
        """The mean over the structures, without the background, the strokes and the truth's 0."""
        scores = dice(labels, truth, (truth > 0) & (seeds == 0))
        return float(np.mean([score for label, score in scores.items() if label != self.background]))


def listed_cases(folder: Path) -> list[Listed]:
    with (folder / "cases.csv").open() as table:
        return [
            Listed(row["case"], row["family"], int(row["background"]), row["strokes"], row["fit"] == "yes")
            for row in csv.DictReader(table)
        ]


def simulator(folder: Path, name: str = "scribble") -> dict[str, Any]:
    """The functions that draw the cases' strokes, or another tool that comes with the cases. The fit uses none."""
    tools = folder.resolve().parent / "tools"
    with mock.patch.object(sys, "path", [str(tools), *sys.path]):
        return runpy.run_path(str(tools / f"{name}.py"))


def every_style(folder: Path, draw: int) -> Iterator[tuple[Listed, Case, str, np.ndarray]]:
    planes = simulator(folder)["planes"]
    for listed in listed_cases(folder):
        case = Case.load(folder / listed.name)
        flat = case.truth.shape[2] == 1
        yield listed, case, listed.style, case.seeds
        if not (flat and listed.style == "people"):
            yield listed, case, "slice", planes(case.truth, listed.background, draw, (2,))
        if not flat:
            yield listed, case, "planes", planes(case.truth, listed.background, draw, (0, 1, 2))


def by_family(rows: Iterable[tuple[str, str, float]]) -> dict[str, dict[str, float]]:
    """From (measure, family, value) to each measure's mean by family."""
    found: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for measure, family, value in rows:
        found[measure][family].append(value)
    return {measure: {family: float(np.mean(own)) for family, own in found[measure].items()} for measure in found}


def recorded(folder: Path, tool: str) -> dict[str, dict[str, float]]:
    """What `peers.csv` holds for GrowCut, or for `lscut`, which is the mixture term."""
    with (folder / "peers.csv").open() as table:
        rows = [row for row in csv.DictReader(table) if row["tool"] == tool]
    return by_family((row["measure"], row["family"], float(row["value"])) for row in rows)


def mean(by_name: dict[str, float], among: Iterable[str] | None = None) -> float:
    return float(np.mean([value for name, value in by_name.items() if among is None or name in among]))


def timed(work: Callable[[], Outcome]) -> tuple[Outcome, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def growcut(case: Case, seeds: np.ndarray) -> tuple[np.ndarray, float]:
    """ITK's FastGrowCut, which is 3D Slicer's Grow from seeds, and the seconds of its solve alone."""
    import itk

    arrays = [case.image.reshape(*seeds.shape, -1)[..., 0].astype(np.float32), seeds.astype(np.uint8)]
    arrays += [] if case.mask is None else [np.logical_not(case.mask).astype(np.uint8)]
    volumes = [itk.image_from_array(array.T.copy()) for array in arrays]
    for volume in volumes:
        volume.SetSpacing(case.spacing)
    peer = itk.FastGrowCut[type(volumes[0]), type(volumes[1])].New()
    for give, volume in zip((peer.SetInput, peer.SetSeedImage, peer.SetMaskImage), volumes, strict=False):
        give(volume)
    seconds = timed(peer.Update)[1]
    return itk.array_from_image(peer.GetOutput()).T, seconds


def gaussian_costs(image: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """(*grid, labels): the negative log-likelihood under one Gaussian for each label and channel."""
    channels = image.reshape(*seeds.shape, -1).astype(np.float32)
    costs = np.empty((*seeds.shape, int(seeds.max())), np.float32)
    for label in range(costs.shape[-1]):
        painted = channels[seeds == label + 1]
        variance = (painted.std(axis=0) + 1e-3) ** 2
        costs[..., label] = ((channels - painted.mean(axis=0)) ** 2 / variance + np.log(variance)).sum(axis=-1) / 2
    return costs


def show(*cells: object) -> None:
    print("|", " | ".join(f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)


def begin_table(title: str, columns: Sequence[str]) -> None:
    print(f"\n{title}\n")
    show(*columns)
    print("|---" * len(columns) + "|")

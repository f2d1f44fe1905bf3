"""What the benchmarks share: labelled cases, the peers, and Markdown tables."""

import argparse
import runpy
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import napari_lscut as lscut
from napari_lscut.analysis.scoring import mean_dice
from napari_lscut.experiments.phantoms import draw_strokes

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


def load_cases(folder: Path) -> Iterable[Case]:
    return (Case.load(image.parent) for image in sorted(folder.glob("*/image.nii.gz")))


def scribbler(folder: Path) -> Callable[[np.ndarray, int], np.ndarray]:
    """The simulator that drew the cases' strokes if it lies in ../tools, and otherwise our own."""
    script = folder.resolve().parent / "tools" / "scribble.py"
    if script.exists():
        return runpy.run_path(str(script))["scribble"]
    return lambda truth, seed: draw_strokes(truth, np.random.default_rng(seed))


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

"""The labelled scans and label maps that may be fitted on: a corpus, and the cases marked `fit`. No other is opened."""

import csv
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import nibabel
import numpy as np

from training.scenes.canvas import REST, Form
from training.scenes.random import RandomGenerator

# Whole families are kept out, since scans of one family are much alike.
VALIDATION = ("kidney_mr", "spleen_ct", "deep_brain", "cerebellum_map")
_FEWEST_VOXELS = 40
_SPOTS = 60_000
# Pictures that are 2D by nature are few, and unlike any slice of a volume.
_FLAT_WEIGHT = 2.5


@dataclass(frozen=True)
class Case:
    """`image` is (*grid, channels) in the scanner's units, or None for a label map. The finest spacing is 1.

    For a head, `tissues` says what each label is: 1 for CSF, 2 for grey matter, 3 for white, and 4 for no brain.
    """

    image: np.ndarray | None
    truth: np.ndarray
    spacing: np.ndarray
    background: int
    tissues: np.ndarray | None = None

    @cached_property
    def sizes(self) -> np.ndarray:
        """Of the structures, by label. What is too small to paint has none."""
        sizes = np.bincount(self.truth.ravel(), minlength=256)
        sizes[[0, self.background]] = 0
        return sizes * (sizes >= min(_FEWEST_VOXELS, sizes.max()))

    @cached_property
    def contacts(self) -> np.ndarray:
        """(labels, labels): how widely two structures touch."""
        pairs = [(self.truth[1:], self.truth[:-1]), (self.truth[:, 1:], self.truth[:, :-1])]
        codes = np.concatenate([one[one != other] * np.int64(256) + other[one != other] for one, other in pairs])
        counts = np.bincount(codes, minlength=256**2).reshape(256, 256)
        return ((counts + counts.T) * np.outer(self.sizes > 0, self.sizes > 0)).astype(np.float32)

    def spots(self, labels: np.ndarray) -> np.ndarray:
        """Positions of some voxels that have any of the `labels`."""
        voxels = self._sample[np.isin(self.truth.take(self._sample), labels)]
        voxels = voxels if len(voxels) else np.flatnonzero(np.isin(self.truth, labels))
        return np.stack(np.unravel_index(voxels, self.truth.shape), axis=1)

    def suits(self, form: Form) -> bool:
        return form == "flat" or (self.truth.shape[2] > 1 and (form == "thick" or self.spacing.max() < 2.1))

    def choose_labels(self, rng: RandomGenerator) -> np.ndarray:
        """A table from its labels to a scene's: a few structures, mostly neighbours, of which some are merged."""
        table, present = np.full(256, REST, np.uint8), np.flatnonzero(self.sizes)
        table[0] = REST if rng.odds(0.3) else 0
        whole = rng.odds(0.65 if len(present) <= 8 else 0.1)
        count = min(len(present), 14 if whole else rng.pick((1, 1, 1, 2, 3, 5, 8)))
        merging = 0 if whole else rng.pick((0, 0.3, 0.7), (5, 3, 1 + len(present) / 30))
        for label in range(1, count + 1):
            free = (self.sizes > 0) & (table == REST)
            near = self.contacts[(table > 0) & (table < REST)].sum(axis=0) * free
            if not free.any():
                break
            table[rng.pick(range(256), near if near.any() and rng.odds(0.75) else free * self.sizes**0.35)] = label
            while rng.odds(merging) and (near := self.contacts[table == label].sum(axis=0) * (table == REST)).any():
                table[rng.pick(range(256), near.astype(float))] = label
        return table

    @cached_property
    def _sample(self) -> np.ndarray:
        voxels = np.flatnonzero(self.sizes[self.truth])
        return np.random.default_rng(0).choice(voxels, min(len(voxels), _SPOTS)).astype(np.int32)


@dataclass(frozen=True)
class Sources:
    """Each is a list of families."""

    scans: list[list[Case]]
    maps: list[list[Case]]
    heads: list[list[Case]]


def pick_case(rng: RandomGenerator, families: Sequence[Sequence[Case]], form: Form) -> Case | None:
    """A family with more cases or more labels has more to teach, though not in proportion."""
    usable = [cases for family in families if (cases := [case for case in family if case.suits(form)])]
    weights = [
        (len(cases) * np.count_nonzero(cases[0].sizes)) ** 0.12 * (_FLAT_WEIGHT if cases[0].truth.shape[2] == 1 else 1)
        for cases in usable
    ]
    return rng.pick(rng.pick(usable, weights)) if usable else None


def load_sources(corpus: Path | None, cases: Path | None) -> tuple[Sources, Sources]:
    """For training, and for validation."""
    rows = [(corpus, row) for row in _rows(corpus / "corpus.csv")] if corpus else []
    rows += [(cases, row) for row in _rows(cases / "cases.csv") if row["fit"] == "yes"] if cases else []
    with ThreadPoolExecutor() as pool:
        loaded = list(pool.map(lambda one: _read_case(one[0] / one[1]["case"], int(one[1]["background"])), rows))
    families = defaultdict(list)
    for (_, row), case in zip(rows, loaded, strict=True):
        families[row["family"]].append(case)
    heads = list(map(_with_tissues, families.pop("head_map", ()), families.pop("tissue_map", ())))

    def sources(kept: list[list[Case]], heads: list[Case]) -> Sources:
        scans, maps = ([one for one in kept if (one[0].image is None) == is_map] for is_map in (False, True))
        return Sources(scans, maps, [heads] if heads else [])

    held_out = [families.pop(name) for name in VALIDATION if name in families]
    return sources(list(families.values()), heads), sources(held_out, [])


def _rows(table: Path) -> list[dict[str, str]]:
    with table.open(encoding="utf-8") as file:
        return sorted(csv.DictReader(file), key=lambda row: row["case"])


def _read_case(folder: Path, background: int) -> Case:
    file = nibabel.load(folder / "truth.nii.gz")
    truth, spacing = np.asarray(file.dataobj, np.uint8), np.array(file.header.get_zooms()[:3], float)
    spacing = np.where(np.array(truth.shape) > 1, spacing, spacing[0])
    # Users page through the thick slices.
    order = np.argsort(spacing, kind="stable") if spacing[:2].max() > 1.6 * spacing[:2].min() else np.arange(3)
    image = None
    if (folder / "image.nii.gz").exists():
        pixels = np.asarray(nibabel.load(folder / "image.nii.gz").dataobj, np.float32).reshape(*truth.shape, -1)
        image = np.ascontiguousarray(pixels.transpose(*order, 3))
    return Case(image, np.ascontiguousarray(truth.transpose(order)), spacing[order] / spacing.min(), background)


def _with_tissues(head: Case, tissues: Case) -> Case:
    table = np.full(256, 4, np.uint8)
    table[head.truth.ravel()] = tissues.truth.ravel()
    table[0] = 1  # a few unknown voxels, in the clefts
    inner = (table < 4) & (np.arange(256) != (head.sizes * (table == 1)).argmax())
    table[(table == 4) & (head.contacts @ inner > 0.7 * head.contacts.sum(axis=1))] = 1  # the choroid plexus
    return replace(head, tissues=table)

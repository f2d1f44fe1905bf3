"""Learns from finished scans. Each is segmented by the others, which shows what to trust, and how well it all works."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_lscut._support.compiled import one_blas_thread
from napari_lscut._support.progress import Progress, part
from napari_lscut.model.atlas.atlases import Atlas
from napari_lscut.model.atlas.classifier import Perceptron, features_of, fit_perceptron, looks_of
from napari_lscut.model.atlas.ensemble import Blend, Ensemble, Evidence, Library, most_cells
from napari_lscut.model.atlas.patch import Subject, resized
from napari_lscut.model.atlas.registration import Registration
from napari_lscut.model.atlas.search import Pose

# Reads one scan, with each voxel's class. It is called again when needed, so that only one is in memory at a time.
Example = Callable[[], tuple[Subject, np.ndarray]]
_SAMPLES = 60_000
_MOST_FOLDS = 5
_VOTES = (0, 0.15, 0.3, 0.5, 0.75)
_BALANCES = (0, 0.5, 1)
# One atlas has no other to be segmented by, so it is bent out of shape by these shares of the search's cells.
_DISTORTIONS = (0.15, 0.3, 0.6, 2)
_BALANCE_OF_ONE = np.float32(0.75)
# Another patient is never as like an atlas as its own scan is.
_LIKENESS_OF_OTHERS = np.float32(0.6)
_WHOLE = 0.97


class _Trial(NamedTuple):
    """One scan as the other atlases see it. `sizes` counts the cells of each class, with any beyond the evidence."""

    evidence: Evidence
    truth: np.ndarray
    sizes: np.ndarray


class _Samples(NamedTuple):
    """Cells of one trial. Each stands for `weights` cells."""

    features: np.ndarray
    shares: np.ndarray
    classes: np.ndarray
    weights: np.ndarray


def learn_ensemble(examples: Sequence[Example], classes: int, rest: int | None, progress: Progress) -> Ensemble:
    with one_blas_thread():
        library = _library(examples, classes, rest, part(progress, 0.1, 0.15))
        if len(examples) == 1:
            trials = _distorted(library, *examples[0]())
        else:
            library, trials = _left_out(library, examples, part(progress, 0.15, 0.55))
        shares = np.mean([trial.sizes / trial.sizes.sum() for trial in trials], axis=0) + 1e-6
        samples, looks = zip(*(_sampled(library, one, shares, _SAMPLES // len(trials)) for one in trials), strict=True)
        folds = np.arange(len(trials)) % (_MOST_FOLDS if len(examples) > 1 else 1)
        perceptrons = []
        for fold in np.unique(folds).tolist():
            progress("Learning appearance", 0.6 + 0.3 * fold / (folds.max() + 1))
            used = [one for one, own in zip(samples, folds, strict=True) if own != fold or len(examples) == 1]
            features, truth = np.hstack([one.features for one in used]), np.hstack([one.classes for one in used])
            perceptrons.append(fit_perceptron(features, truth, classes, library.channels, fold))
        progress("Scoring", 0.9)
        # Rare classes were sampled more often, and the biases take some of that back.
        biases = (np.log(shares / shares.max()) / 2).astype(np.float32)
        dice, single = np.full((len(examples), classes), np.nan), _single(library)
        if len(examples) == 1:
            return Ensemble(
                library,
                tuple(perceptrons),
                Blend(_VOTES[1], _BALANCE_OF_ONE * biases),
                single,
                dice,
                np.array(looks[:1]),
            )
        unseen = [perceptrons[fold] for fold in folds]
        blend = _best_blend(samples, unseen, biases, rest)
        ensemble = Ensemble(library, tuple(perceptrons), blend, single, dice, np.array(looks))
        for row, (evidence, truth, sizes), perceptron in zip(dice, trials, unseen, strict=True):
            features = features_of(evidence.patch, evidence.votes, library.unit)
            found = ensemble.odds([perceptron], features, evidence).argmax(axis=0).ravel()
            row[:] = _dice(found, truth.ravel(), np.ones(len(found)), sizes, rest)
        return ensemble


def _library(examples: Sequence[Example], classes: int, rest: int | None, progress: Progress) -> Library:
    atlases, is_ct = list[Atlas](), False
    for example in examples:
        progress("Cropping", len(atlases) / len(examples))
        subject, truth = example()
        is_ct = is_ct if atlases else subject.is_ct
        atlases.append(Atlas.of(subject, truth, rest, most_cells(subject.pixels.shape[3], classes), is_ct))
    return Library(tuple(atlases), classes, rest, is_ct, placed=True)


def _left_out(library: Library, examples: Sequence[Example], progress: Progress) -> tuple[Library, list[_Trial]]:
    """If the search misses the structures of any scan, then place means little, and whole scans are classified."""
    poses: dict[int, list[tuple[Atlas, Pose]]] = {}
    trials: list[_Trial] = []
    while (number := len(trials)) < len(examples):
        progress("Registering", number / len(examples))
        subject, truth = examples[number]()
        others = replace(library, atlases=library.atlases[:number] + library.atlases[number + 1 :])
        posed = poses[number] = poses.get(number) or others.poses(subject)
        box, structures = others.blocks(subject, posed).box, truth != library.rest
        if library.placed and np.count_nonzero(structures[box]) < 0.9 * np.count_nonzero(structures):
            library, trials = replace(library, placed=False), []
        else:
            trials.append(_trial(library, others.evidence(subject, posed), truth))
    return library, trials


def _distorted(library: Library, subject: Subject, truth: np.ndarray) -> list[_Trial]:
    (atlas,), rng = library.atlases, np.random.default_rng(0)
    posed = library.poses(subject)
    patch = subject.patch(blocks := library.blocks(subject, posed), library.is_ct)
    registration, trials = Registration(patch, atlas.coarse_side), []
    shifts = registration.shifts(*posed[0])
    for share in _DISTORTIONS:
        knots = np.maximum(patch.extent / (2.5 * atlas.coarse_side), 1).astype(int)
        noise = resized(resized(rng.standard_normal((3, *knots), np.float32), 3 * knots), shifts.shape[1:], (1, 1, 1))
        noise *= (share * atlas.coarse_side / noise.std() * patch.long)[:, None, None, None]
        votes = registration.fused(posed, [shifts + noise], library.classes, library.rest)
        trials.append(
            _trial(
                library, Evidence(blocks, patch, votes._replace(likeness=_LIKENESS_OF_OTHERS * votes.likeness)), truth
            )
        )
    return trials


def _trial(library: Library, evidence: Evidence, truth: np.ndarray) -> _Trial:
    own = evidence.blocks.sampled(truth).copy()
    sizes = np.bincount(own.ravel(), minlength=library.classes).astype(float)
    for one in set(range(library.classes)) - {library.rest} if evidence.blocks.open_faces.any() else ():
        beyond = np.count_nonzero(truth == one) - np.count_nonzero(truth[evidence.blocks.box] == one)
        sizes[one] += beyond / evidence.blocks.voxels_per_cell
    return _Trial(evidence, own, sizes)


def _sampled(library: Library, trial: _Trial, shares: np.ndarray, count: int) -> tuple[_Samples, np.ndarray]:
    """More of them from rare classes, and from where the votes are split. Also returns the scan's looks."""
    (_, patch, votes), truth = trial.evidence, trial.truth.ravel()
    split = np.minimum(3 * (1 - patch.blurred(votes.shares, 3 * library.unit).max(axis=0)), 1).ravel()
    chances = (shares**-0.5)[truth] * (0.15 + split)
    chances /= chances.sum()
    cells, features = (
        np.random.default_rng(0).choice(len(truth), count, p=chances),
        features_of(patch, votes, library.unit),
    )
    voted = votes.shares.reshape(library.classes, -1)[:, cells]
    samples = _Samples(features[:, cells], voted, truth[cells], 1 / (count * chances[cells]))
    return samples, looks_of(votes, features)


def _best_blend(
    samples: Sequence[_Samples], perceptrons: Sequence[Perceptron], biases: np.ndarray, rest: int | None
) -> Blend:
    classified = [np.maximum(one.log_chances(own.features), -12) for one, own in zip(perceptrons, samples, strict=True)]

    def merit(blend: Blend) -> float:
        dice = []
        for own, scores in zip(samples, classified, strict=True):
            found, sizes = (
                blend.log_chances(scores, own.shares).argmax(axis=0),
                np.bincount(own.classes, own.weights, len(biases)),
            )
            dice.append(_dice(found, own.classes, own.weights, sizes, rest))
        return float(np.nanmean(dice))

    return max((Blend(votes, np.float32(balance) * biases) for votes in _VOTES for balance in _BALANCES), key=merit)


def _dice(found: np.ndarray, truth: np.ndarray, weights: np.ndarray, sizes: np.ndarray, rest: int | None) -> np.ndarray:
    """By class. It is NaN for the background, and for a class that the scan lacks."""
    shared = np.bincount(found, weights * (found == truth), len(sizes))
    dice = 2 * shared / np.maximum(np.bincount(found, weights, len(sizes)) + sizes, 1e-9)
    return np.where((sizes > 0) & (np.arange(len(sizes)) != rest), dice, np.nan)


def _single(library: Library) -> np.ndarray:
    single = np.arange(library.classes) != library.rest
    for atlas in library.atlases:
        for one, box in enumerate(ndimage.find_objects(atlas.classes.astype(int) + 1)):
            if box and single[one]:
                sizes = np.bincount(ndimage.label(atlas.classes[box] == one, np.ones((3, 3, 3)))[0].ravel())[1:]
                # Vessels and cortex hang together too, but by threads that a result may miss.
                single[one] = sizes.max() >= _WHOLE * sizes.sum() and sizes.sum() > 0.2 * atlas.classes[box].size
    return single

"""The other tools that we are measured beside."""

from collections.abc import Callable, Sequence
from importlib.metadata import distributions

import numpy as np
import SimpleITK as sitk
from cases import Case
from running import timed
from scipy import ndimage
from sklearn.ensemble import RandomForestClassifier

HAS_GROWCUT = any(distributions(name="itk-growcut"))


def growcut(case: Case, seeds: np.ndarray) -> tuple[np.ndarray, float]:
    """ITK's FastGrowCut, which is 3D Slicer's Grow from seeds, and the seconds of its solve alone."""
    import itk

    planes = 3 if seeds.shape[2] == 1 else 1  # it needs three
    arrays = [_channels(case)[..., 0], seeds.astype(np.uint8)]
    arrays += [] if case.mask is None else [np.logical_not(case.mask).astype(np.uint8)]
    volumes = [itk.image_from_array(array.repeat(planes, axis=2).T.copy()) for array in arrays]
    for volume in volumes:
        volume.SetSpacing(tuple(map(float, case.spacing)))
    peer = itk.FastGrowCut[type(volumes[0]), type(volumes[1])].New()
    for give, volume in zip((peer.SetInput, peer.SetSeedImage, peer.SetMaskImage), volumes, strict=False):
        give(volume)
    seconds = timed(peer.Update)[1]
    return itk.array_from_image(peer.GetOutput()).T[..., planes // 2 :: planes], seconds


def gaussian_costs(case: Case, seeds: np.ndarray) -> np.ndarray:
    """(*grid, labels from 1): the negative log-likelihood under one Gaussian for each label and channel."""
    channels, costs = _channels(case), np.full((*seeds.shape, int(seeds.max())), 1e4, np.float32)
    for label in np.unique(seeds[seeds > 0]):
        painted = channels[seeds == label]
        variance = (painted.std(axis=0) + 1e-3) ** 2
        costs[..., label - 1] = ((channels - painted.mean(axis=0)) ** 2 / variance + np.log(variance)).sum(axis=-1) / 2
    return costs


def forest(finished: Sequence[Case]) -> Callable[[Case], np.ndarray]:
    """A random forest on blurs, gradients and Laplacians at four scales, as ilastik's pixel classifier has."""
    rng, rows, labels = np.random.default_rng(0), [], []
    for case in finished:
        counts = np.bincount(case.truth.ravel())
        chances = (np.maximum(counts, 1) ** -0.5)[case.truth.ravel()]
        some = rng.choice(case.truth.size, 30_000 // len(finished), p=chances / chances.sum())
        rows.append(_filters(case)[some])
        labels.append(case.truth.take(some))
    trees = RandomForestClassifier(20, min_samples_leaf=3, n_jobs=-1, random_state=0).fit(
        np.vstack(rows), np.hstack(labels)
    )
    return lambda case: trees.predict(_filters(case)).reshape(case.truth.shape)


def registered(finished: Case, case: Case) -> np.ndarray:
    """The finished labels after SimpleITK's affine registration by mutual information, from the centres of mass."""
    fixed, moving = (_as_image(one, _standard(one)[..., 0]) for one in (case, finished))
    method, shrink = sitk.ImageRegistrationMethod(), [4, 2] if min(fixed.GetSize()) > 16 else [1, 1]
    method.SetMetricAsMattesMutualInformation(32)
    method.SetMetricSamplingStrategy(method.RANDOM)
    method.SetMetricSamplingPercentage(min(8_000 * shrink[1] ** fixed.GetDimension() / case.truth.size, 1), 1)
    method.SetOptimizerAsRegularStepGradientDescent(2, 1e-3, 60)
    method.SetOptimizerScalesFromPhysicalShift()
    method.SetShrinkFactorsPerLevel(shrink)
    method.SetSmoothingSigmasPerLevel([2 * min(case.spacing), min(case.spacing)])
    transform = sitk.CenteredTransformInitializer(fixed, moving, sitk.AffineTransform(fixed.GetDimension()))
    method.SetInitialTransform(transform)
    try:
        transform = method.Execute(fixed, moving)
    except RuntimeError:  # it has pushed the scans apart
        transform = sitk.Transform(fixed.GetDimension(), sitk.sitkIdentity)
    labels = sitk.Resample(
        _as_image(finished, finished.truth), fixed, transform, sitk.sitkNearestNeighbor, case.background
    )
    return sitk.GetArrayFromImage(labels).T.reshape(case.truth.shape)


def majority(votes: Sequence[np.ndarray]) -> np.ndarray:
    agreeing = [sum(one == other for other in votes) for one in votes]
    return np.choose(np.argmax(agreeing, axis=0), votes)


def _channels(case: Case) -> np.ndarray:
    return case.image.reshape(*case.truth.shape, -1).astype(np.float32)


def _standard(case: Case) -> np.ndarray:
    low, high = np.quantile(channels := _channels(case), (0.01, 0.99), axis=(0, 1, 2)).astype(np.float32)
    return ((channels - low) / np.maximum(high - low, 1e-9)).clip(0, 1.5)


def _filters(case: Case) -> np.ndarray:
    found, axes = [], [axis for axis in range(3) if case.truth.shape[axis] > 1]
    for channel in np.moveaxis(_standard(case), 3, 0):
        for sigma in (0.7, 1.6, 3.5, 8):
            blur = ndimage.gaussian_filter(channel, sigma * min(case.spacing) / np.array(case.spacing))
            found += [blur, np.linalg.norm(np.gradient(blur, axis=axes), axis=0), ndimage.laplace(blur)]
    return np.stack(found, axis=-1).reshape(case.truth.size, -1)


def _as_image(case: Case, values: np.ndarray) -> sitk.Image:
    image = sitk.GetImageFromArray(np.squeeze(values).T.copy())
    image.SetSpacing([float(size) for size, length in zip(case.spacing, values.shape, strict=True) if length > 1])
    return image

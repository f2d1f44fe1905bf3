"""Three planes of a brain under rising noise."""

import nibabel as nib
import numpy as np

from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice
from napari_lscut._support.settings import METHODS
from napari_lscut.experiments.problems import Problem
from napari_lscut.experiments.running import Row, Run
from napari_lscut.io import reading
from napari_lscut.io.brainweb import brain_only
from napari_lscut.io.samples import sample

_PLANES = ("sagittal", "coronal", "transverse")
_NOISES = (0.0, 0.03, 0.06, 0.1, 0.15)
_SMOOTHNESS = 0.1


def reproduce(run: Run) -> list[Row]:
    image, truth = _volumes(run)
    noises, rng, rows = _NOISES[::4] if run.quick else _NOISES, np.random.default_rng(run.seed), list[Row]()
    for axis, plane in enumerate(_PLANES):
        # A little off the middle, where the sagittal plane would run between the hemispheres.
        index = int(np.quantile(np.nonzero(truth)[axis], 0.6))
        grey, labels = (np.rot90(array.take(index, axis)) for array in (image, truth))
        labels = np.searchsorted(np.union1d(labels, 0), labels)
        if labels.max() < 2:
            raise InputError(f"The {plane} plane holds fewer than two tissues. Give BrainWeb's phantom as --truth.")
        with run.figure(f"brain-{plane}", 2.1 * len(noises), 8) as figure:
            for column, noise in zip(figure.subplots(1 + len(METHODS), len(noises)).T, noises, strict=True):
                run.progress(plane, len(rows) / (3 * len(noises)))
                problem = Problem.of(grey + rng.normal(0, noise, grey.shape), labels, rng)
                row: Row = {"plane": plane, "sigma": noise}
                column[0].imshow(problem.image, cmap="gray", vmin=0, vmax=1)
                column[0].set_title(f"σ = {noise}")
                for axes, method in zip(column[1:], METHODS, strict=True):
                    found = problem.solve(method, _SMOOTHNESS)
                    row[method] = problem.dice(found)
                    axes.imshow((found + 1) * (labels > 0), cmap="viridis", interpolation="nearest")
                    axes.set_title(f"{method}: {row[method]:.3f}")
                for axes in column:
                    axes.set_axis_off()
                rows.append(row)
    run.write("brain", rows)
    return rows


def _volumes(run: Run) -> tuple[np.ndarray, np.ndarray]:
    """The scan scaled to [0, 1] and the brain's tissues, both with their axes to the right, the front and the top."""
    if run.image and run.truth:
        volume = reading.read_image(run.image)
        truth = brain_only(reading.read_labels(run.truth, volume).data)
    elif run.quick and not (run.image or run.truth):
        notice("No --image was given, so the sample brain stands in, with fixed thresholds as its truth.")
        volume = reading.read_image(sample("brain_t1"))
        truth = np.digitize(volume.data, (1, 120, 190))
    else:
        raise InputError("brain needs --image and --truth: a BrainWeb scan and its phantom. lscut brainweb gets both.")
    if volume.data.ndim > 3 or not truth.any():
        raise InputError(
            "brain needs a scan of one channel, and a phantom with labels on it. Check --image and --truth."
        )
    image, turn = volume.data.astype(float), nib.io_orientation(volume.affine)
    return nib.apply_orientation((image - image.min()) / (np.ptp(image) or 1), turn), nib.apply_orientation(truth, turn)

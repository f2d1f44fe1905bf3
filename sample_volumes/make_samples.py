"""Makes the files in this folder: `uv run --with nilearn python sample_volumes/make_samples.py`."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy import ndimage

import napari_lscut as lscut
from napari_lscut.experiments.phantoms import draw_strokes, ellipses
from napari_lscut.io.label_tables import PRESETS
from napari_lscut.io.writing import write_volume

HERE = Path(__file__).parent


def make_brain() -> None:
    """Strokes are simulated where the template's own tissue maps are sure."""
    source = Path(find_spec("nilearn").origin).parent / "datasets" / "data"
    t1, grey, white = (
        lscut.read_image(source / f"mni_icbm152_{part}_tal_nlin_sym_09a_converted.nii.gz")
        for part in ("t1", "gm", "wm")
    )
    mask = ndimage.binary_fill_holes(t1.data > 0)
    fluid = 255 - grey.data.astype(int) - white.data
    sure = np.select([fluid > 200, grey.data > 200, white.data > 220], [1, 2, 3]).astype(np.uint8) * mask
    write_volume(HERE / "brain_t1.nii.gz", t1)
    lscut.write_labels(HERE / "brain_mask.nii.gz", mask, t1)
    lscut.write_labels(HERE / "brain_seeds.nii.gz", draw_strokes(sure, np.random.default_rng(0)), t1, PRESETS["brain"])


def make_ellipses() -> None:
    rng = np.random.default_rng(1)
    image, truth = ellipses(6, 0.1, rng, 256)
    volume = lscut.Volume(np.rint(1000 * image).astype(np.int16)[..., None], np.eye(4))
    write_volume(HERE / "ellipses_image.nii.gz", volume)
    lscut.write_labels(HERE / "ellipses_truth.nii.gz", truth, volume)
    lscut.write_labels(HERE / "ellipses_seeds.nii.gz", draw_strokes(truth, rng), volume)


if __name__ == "__main__":
    make_brain()
    make_ellipses()

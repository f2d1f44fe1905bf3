"""Diffusion tensors as channels in which plain distances are log-Euclidean ones."""

import numpy as np

from napari_lscut._support.errors import InputError

# Where xx, xy, xz, yy, yz and zz stand among the channels.
_LAYOUTS = (
    [0, 1, 2, 3, 4, 5],  # upper triangle: FSL, ITK
    [0, 1, 3, 2, 4, 5],  # lower triangle: NIfTI's own, DIPY
    [0, 3, 4, 1, 5, 2],  # diagonal first: MRtrix
)
_MATRIX = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
_BLOCK = 2**16


def log_tensors(image: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """(voxels, 6) from (voxels, 6 or 9). The layout is the one under which most of `sample` is positive definite."""
    if image.shape[1] not in (6, 9):
        raise InputError(f"A tensor image has 6 or 9 channels, and this one has {image.shape[1]}. Leave out tensor.")
    layouts = [np.array(layout)[_MATRIX] for layout in (_LAYOUTS if image.shape[1] == 6 else [[0, 1, 2, 4, 5, 8]])]
    tried = image[sample].astype(float)
    tried = tried[tried.any(axis=1)]
    spectra = [np.linalg.eigvalsh(tried[:, layout]) for layout in layouts]
    best = int(np.argmax([(spectrum[:, 0] > 0).sum() for spectrum in spectra]))
    if (spectra[best][:, 0] > 0).sum() <= len(tried) / 2:
        raise InputError("Most voxels are no positive-definite tensors in any usual layout. Leave out tensor.")
    least = 1e-2 * np.median(spectra[best][:, 2])  # noise makes some eigenvalues negative
    rows, columns = np.triu_indices(3)
    logs = np.empty((len(image), 6), np.float32)
    for start in range(0, len(image), _BLOCK):
        block = np.nan_to_num(image[start : start + _BLOCK].astype(float), posinf=0, neginf=0)
        sizes, axes = np.linalg.eigh(block[:, layouts[best]])
        matrices = (axes * np.log(np.maximum(sizes, least))[:, None, :]) @ axes.transpose(0, 2, 1)
        logs[start : start + _BLOCK] = matrices[:, rows, columns] * np.where(rows == columns, 1, np.sqrt(2))
    return logs

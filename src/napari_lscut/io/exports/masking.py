"""A mask of the brain or the body, from the scan alone."""

from collections.abc import Sequence
from typing import Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from napari_lscut._support.errors import InputError
from napari_lscut.analysis.masks.body import body_mask
from napari_lscut.analysis.masks.brain import brain_mask
from napari_lscut.io.exports.given import Given, has_grid, scan_of
from napari_lscut.io.volume import has_size


def auto_mask(image: Given, of: Literal["brain", "body"], *, spacing: Sequence[float] | None = None) -> np.ndarray:
    """Finds the brain or the body, with no strokes.

    Parameters
    ----------
    image : path, Volume or array
        Of several channels, the first is used.
    of : {"brain", "body"}
        The brain in a scan of the head, best T1-weighted; or the body in CT, with its lungs and without the table.
    spacing : sequence of float, optional
        In millimetres, for an array.

    Returns
    -------
    array of bool
        On the image's grid, as `segment` takes a mask.

    Raises
    ------
    LscutError
        If the image cannot be read, or shows nothing of the kind.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_lscut as lscut
    >>> ct = np.full((60, 60, 10), -1000)
    >>> ct[10:50, 10:40], ct[20:30, 20:30], ct[5:55, 45] = 40, -850, 200  # a trunk, its lung, and the table
    >>> mask = lscut.auto_mask(ct, "body", spacing=(3, 3, 5))
    >>> mask[25, [5, 15, 25, 45], 5].tolist()
    [False, True, True, False]
    """
    if of not in ("brain", "body"):
        raise InputError(f"There is no mask of {of!r}. Choose brain or body.")
    scan = scan_of(image, spacing)
    values = scan.data.reshape(*scan.shape, -1)[..., 0]
    if of == "brain":
        mask = brain_mask(values, scan.spacing, has_size=has_size(scan))
    else:
        upward = int(np.abs(scan.affine[2, :3] / scan.spacing).argmax()) if scan.traits.placed else None
        mask = body_mask(values, scan.spacing, upward)
    is_picture = not has_grid(image) and len(np.shape(cast(ArrayLike, image)) if spacing is None else spacing) == 2
    return mask[..., 0] if is_picture else mask

"""The brain in a scan of the head.

Bright tissue conducts and the skull insulates. With a voltage between the middle of the head and the skin, the brain is
what stays near the middle's voltage, even where the skull has gaps. Its exact border then follows the grey values.

Lengths are in millimetres of an adult's head, to which any other is scaled. Nothing depends on which way is up. A
level is a grey value as a share of white matter's at that place.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import ndimage
from skimage.segmentation import watershed

from napari_lscut._support.notices import notice
from napari_lscut.analysis.masks import shapes
from napari_lscut.analysis.masks.head import Head, find_head, no_brain
from napari_lscut.analysis.masks.levels import ct_levels, has_bright_fluid, mr_levels
from napari_lscut.analysis.masks.potential import potential

# Depths below the skin.
_SKIN, _MIDDLE, _LAYERS = 5, 40, range(3, 25, 3)
_CONDUCTOR_VOXEL, _CONTRAST = 3, 6
# Voltages.
_OUTSIDE, _INSIDE, _SOURCE = 0.55, 0.8, 0.85
# Levels.
_DARK, _TISSUE = 0.5, 0.53
# Radii: of the thinnest part that counts, of the growth back from it, and of the sulci that are closed.
_THINNEST, _REGROWTH, _SULCI = 2.5, 3.5, 5


def brain_mask(image: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    values = shapes.finite(image)
    blank = _blank(values)
    is_ct = _is_ct(values)
    if blank is not None and not is_ct:
        values[blank] = _air(values, blank)
    head = find_head(np.clip(values, -200, 200) if is_ct else values, spacing)
    middle = (head.depth > _MIDDLE) & head.inner
    if is_ct:
        levels = ct_levels(head.grey)
        voltage = _voltage(levels, head, middle)
    else:
        rough = shapes.grown(middle, 20, head.steps)
        levels = mr_levels(head, rough, False)
        if bright_fluid := has_bright_fluid(levels[middle]):
            levels = mr_levels(head, rough, bright_fluid)
        if not _has_skull(levels, head):
            if blank is not None:
                notice("The scan has no skull, so the mask is all that is not blank in it.")
                return _without_holes(~blank)
            notice("No skull was found around the brain. Check the mask.")
        voltage = _voltage(levels, head, middle)
        levels = mr_levels(head, (voltage > _OUTSIDE) & (levels > 0.3), bright_fluid)
    # Again, from all that is now known to be brain, so that its far ends are held as firmly as its middle.
    brain = _outlined(levels, _voltage(levels, head, voltage > _SOURCE), head.steps)
    mask = np.zeros(image.shape, bool)
    mask[head.box] = shapes.resized(brain, mask[head.box].shape) > 0.5
    return mask


def _is_ct(values: np.ndarray) -> bool:
    """Whether there is air near −1000, water near 0, and little between them."""
    air, between, water, denser = np.histogram(shapes.sample(values), (-np.inf, -800, -200, 200, np.inf))[0]
    return bool(min(air, water) > 2 * between and water > denser)


def _blank(values: np.ndarray) -> np.ndarray | None:
    """Where another tool has set the background to one value, if one has."""
    corners = values[np.ix_(*[(0, -1)] * 3)]
    blank = values == np.median(corners)
    return blank if blank.mean() > 0.03 else None


def _air(values: np.ndarray, blank: np.ndarray) -> float:
    """The value that makes the blank look like the scan's own air, if it has any. Else padding would pass for air."""
    rest = shapes.sample(ndimage.uniform_filter(values, 3))[~shapes.sample(ndimage.maximum_filter(blank, 3))]
    if rest.size:
        low, air, dark, high = np.percentile(rest, (1, 8, 15, 99))
        if dark - low < 0.1 * (high - low):
            return float(air)
    return float(values.min())


def _has_skull(levels: np.ndarray, head: Head) -> bool:
    """Whether some layer is clearly darker than one above it."""
    layers = [(head.depth > low) & (head.depth <= high) for low, high in pairwise(_LAYERS)]
    dark = np.array([(levels[layer] < _DARK).mean() for layer in layers if layer.any()])
    return bool((dark - np.minimum.accumulate(dark)).max(initial=0) > 0.1)


def _voltage(levels: np.ndarray, head: Head, source: np.ndarray) -> np.ndarray:
    # Eroded, so that a thin skull lasts on the coarser grid.
    worn = ndimage.grey_erosion(np.clip(levels, 0.2, 1), footprint=ndimage.generate_binary_structure(3, 1))
    coarse = shapes.regridded(worn, head.steps.tolist(), _CONDUCTOR_VOXEL)[0]
    ground = shapes.resized(head.depth, coarse.shape) < _SKIN
    source = shapes.largest_parts((shapes.resized(source, coarse.shape) > 0.5) & (coarse > 0.7) & ~ground)
    if not source.any():
        raise no_brain()
    return shapes.resized(potential(np.minimum(coarse, 0.85) ** _CONTRAST, source, ground), levels.shape)


def _outlined(levels: np.ndarray, voltage: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Tissue of doubtful voltage is parted where it is narrowest."""
    tissue = levels > _TISSUE
    thickness = shapes.depth(tissue, steps)
    markers = np.where(voltage < _OUTSIDE, 2, (voltage > _INSIDE) & (thickness > 3))
    claimed = watershed(-thickness, markers, mask=tissue) == 1
    solid = shapes.largest_parts(claimed & (thickness > _THINNEST))
    if not solid.any():
        raise no_brain()
    brain = shapes.grown(solid, _REGROWTH, steps) & (levels > _DARK) & (claimed | ~tissue)
    return _without_holes(shapes.closed(shapes.largest_parts(brain), _SULCI, steps))


def _without_holes(mask: np.ndarray) -> np.ndarray:
    """Ventricles may be open to the outside, but are enclosed in most planes."""
    votes = np.stack([shapes.filled(mask, axis) for axis in range(3)]).sum(axis=0, dtype=np.uint8)
    return votes >= (1 if min(mask.shape) < max(mask.shape) / 10 else 2)

"""The brain in a scan of the head.

Bright tissue conducts and the skull insulates. With a voltage between the middle of the head and the skin, the brain is
what stays near the middle's voltage, even where the skull has gaps. Its exact border then follows the grey values.

Lengths are in millimetres of an adult's head, to which any other is scaled. Nothing depends on which way is up. A
level is a grey value as a share of white matter's at that place.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import cg
from skimage.segmentation import watershed

from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice
from napari_lscut.analysis.masks import hounsfield, shapes
from napari_lscut.analysis.masks.head import Head, ct_levels, find_head, has_bright_fluid, mr_levels, no_brain

# Depths below the skin.
_SKIN, _MIDDLE, _LAYERS = 5, 40, range(3, 25, 3)
_CONDUCTOR_VOXEL, _CONTRAST = 3, 6
# Voltages.
_OUTSIDE, _INSIDE, _SOURCE = 0.55, 0.8, 0.85
# Levels.
_DARK, _TISSUE = 0.5, 0.53
# Radii: of the thinnest part that counts, of the growth back from it, and of the sulci that are closed.
_THINNEST, _REGROWTH, _SULCI = 2.5, 3.5, 5
# What is plausible: the farthest skull, its Hounsfield units, the brain's least share of the head, and its size.
_TO_SKULL, _BONE, _LEAST_SHARE, _MOST_LITRES = 8, 120, 0.15, 2.5
_LONGEST = 2.2  # times its least width
_NO_SKULL = "No skull was found around the brain. Check the mask."


def brain_mask(image: np.ndarray, spacing: Sequence[float], *, has_size: bool = True) -> np.ndarray:
    """Without `has_size`, the spacing says nothing of how large the head is."""
    mask, warning = _found(shapes.finite(image), spacing)
    litres = np.count_nonzero(mask) * np.prod(spacing) / 1e6
    if has_size and litres > _MOST_LITRES:
        if warning:
            raise InputError(
                f"No brain was found: what is there has {litres:.1f} litres and no skull. Give a head scan."
            )
        warning = f"The mask has {litres:.1f} litres, which is too much for a brain. Check it, and the voxels' size."
    if warning:
        notice(warning)
    return mask


def _found(values: np.ndarray, spacing: Sequence[float]) -> tuple[np.ndarray, str]:
    """With what speaks against it."""
    blank, is_ct, warning = _blank(values), hounsfield.is_ct(values), ""
    if not is_ct and (restored := hounsfield.unwindowed_head(values)) is not None:
        values, is_ct = restored, True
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
                stripped = (
                    "The scan has no skull, so the mask is all that is not blank in it. Check that it is a brain."
                )
                return _without_holes(~blank), stripped
            warning = _NO_SKULL
        voltage = _voltage(levels, head, middle)
        levels = mr_levels(head, (voltage > _OUTSIDE) & (levels > 0.3), bright_fluid)
    # Again, from all that is now known to be brain, so that its far ends are held as firmly as its middle.
    brain = _outlined(levels, _voltage(levels, head, voltage > _SOURCE), head.steps)
    if not _is_enclosed(brain, head.grey > _BONE if is_ct else levels < _DARK, head):
        warning = _NO_SKULL
    mask = np.zeros(values.shape, bool)
    mask[head.box] = shapes.resized(brain, mask[head.box].shape) > 0.5
    if not warning and not _is_compact(mask, spacing):
        warning = "The mask does not have a whole brain's shape. Check it, and that the scan is of a head."
    return mask, warning


def _is_enclosed(brain: np.ndarray, bone: np.ndarray, head: Head) -> bool:
    """Whether most of its border has bone close outside it, and it fills the head as a brain does."""
    border = ndimage.binary_dilation(brain) & ~brain
    near_bone = shapes.grown(bone & ~brain & (head.depth > 0), _TO_SKULL, head.steps)
    return bool(border.any() and near_bone[border].mean() > 0.5 and brain.sum() > _LEAST_SHARE * (head.depth > 0).sum())


def _is_compact(mask: np.ndarray, spacing: Sequence[float]) -> bool:
    """Whether it ends within the scan, as a limb or a trunk does not, and is roughly an egg."""
    long = [axis for axis in range(3) if mask.shape[axis] > 1]
    for axis in long:
        areas = mask.sum(axis=tuple({0, 1, 2} - {axis}))
        if min(areas[0], areas[-1]) >= 0.2 * areas.max():
            return False
    places = np.argwhere(mask)[:: 1 + mask.size // 10**6, long] * np.take(spacing, long)
    spreads = np.sqrt(np.linalg.eigvalsh(np.cov(places.T)))
    return bool(spreads[-1] < _LONGEST * spreads[0])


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
    """Tissue of middling voltage is parted where it is narrowest."""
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


def potential(conductance: np.ndarray, source: np.ndarray, ground: np.ndarray) -> np.ndarray:
    """The voltage, which is also the chance that a random walk reaches the `source` before the `ground`.

    No current crosses the array's edge.
    """
    index, free = np.arange(conductance.size).reshape(conductance.shape), ~(source | ground).ravel()
    one = np.concatenate([np.delete(index, -1, axis).ravel() for axis in range(3)])
    other = np.concatenate([np.delete(index, 0, axis).ravel() for axis in range(3)])
    resistance = 1 / conductance.ravel().astype(float)
    links = sparse.csr_array((2 / (resistance[one] + resistance[other]), (one, other)), (index.size,) * 2)
    links = (links + links.T)[free]
    voltage, total = source.ravel().astype(float), links.sum(axis=1)
    # Scaled to a unit diagonal, so that poor conductors converge as well as good ones.
    scale = sparse.diags_array(total**-0.5)
    system = (sparse.eye_array(len(total)) - scale @ links[:, free] @ scale).tocsr()
    voltage[free] = scale @ cg(system, scale @ (links @ voltage), rtol=1e-4, maxiter=1000)[0]
    return voltage.reshape(conductance.shape)

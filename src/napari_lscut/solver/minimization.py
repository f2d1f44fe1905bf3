"""`minimize`: any grid MRF, checked at the door."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from napari_lscut._support import memory
from napari_lscut._support.compiled import in_chunks, kernel
from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import nonzero, real_array
from napari_lscut._support.settings import CONTRASTS, METHODS, MOST_LABELS
from napari_lscut.solver import paper
from napari_lscut.solver.energy import FREE, OUTSIDE, GridEnergy
from napari_lscut.solver.links import checked_spacing, forward_offsets, link_grid
from napari_lscut.solver.methods import TOLERANCE, solve
from napari_lscut.solver.priors import named_prior

_LARGEST_COST = 1e30


@dataclass(frozen=True)
class Solution:
    """What `minimize` returns.

    Attributes
    ----------
    labels : array of shape grid
        From 0 to k − 1, and 0 outside the mask.
    energy : float
        ``E`` of these labels.
    clipped : float
        The share of the fitted links of "paper" that were negative, and were clipped to 0.
    """

    labels: np.ndarray
    energy: float
    clipped: float = 0.0


def minimize(
    data_cost: ArrayLike,
    label_cost: ArrayLike | str = "potts",
    *,
    method: Literal["paper", "ls", "refined"] = "refined",
    mask: ArrayLike | None = None,
    smoothness: float = 1.0,
    truncation: float = 2.0,
    neighbours: int | None = None,
    spacing: Sequence[float] | None = None,
    image: ArrayLike | None = None,
    contrast: Literal["none", "gaussian", "reciprocal"] | None = None,
    beta: float = 1.0,
    intra_links: bool = True,
    sparse_links: bool = False,
    exact: bool = False,
) -> Solution:
    """Lowers ``E(l) = Σ_i D_i(l_i) + λ Σ_(i,j) w_ij · V(l_i, l_j) · C(x_i, x_j)`` on a 2D or 3D grid.

    Each pair of neighbours counts once, with ``i`` the voxel that comes first in array order.

    Parameters
    ----------
    data_cost : array of shape (*grid, k)
        ``D``, for 2 to 256 labels.
    label_cost : array or str
        ``V``: any non-negative (k, k) table, or "potts", "linear", "quadratic", "truncated-linear" or
        "truncated-quadratic". An array of shape (directions, *grid, k, k) gives each edge its own table:
        ``[d, *i]`` is the edge from voxel ``i`` to its next neighbour along axis ``d``. Diagonals follow
        the axes, those that cross two axes first, in falling order of their offsets.
    method : {"paper", "ls", "refined"}
        The published cut, our best single cut, or that cut followed by moves.
    mask : array of shape grid, optional
        Only voxels where it is not 0 take part.
    smoothness, truncation : float
        ``λ``, and the ceiling of the truncated priors.
    neighbours : {4, 8} or {6, 18, 26}, optional
        Face neighbours by default.
    spacing : sequence of float, optional
        ``w`` is the length of the shortest link divided by the link's own length.
    image : array of shape grid or (*grid, channels), optional
        ``x``. It is scaled to [0, 1] within the mask.
    contrast : {"none", "gaussian", "reciprocal"}, optional
        ``C`` is 1, ``exp(−βΔ²)`` or ``1 / (1 + βΔ²)``. Gaussian by default when there is an image.
    beta : float
        ``β``.
    intra_links, sparse_links : bool
        The lighter graphs of "paper".
    exact : bool
        Moves go on until a cycle gains nothing. By default they stop once it gains less than 0.1%.

    Returns
    -------
    Solution
        Its `labels` have the grid's shape, run from 0 to k − 1, and are 0 outside the mask. Its `energy` is their
        ``E``, which need not be the lowest there is. Its `clipped` is the share of the fitted links of "paper" that
        were negative.

    Raises
    ------
    LscutError
        If a shape does not fit, a cost is not finite, a label cost is negative or an option is unknown, or if the
        graph would not fit in memory.

    References
    ----------
    .. [1] G. Hamarneh, "Multi-Label MRF Optimization via Least Squares s-t Cuts".
    .. [2] Y. Boykov and V. Kolmogorov, "An Experimental Comparison of Min-Cut/Max-Flow Algorithms for Energy
           Minimization in Vision", IEEE Transactions on Pattern Analysis and Machine Intelligence, 2004.

    Examples
    --------
    The middle voxel prefers label 0, but by less than the two borders that this would cost:

    >>> import numpy as np
    >>> import napari_lscut as lscut
    >>> costs = np.zeros((1, 3, 2))
    >>> costs[0, :, 0] = 2, -1, 2
    >>> solution = lscut.minimize(costs, "potts")
    >>> solution.labels.tolist(), solution.energy
    ([[1, 1, 1]], 0.0)
    """
    contrast = contrast or ("none" if image is None else "gaussian")
    _check_choice("method", method, METHODS)
    _check_choice("contrast", contrast, CONTRASTS)
    for name, number in (("smoothness", smoothness), ("truncation", truncation), ("beta", beta)):
        if not (isinstance(number, int | float | np.number) and 0 <= number < _LARGEST_COST):
            raise InputError(f"{name} must be a finite number, 0 or more, not {number!r}.")
    costs = real_array(data_cost, "data_cost")
    if costs.ndim not in (3, 4) or not 2 <= costs.shape[-1] <= MOST_LABELS or not costs.size:
        raise InputError(f"data_cost must be (*grid, k) for a 2D or 3D grid and 2 to 256 labels, not {costs.shape}.")
    grid, k = costs.shape[:-1], costs.shape[-1]
    count = costs.size // k
    offsets = forward_offsets(len(grid), neighbours)
    memory.require(count * (4 * k + 4 * len(offsets) + 20), f"A grid of {count:,} voxels and {k} labels")
    inside = np.ones(grid, bool) if mask is None else nonzero(real_array(mask, "mask"))
    if inside.shape != grid:
        raise InputError(f"mask has the shape {inside.shape}, but the grid of data_cost is {grid}.")
    if method == "paper":
        paper.require_room(int(inside.sum()), len(offsets), k, intra_links, sparse_links)

    tables = smoothness * _tables(label_cost, truncation, (len(offsets), *grid, k, k))
    guide = None if contrast == "none" else _guide(image, inside)
    links = link_grid(inside, offsets, checked_spacing(spacing, len(grid)), guide, contrast, beta)
    given = np.ascontiguousarray(costs, np.float32 if costs.dtype == np.float32 else np.float64).reshape(count, k)
    table = np.zeros((count, k), np.float32)
    if not all(in_chunks(_relative_costs, count, given, inside.ravel(), table)):
        raise InputError("data_cost holds NaN or infinite values. Use a large finite cost, or mask those voxels.")

    rows, nothing = np.arange(count, dtype=np.int32), np.zeros((1, k), np.float32)
    energy = GridEnergy(table, rows, nothing, np.zeros(count, np.int32), links.steps, links.weights, tables)
    labels = np.where(inside.ravel(), np.int16(FREE), np.int16(OUTSIDE))
    tolerance = 0 if exact else TOLERANCE
    clipped = solve(energy, labels, method, intra_links=intra_links, sparse_links=sparse_links, tolerance=tolerance)
    total = energy._replace(table=given).of(labels)
    return Solution(np.maximum(labels, 0).reshape(grid), total, clipped)


def _check_choice(name: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"Unknown {name} {value!r}. Choose one of {', '.join(choices)}.")


def _tables(label_cost: ArrayLike | str, truncation: float, by_edge: tuple[int, ...]) -> np.ndarray:
    k = by_edge[-1]
    if isinstance(label_cost, str):
        return named_prior(label_cost, k, truncation)[None]
    tables = real_array(label_cost, "label_cost").astype(float)
    if tables.shape not in ((k, k), by_edge):
        raise InputError(f"label_cost must be {(k, k)}, or {by_edge} for a table on each edge, not {tables.shape}.")
    if not ((tables >= 0) & (tables < _LARGEST_COST)).all():
        raise InputError("label_cost holds negative, NaN or infinite values. Use finite costs of 0 or more.")
    return np.ascontiguousarray(np.moveaxis(tables, 0, -3) if tables.ndim > 2 else tables).reshape(-1, k, k)


def _guide(image: ArrayLike | None, inside: np.ndarray) -> np.ndarray:
    if image is None:
        raise InputError("A contrast term needs the image. Pass image=, or contrast='none'.")
    pixels = real_array(image, "image")
    if pixels.shape[: inside.ndim] != inside.shape or pixels.ndim > inside.ndim + 1:
        raise InputError(f"image has the shape {pixels.shape}, but the grid of data_cost is {inside.shape}.")
    pixels = pixels.reshape(inside.size, -1).astype(float)
    used = pixels[inside.ravel()] if inside.any() else np.zeros(1)
    if not np.isfinite(used).all():
        raise InputError("image holds NaN or infinite values. Mask those voxels.")
    return ((pixels - used.min()) / (np.ptp(used) or 1)).astype(np.float32)


@kernel
def _relative_costs(start: int, stop: int, costs: np.ndarray, inside: np.ndarray, table: np.ndarray) -> bool:
    """Takes off each voxel's lowest cost first, so that float32 keeps the differences that decide."""
    finite = True
    for i in range(start, stop):
        if inside[i]:
            lowest = np.inf
            for label in range(costs.shape[1]):
                lowest = min(lowest, costs[i, label])
                finite &= abs(costs[i, label]) < np.inf
            for label in range(costs.shape[1]):
                table[i, label] = min(costs[i, label] - lowest, _LARGEST_COST)
    return finite

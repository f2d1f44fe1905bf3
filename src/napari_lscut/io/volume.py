"""One type for a volume from any format."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice

LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
_MILLIMETRES = {"mm": 1.0, "millimeter": 1.0, "cm": 10.0, "m": 1000.0, "meter": 1000.0, "nm": 1e-6, "inch": 25.4}
_MILLIMETRES |= dict.fromkeys(("um", "µm", "μm", "\\u00b5m", "micron", "microns", "micrometer"), 1e-3)


class Label(NamedTuple):
    """`colour` is "#rrggbb", if there is one."""

    name: str
    colour: str | None = None


@dataclass(frozen=True, eq=False)
class Volume:
    """A scan or a labelling, with its place in the world.

    Attributes
    ----------
    data : array
        (i, j, k) in the file's own order, with a fourth axis if there are channels. A picture is (x, y, 1).
    affine : array
        From (i, j, k, 1) to millimetres towards the right, the front and the top (RAS).
    names : dict
        The name and colour of each label, where the file has them.
    """

    data: np.ndarray = field(repr=False)
    affine: np.ndarray
    names: dict[int, Label] = field(default_factory=dict)
    # The rest is for our own readers and writers.
    _placed: bool = field(default=True, repr=False)
    _header: Any = field(default=None, repr=False)
    _rival_affine: np.ndarray | None = field(default=None, repr=False)
    _is_labels: bool = field(default=False, repr=False)
    _is_colour: bool = field(default=False, repr=False)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the grid, without channels."""
        return self.data.shape[:3]

    @property
    def spacing(self) -> tuple[float, ...]:
        """In millimetres."""
        return tuple(np.linalg.norm(self.affine[:3, :3], axis=0).tolist())


def voxel_millilitres(affine: np.ndarray) -> float:
    return float(abs(np.linalg.det(affine[:3, :3]))) / 1000


def with_three_axes(data: np.ndarray, source: object) -> np.ndarray:
    """Pads to three axes and folds all later ones into one of channels, in the machine's byte order."""
    if data.dtype.names:  # RGB
        data = np.stack([data[name] for name in data.dtype.names[:3]], axis=-1).reshape(*(*data.shape, 1, 1)[:3], -1)
    if data.dtype.kind not in "biuf":
        raise InputError(f"{source} holds values of type {data.dtype}. Convert it to real numbers, such as magnitudes.")
    if not data.size:
        raise InputError(f"{source} holds no voxels. Export it again.")
    data = data.astype(data.dtype.newbyteorder("="), copy=False)
    grid = (*data.shape, 1, 1)[:3]
    return data.reshape(grid if data.size == np.prod(grid) else (*grid, -1))


def millimetres_in(unit: str, source: object) -> float:
    unit = unit.strip().lower()
    if unit in ("", "unknown", "pixel", "pixels"):
        return 1.0
    if unit not in _MILLIMETRES:
        notice(f"{source} gives its spacing in {unit!r}, which is no unit that we know. It is taken as mm.")
    elif _MILLIMETRES[unit] != 1:
        notice(f"{source} gives its spacing in {unit}, not mm. It is converted: 1 {unit} is {_MILLIMETRES[unit]:g} mm.")
    return _MILLIMETRES.get(unit, 1.0)


def usable_affine(affine: np.ndarray, source: object) -> np.ndarray:
    """Gives an axis that has no length the default of 1 mm."""
    affine = np.array(affine, float)
    lost = ~(np.linalg.norm(affine[:3, :3], axis=0) > 0)
    if lost.any():
        notice_no_spacing(source)
        affine[:3, :3][:, lost] = np.eye(3)[:, lost]
        if lost.sum() == 1:
            axis = int(lost.argmax())
            normal = np.cross(affine[:3, (axis + 1) % 3], affine[:3, (axis + 2) % 3])
            affine[:3, axis] = normal / (np.linalg.norm(normal) or 1) * (-1 if normal[axis] < 0 else 1)
    axes = affine[:3, :3]
    if not np.isfinite(affine).all() or abs(np.linalg.det(axes)) <= 1e-6 * np.linalg.norm(axes, axis=0).prod():
        raise InputError(
            f"The geometry in the header of {source} is not valid: {affine[:3].tolist()}. Export it again."
        )
    return affine


def notice_no_spacing(source: object) -> None:
    notice(f"{source} has a spacing of 0, or none. The default of 1 mm is used there, so volumes may be wrong.")

"""One type for a volume from any format."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice
from napari_lscut.analysis.change import box_around

LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
_UNITS = {
    1e-9: ("pm", "picometer"),
    1e-7: ("å", "\\u00c5", "\\u212b", "angstrom", "ångström"),
    1e-6: ("nm", "nanometer"),
    1e-3: ("um", "µm", "μm", "\\u00b5m", "\\u03bcm", "micron", "micrometer"),
    1.0: ("mm", "millimeter"),
    10.0: ("cm", "centimeter"),
    25.4: ("in", "inch"),
    100.0: ("dm", "decimeter"),
    1000.0: ("m", "meter"),
}
_MILLIMETRES = {unit: size for size, units in _UNITS.items() for unit in units}


class Label(NamedTuple):
    """`colour` is "#rrggbb", if there is one."""

    name: str
    colour: str | None = None


class StagePosition(NamedTuple):
    """What an OME-Zarr states of its place, which means something only beside another of its kind."""

    has_unit: bool
    has_translation: bool
    has_depth: bool


class Units(NamedTuple):
    """What a scan's values measure. For PET, they times `suv` are SUVbw, or `no_suv` says what is missing for that.

    They hold only for voxels that have this `checksum`, since a copy of a volume may have been given others.
    """

    name: str = ""
    suv: float | None = None
    no_suv: str = ""
    checksum: int | None = None


@dataclass(frozen=True, eq=False)
class Traits:
    """What a reader learns of a file beyond its voxels, affine and names.

    Attributes
    ----------
    placed : bool
        False if the file has no position in the world, so that the affine gives only a spacing.
    header : nibabel header, optional
        That of a NIfTI file, whose geometry an output copies.
    rival_affine : array, optional
        The qform, where it disagrees with the sform.
    is_labels, is_colour : bool
        Whether the values are labels, and whether the channels are red, green and blue.
    dicom_files : tuple of Path
        Those of a DICOM series, in the order of its slices.
    frame_of_reference : str
        DICOM's name for the space that the positions are in.
    centred : bool
        The file has no position. Like nibabel we centre it, where ITK runs its axes along LPS from the origin.
    read_affine : array, optional
        The affine as it was read. What the file said of its place holds only while the volume has this one.
    series, images : str, frozenset of str
        The UIDs of a DICOM series and of its images.
    stage : Stage, optional
    units : Units
    pixel_sizes : tuple
        Where parts of an ultrasound picture have scales of their own: each one's box, and its pixels' size.
    codes : dict
        From a label to what a DICOM Segmentation coded it as, in DICOM's JSON.
    """

    placed: bool = True
    header: Any = None
    rival_affine: np.ndarray | None = None
    is_labels: bool = False
    is_colour: bool = False
    dicom_files: tuple[Path, ...] = ()
    frame_of_reference: str = ""
    centred: bool = False
    read_affine: np.ndarray | None = None
    series: str = ""
    images: frozenset[str] = frozenset()
    stage: StagePosition | None = None
    units: Units = field(default_factory=Units)
    pixel_sizes: tuple[tuple[tuple[slice, ...], np.ndarray], ...] = ()
    codes: Mapping[int, dict[str, Any]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Volume:
    """A scan or a labelling, with its place in the world.

    It cannot be changed. `dataclasses.replace` gives a copy with other data, which keeps the file's header. A copy
    with another affine is written with that one.

    Parameters
    ----------
    data : array
        (i, j, k) in the file's own order, with a fourth axis if there are channels. A picture is (x, y, 1).
    affine : array of shape (4, 4)
        From (i, j, k, 1) to millimetres towards the right, the front and the top (RAS).
    names : dict, optional
        From a label to its name and colour, where the file has them.

    Attributes
    ----------
    shape : tuple of int
        Of the grid, without channels.
    spacing : tuple of float
        The voxel's size along each axis, in millimetres.
    traits
        What our readers pass on to our writers. It is not public, and may change in any release.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_lscut as lscut
    >>> scan = lscut.Volume(np.zeros((4, 5, 6, 2)), np.diag([1.0, 1.0, 2.5, 1.0]))
    >>> scan.shape, scan.spacing
    ((4, 5, 6), (1.0, 1.0, 2.5))
    """

    data: np.ndarray = field(repr=False)
    affine: np.ndarray
    names: dict[int, Label] = field(default_factory=dict)
    traits: Traits = field(default_factory=Traits, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        old, before = self.traits, self.traits.read_affine
        if before is not None and not np.array_equal(self.affine, before):
            # Another voxel size gives no position to a file that had none.
            stretch = np.linalg.solve(before[:3, :3], np.asarray(self.affine)[:3, :3])
            resized = np.allclose(stretch, np.diag(np.abs(stretch.diagonal())))
            placed = old.placed or not (resized and np.allclose(np.asarray(self.affine)[:, 3], before[:, 3]))
            outdated: dict[str, Any] = {"header": None, "rival_affine": None, "read_affine": None, "pixel_sizes": ()}
            traits = replace(old, placed=placed, centred=old.centred and not placed, **outdated)
            object.__setattr__(self, "traits", traits)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the grid, without channels."""
        return self.data.shape[:3]

    @property
    def spacing(self) -> tuple[float, ...]:
        """In millimetres."""
        return tuple(np.linalg.norm(self.affine[:3, :3], axis=0).tolist())


def require_scan(like: object) -> None:
    if not isinstance(like, Volume):
        raise InputError(f"like must be a Volume, not {type(like).__name__}. Give what read_image returns.")


def lps_affine(volume: Volume) -> np.ndarray:
    """Slicer and ITK-SNAP give a scan with no position a place of their own, and what we hand them must lie there."""
    return np.diag([*volume.spacing, 1]) if volume.traits.centred else LPS_TO_RAS @ volume.affine


def has_size(volume: Volume) -> bool:
    """Whether its file says how large a voxel is."""
    return volume.traits.placed or not np.allclose(volume.spacing, 1)


def hollow(shape: Sequence[int]) -> np.ndarray:
    """The data of a volume of which only the grid counts."""
    return np.broadcast_to(np.uint8(0), tuple(shape))


def units_of(scan: Volume) -> Units:
    units = scan.traits.units
    return units if units.checksum is not None and units.checksum == _checksum(scan.data) else Units()


def with_units(scan: Volume, units: Units) -> Volume:
    return replace(scan, traits=replace(scan.traits, units=units._replace(checksum=_checksum(scan.data))))


def _checksum(data: np.ndarray) -> int:
    spots = data[tuple(slice(size // 64, None, 1 + size // 32) for size in data.shape[:3])]
    return zlib.crc32(np.nan_to_num(spots.astype(np.float32)).tobytes())


def labels_like(
    like: Volume, data: np.ndarray, names: dict[int, Label], codes: Mapping[int, dict[str, Any]] | None = None
) -> Volume:
    """Labels with the geometry and the header of `like`."""
    traits = replace(like.traits, is_labels=True, is_colour=False, codes=codes or {})
    return replace(like, data=data, names=names, traits=traits)


def image_like(like: Volume, data: np.ndarray) -> Volume:
    """Plain values, neither labels nor colours, with the geometry and the header of `like`."""
    return replace(like, data=data, names={}, traits=replace(like.traits, is_labels=False, is_colour=False))


def stack_channels(images: Sequence[np.ndarray], grid: Sequence[int]) -> np.ndarray:
    """Images of shape `grid` or (*grid, channels) as one of shape (*grid, channels). A lone image is not copied."""
    stacks = [image.reshape(*grid, -1) for image in images]
    return stacks[0] if len(stacks) == 1 else np.concatenate(stacks, axis=-1)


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
    unit = unit.strip().lower().replace("metre", "meter").replace("inches", "inch")
    unit = unit.removesuffix("s") if len(unit) > 4 else unit
    if unit in ("", "unknown", "pixel", "px"):
        return 1.0
    if unit not in _MILLIMETRES:
        notice(f"{source} gives its spacing in {unit!r}, which is no unit that we know. It is taken as mm.")
    elif _MILLIMETRES[unit] != 1:
        notice(f"{source} gives its spacing in {unit}, not mm. It is converted: 1 {unit} is {_MILLIMETRES[unit]:g} mm.")
    return _MILLIMETRES.get(unit, 1.0)


def sizes_in_millimetres(sizes: Sequence[float], units: Sequence[str], source: object) -> np.ndarray:
    each = {unit: millimetres_in(unit, source) for unit in dict.fromkeys(units)}
    return np.multiply(sizes, [each[unit] for unit in units])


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


class SparseRegion(NamedTuple):
    """A part of a grid, kept as a box and the voxels in it. `inside` is a mask, or labels.

    The box starts at the voxel `corner`, and may reach beyond the grid.
    `grid` is given only where it is not that of the other structures.
    """

    corner: tuple[int, ...]
    inside: np.ndarray
    grid: Volume | None = None

    @property
    def box(self) -> tuple[slice, ...]:
        return tuple(slice(at, at + size) for at, size in zip(self.corner, self.inside.shape, strict=True))

    def within(self, corner: Sequence[int], shape: Sequence[int]) -> np.ndarray:
        """Cropped and padded to another box."""
        found, start = np.zeros(shape, self.inside.dtype), np.subtract(self.corner, corner)
        low, high = np.clip(start, 0, shape), np.clip(start + self.inside.shape, 0, shape)
        if (high > low).all():
            found[tuple(map(slice, low, high))] = self.inside[tuple(map(slice, low - start, high - start))]
        return found


def region_of(inside: np.ndarray, corner: Sequence[int] = (0, 0, 0)) -> SparseRegion:
    """In the smallest box."""
    if not inside.any():
        return SparseRegion((0, 0, 0), np.zeros((0, 0, 0), inside.dtype))
    box = box_around(inside.T)[::-1] if inside.flags.f_contiguous else box_around(inside)
    return SparseRegion(
        tuple(int(at + side.start) for at, side in zip(corner, box, strict=True)), inside[box].copy(order="K")
    )


def bounds(regions: Iterable[SparseRegion]) -> tuple[np.ndarray, np.ndarray]:
    """The corner and the shape of the box around them all."""
    ends = np.array([(region.corner, np.add(region.corner, region.inside.shape)) for region in regions])
    return ends[:, 0].min(axis=0), ends[:, 1].max(axis=0) - ends[:, 0].min(axis=0)

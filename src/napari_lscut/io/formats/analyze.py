"""A .hdr with an .img: Analyze, or NIfTI kept as such a pair."""

from pathlib import Path

import nibabel as nib
import numpy as np

from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice
from napari_lscut.io.formats import nifti
from napari_lscut.io.volume import Traits, Volume, notice_no_spacing, usable_affine


def read_pair(path: Path) -> Volume:
    head, voxels = _pair_of(path)
    stored = nifti.parse(path, head, voxels)
    if isinstance(stored.header, nib.Nifti1Header):
        return nifti.nifti_volume(path, stored)
    if stored.no_spacing:
        notice_no_spacing(path)
    # Analyze has no orientation, unless SPM left a .mat file beside it.
    if head.with_suffix(".mat").exists():
        return Volume(stored.data, usable_affine(nib.Spm2AnalyzeImage.from_filename(head).affine, path))
    notice(f"{path} is in Analyze format, which does not say where left is. The radiological convention is assumed.")
    affine = usable_affine(stored.header.get_best_affine(), path)
    # NIfTI without codes gets the place that Analyze gets, in every program.
    header = nib.Nifti1Header()
    header.set_data_shape(stored.data.shape[:3])
    header["pixdim"][1:4] = stored.header["pixdim"][1:4]
    alike = np.allclose(header.get_best_affine(), affine)
    return Volume(stored.data, affine, traits=Traits(placed=False, centred=True, header=header if alike else None))


def pair_files(path: Path) -> list[Path]:
    pair = _pair_of(path)
    return [*pair, *filter(Path.exists, [pair[0].with_suffix(".mat")])]


def _pair_of(path: Path) -> tuple[Path, Path]:
    """The .hdr and the .img, from either."""
    stem = path.name[: -7 if path.name.lower().endswith(".gz") else -4]
    beside = sorted(file for file in path.parent.iterdir() if file.name.startswith(stem))
    found = []
    for ending in (".hdr", ".img"):
        fitting = [file for file in [path, *beside] if file.name[len(stem) :].lower() in (ending, f"{ending}.gz")]
        if not fitting:
            raise InputError(f"{path} is half of a pair, and {stem}{ending} is missing. Put the two side by side.")
        found.append(fitting[0])
    return found[0], found[1]

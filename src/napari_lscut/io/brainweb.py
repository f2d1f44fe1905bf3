"""Simulated MR volumes and their truth, from BrainWeb (McConnell Brain Imaging Centre, McGill University)."""

import http.client
import os
import urllib.request
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
import platformdirs

from napari_lscut._support import files
from napari_lscut._support.errors import InputError, LscutError
from napari_lscut._support.progress import Progress, part, silent
from napari_lscut.io import payload, reading
from napari_lscut.io.geometry import exactly_moved
from napari_lscut.io.label_tables import PRESETS
from napari_lscut.io.volume import Volume, labels_like

_SITE = "https://brainweb.bic.mni.mcgill.ca"
_PATIENCE = 60
_LARGEST_FILE = 2**28
_GREY, _GLIAL = 2, 8
_BRAIN = (1, 2, 3, 10)


class DownloadError(LscutError):
    """BrainWeb could not be reached, or sent something else than the volume."""


@dataclass(frozen=True)
class BrainWebRequest:
    """`thickness` is in mm. `noise` and `non_uniformity` are in percent."""

    modality: str = "t1"
    thickness: int = 1
    noise: int = 3
    non_uniformity: int = 20
    ms: bool = False


def fetch(request: BrainWebRequest, progress: Progress = silent) -> tuple[Volume, Volume]:
    """The scan and the phantom's named labels on its grid, both in x, y, z order."""
    form, protocol, phantom = ("brainweb2", "AI", "msles2") if request.ms else ("brainweb1", "ICBM", "normal")
    scan = f"{request.modality.upper()} {protocol} {phantom} {request.thickness}mm"
    scan += f" pn{request.noise} rf{request.non_uniformity}"
    image = _upright(reading.read_image(_cached(form, scan, part(progress, 0, 0.7))))
    truth = _upright(reading.read_labels(_cached(form, f"phantom_1.0mm_{phantom}_crisp", part(progress, 0.7, 1))))
    image = replace(image, data=image.data.astype(np.float32))
    return image, labels_like(image, _majority(truth, image), PRESETS["brainweb"])


def brain_only(truth: np.ndarray) -> np.ndarray:
    """CSF, grey matter, white matter and lesions. The thin glial lining of the ventricles counts as grey."""
    merged = np.where(truth == _GLIAL, _GREY, truth).astype(truth.dtype)
    return merged * np.isin(merged, _BRAIN)


def _cached(form: str, alias: str, progress: Progress) -> Path:
    folder = files.make_folder(os.environ.get("LSCUT_CACHE") or platformdirs.user_cache_dir("napari-lscut"))
    path = folder / f"{alias.replace(' ', '_').lower()}.mnc.gz"
    if path.exists():
        try:
            reading.read_image(path)
            return path
        except InputError:
            pass  # damaged since, so fetched again
    # MINC, since it states its own grid and scale.
    fields = {
        "do_download_alias": alias,
        "format_value": "minc",
        "zip_value": "gnuzip",
        "download_for_real": "[Start download!]",
    }
    url = f"{os.environ.get('LSCUT_BRAINWEB_URL', _SITE).rstrip('/')}/cgi/{form}"
    content = _download(url, urlencode(fields).encode(), progress)
    if not content.startswith(payload.GZIP):
        raise DownloadError(
            f"{url} sent a page or a message in place of {alias}. The site may be down: try again later."
        )
    with files.replacing(path, ".mnc.gz") as scratch:
        scratch.write_bytes(content)
        try:
            reading.read_image(scratch)
        except InputError as error:
            raise DownloadError(f"The download of {alias} was cut off or damaged. Try again.") from error
    return path


def _download(url: str, form: bytes, progress: Progress) -> bytes:
    content = bytearray()
    try:
        with urllib.request.urlopen(url, form, _PATIENCE) as response:
            expected = response.length or 2**23
            while len(content) < _LARGEST_FILE and (block := response.read(2**16)):
                content += block
                progress("Downloading", min(len(content) / expected, 1))
    except http.client.IncompleteRead as error:
        raise DownloadError(f"The download from {url} was cut off. Try again.") from error
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise DownloadError(
            f"Cannot download from {url}: {getattr(error, 'reason', error)}. Check the network."
        ) from error
    return bytes(content)


def _upright(volume: Volume) -> Volume:
    order = np.abs(volume.affine[:3, :3]).argmax(axis=1)
    return replace(volume, data=volume.data.transpose(order), affine=volume.affine[:, [*order, 3]])


def _majority(truth: Volume, image: Volume) -> np.ndarray:
    """Each slab's most common label. A slab is centred on its voxel."""
    thickness = round(image.spacing[2] / truth.spacing[2])
    fine = image.affine @ np.diag([1, 1, 1 / thickness, 1])
    fine[:3, 3] -= fine[:3, 2] * (thickness // 2)
    shape = (*image.shape[:2], image.shape[2] * thickness)
    # From 1, so that the padding beyond the phantom has no vote.
    moved = exactly_moved(truth.data + 1, np.linalg.solve(fine, truth.affine), shape)
    if moved is None:
        raise DownloadError("BrainWeb sent a scan and a phantom whose grids do not fit. Please report it.")
    slabs = moved.reshape(*image.shape, thickness)
    votes = [(slabs == value).sum(axis=3, dtype=np.uint8) for value in range(1, int(moved.max()) + 1)]
    return np.argmax(votes, axis=0).astype(np.uint8)

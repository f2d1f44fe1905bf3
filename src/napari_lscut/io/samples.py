"""The sample volumes that come with the package."""

from importlib.resources import files
from pathlib import Path


def sample(name: str) -> Path:
    return Path(str(files("napari_lscut_data").joinpath("sample_volumes"))) / f"{name}.nii.gz"

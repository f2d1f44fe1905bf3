"""The settings by their purpose, and when each has any effect."""

from collections.abc import Mapping
from typing import Any

from napari_lscut._support.settings import Settings

# A setting that none of them names goes into the first.
GROUPS = {
    "Method": ("method", "intra_links", "sparse_links", "exact"),
    "What a label looks like": ("appearance", "bias", "locality", "shares", "tensor", "pin_seeds"),
    "Borders": ("smoothness", "contrast", "beta", "neighbours"),
    "Which labels may touch": ("prior", "truncation", "order"),
}
_DEFAULTS = Settings().as_dict()
_TENSOR_CHANNELS = (6, 9)


def applies(name: str, options: Mapping[str, Any], channels: int) -> bool:
    """One that the user has changed always shows, so that it can be changed back."""
    if name not in options or options[name] != _DEFAULTS[name]:
        return True
    settings = Settings.of(options)
    match name:
        case "intra_links" | "sparse_links":
            return settings.method == "paper"
        case "locality" | "shares":
            return settings.term != "learned"
        case "beta":
            return settings.contrast != "none"
        case "truncation":
            return settings.prior.startswith("truncated")
        case "tensor":
            return channels in _TENSOR_CHANNELS
    return True

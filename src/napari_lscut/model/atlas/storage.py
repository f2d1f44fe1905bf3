"""An ensemble as plain data for a model's JSON, and back. Nothing in it is code."""

import base64
import math
import zlib
from typing import Any

import numpy as np

from napari_lscut._support.errors import InputError
from napari_lscut.model.atlas.atlases import Atlas, from_bytes, to_bytes
from napari_lscut.model.atlas.classifier import Perceptron, feature_count, looks_count
from napari_lscut.model.atlas.ensemble import MOST_ATLASES, Blend, Ensemble, Library, most_cells
from napari_lscut.model.atlas.patch import Patch

_WIDEST_LAYER = 256
_MOST_LAYERS = 4
# In millimetres.
_SIDES = (1e-9, 1e9)


def ensemble_to_json(ensemble: Ensemble) -> dict[str, Any]:
    library = ensemble.library
    atlases = [
        {
            "intensities": _packed(to_bytes(one.patch.values)),
            "classes": _packed(one.classes),
            "spacing": one.patch.spacing.tolist(),
            "origin": one.patch.origin.tolist(),
            "directions": one.directions.tolist(),
            "spans": one.spans.tolist(),
            "place": one.place.tolist(),
            "dice": [None if math.isnan(value) else value for value in dice.tolist()],
            "looks": looks.tolist(),
        }
        for one, dice, looks in zip(library.atlases, ensemble.dice, ensemble.looks, strict=True)
    ]
    return {
        "background": library.rest,
        "ct": library.is_ct,
        "placed": library.placed,
        "oriented": ensemble.oriented,
        "directions": ensemble.directions.tolist(),
        "votes": ensemble.blend.votes,
        "biases": ensemble.blend.biases.tolist(),
        "single": ensemble.single.tolist(),
        "perceptrons": [[_packed(layer.astype("<f4")) for layer in one.layers] for one in ensemble.perceptrons],
        "atlases": atlases,
    }


def ensemble_from_json(content: dict[str, Any], classes: int) -> Ensemble:
    """Raises ValueError, KeyError or TypeError if it is damaged. Sizes are checked before anything is unpacked."""
    entries, rest = content["atlases"], content["background"]
    if not (0 < len(entries) <= MOST_ATLASES and 0 < len(content["perceptrons"]) <= MOST_ATLASES):
        raise InputError(f"A model holds from 1 to {MOST_ATLASES} scans, and this one does not. Learn it again.")
    channels = int(entries[0]["intensities"]["shape"][0])
    atlases = tuple(_atlas(entry, channels, classes) for entry in entries)
    _require(rest in (None, *range(classes)) and len({one.patch.long.sum() for one in atlases}) == 1)
    dice = np.array([entry["dice"] for entry in entries], float)
    _require(dice.shape == (len(atlases), classes) and not ((dice < 0) | (dice > 1)).any())
    _require(0 <= (votes := float(content["votes"])) <= 1)
    return Ensemble(
        Library(atlases, classes, rest and int(rest), bool(content["ct"]), bool(content["placed"])),
        tuple(_perceptron(layers, feature_count(channels, classes), classes) for layers in content["perceptrons"]),
        Blend(votes, _numbers(content["biases"], classes).astype(np.float32)),
        _numbers(content["single"], classes) != 0,
        dice,
        _numbers([entry["looks"] for entry in entries], len(atlases), looks_count(channels)),
        _directions(content["directions"]),
        bool(content["oriented"]),
    )


def _atlas(entry: dict[str, Any], channels: int, classes: int) -> Atlas:
    _require(channels > 0)
    limit = most_cells(channels, classes)
    values, truth = _unpacked(entry["intensities"], "i1", channels * limit), _unpacked(entry["classes"], "u1", limit)
    spacing, origin = _numbers(entry["spacing"], 3), _numbers(entry["origin"], 3)
    _require(values.shape == (channels, *truth.shape) and truth.ndim == 3 and truth.max() < classes)
    _require(sorted(truth.shape)[1] > 1 and _SIDES[0] < spacing.min() and spacing.max() < _SIDES[1])
    _require((np.abs(origin) <= spacing * truth.shape).all())
    patch = Patch(from_bytes(values), spacing, origin)
    spans, place = _numbers(entry["spans"], 3) != 0, _numbers(entry["place"], 3)
    return Atlas(patch, truth, _directions(entry["directions"]), spans, place)


def _perceptron(entries: list[dict[str, Any]], features: int, classes: int) -> Perceptron:
    _require(0 < len(entries) <= _MOST_LAYERS)
    layers = [_unpacked(entry, "<f4", (max(features, _WIDEST_LAYER) + 1) * _WIDEST_LAYER) for entry in entries]
    widths = [features, *(layer.shape[1] for layer in layers)]
    _require([layer.shape for layer in layers] == [(one + 1, next_) for one, next_ in zip(widths, widths[1:])])  # noqa: B905, RUF007
    _require(widths[-1] == classes and max(widths[1:]) <= _WIDEST_LAYER)
    _require(all((np.abs(layer) < 1e6).all() for layer in layers))
    return Perceptron([layer.astype(np.float32) for layer in layers])


def _directions(rows: Any) -> np.ndarray:
    matrix = _numbers(rows, 3, 3)
    _require(np.allclose(matrix @ matrix.T, np.eye(3), atol=1e-3))
    return matrix


def _numbers(values: Any, *shape: int) -> np.ndarray:
    array = np.array(values, float)
    _require(array.shape == shape and (np.abs(array) < 1e12).all())
    return array


def _require(is_sound: Any) -> None:
    if not is_sound:
        raise ValueError("its numbers do not fit together")


def _packed(array: np.ndarray) -> dict[str, Any]:
    return {"shape": array.shape, "zlib": base64.b64encode(zlib.compress(array.tobytes())).decode()}


def _unpacked(entry: dict[str, Any], kind: str, most: int) -> np.ndarray:
    shape = [int(length) for length in entry["shape"]]
    _require(min(shape) > 0)
    if math.prod(shape) > most:
        raise InputError(
            f"It holds an array of {math.prod(shape):,} numbers, and the most is {most:,}. Learn it again."
        )
    stream = zlib.decompressobj()
    try:
        data = stream.decompress(base64.b64decode(entry["zlib"]), math.prod(shape) * np.dtype(kind).itemsize + 1)
    except zlib.error as error:
        raise ValueError(error) from error
    _require(stream.eof)
    return np.frombuffer(data, kind).reshape(shape).copy()

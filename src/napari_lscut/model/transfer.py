"""What earlier scans taught, in a form that serves other scans."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_lscut._support import documents, files
from napari_lscut._support.label_values import whole_labels
from napari_lscut._support.notices import notice
from napari_lscut._support.settings import MOST_LABELS, Settings
from napari_lscut.model.atlas.ensemble import Ensemble
from napari_lscut.model.atlas.storage import ensemble_from_json, ensemble_to_json
from napari_lscut.model.features.mixture import Mixture, fit_gaussian
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.strokes import Strokes

# Version 1 is a model of intensities alone, and is still written for one.
_VERSION = 2
_LANDMARKS = np.linspace(0.02, 0.98, 25)
_FEWEST_EXAMPLES = 20


class Appearance(NamedTuple):
    """Each label's share and appearance, and the quantiles by which intensities are matched."""

    shares: np.ndarray
    mixtures: list[Mixture]
    landmarks: np.ndarray


@dataclass(frozen=True, eq=False)
class Model:
    """What earlier scans taught, to stand in for strokes on other scans.

    One from `learn` knows the structures' shape, place and appearance, and holds parts of its scans. One from
    `Result.model` holds each label's intensities and share, and no places. `Model.load` reads either.

    Attributes
    ----------
    labels : tuple of int
        The values that it gives.
    settings : dict
        The settings that it brings along. Those given to `segment` override them.
    names : dict
        Each label's name and colour, where known.
    dice : dict
        Each label's mean Dice on the scans that it learned from, when each was segmented by the others. It is empty
        unless `learn` had two scans or more.
    appearance : object
        The numbers themselves. They are internal, and their form may change.

    Examples
    --------
    >>> import numpy as np, napari_lscut as lscut
    >>> image = np.repeat([[10.0, 50.0]], 20, axis=1).repeat(8, axis=0)
    >>> seeds = np.zeros(image.shape, int)
    >>> seeds[:, 2], seeds[:, -3] = 1, 2
    >>> lscut.segment(image, seeds).model.save("model.json")
    >>> lscut.segment(3 * image[:, ::-1], model=lscut.Model.load("model.json")).labels[0, [0, -1]].tolist()
    [2, 1]
    """

    labels: tuple[int, ...]
    settings: dict[str, Any]
    appearance: Appearance | Ensemble = field(repr=False)
    names: dict[int, tuple[str, str | None]] = field(default_factory=dict)

    @property
    def dice(self) -> dict[int, float]:
        """By label, from leaving each scan out in turn."""
        columns = self.appearance.dice.T if isinstance(self.appearance, Ensemble) else ()
        known = {label: one[np.isfinite(one)] for label, one in zip(self.labels, columns, strict=False)}
        return {label: float(one.mean()) for label, one in known.items() if len(one)}

    def save(self, path: files.PathLike) -> None:
        """Writes the model as JSON, which holds no code, and no name or path of a scan.

        One from `learn` holds its scans' voxels around the structures, and a notice says so.

        Parameters
        ----------
        path : path
            The file to write. It appears whole or not at all.

        Raises
        ------
        LscutError
            If the file cannot be written.
        """
        if isinstance(self.appearance, Ensemble):
            entries = {"settings": self.settings, "labels": self.labels, "names": self.names}
            files.write_text(
                path, documents.document_text("model", _VERSION, entries | ensemble_to_json(self.appearance))
            )
            notice(
                f"{Path(path).name} holds the patients' voxels around the structures. "
                "Share it only as you may share their scans."
            )
            return
        labels = [
            {"value": label, "share": float(share)} | {name: part.tolist() for name, part in mixture._asdict().items()}
            for label, share, mixture in zip(self.labels, self.appearance.shares, self.appearance.mixtures, strict=True)
        ]
        content = {
            "settings": self.settings,
            "landmarks": self.appearance.landmarks.tolist(),
            "labels": labels,
            "names": self.names,
        }
        files.write_text(path, documents.document_text("model", 1, content))

    @classmethod
    def load(cls, path: files.PathLike) -> "Model":
        """Reads a model that this or an earlier release saved.

        Parameters
        ----------
        path : path
            The file that `save` wrote.

        Returns
        -------
        Model

        Raises
        ------
        LscutError
            If the file is missing, damaged, or from a later release.
        """
        document = documents.read_json(path)
        content = documents.checked_document(document, path, "model", _VERSION)
        with documents.damage_reported(path, "model"):
            values = [entry["value"] for entry in content["labels"]] if document["version"] == 1 else content["labels"]
            labels = whole_labels(np.array(values, float), "the model").tolist()
            if not 2 <= len(labels) <= MOST_LABELS or labels != sorted(set(labels) - {0}):
                raise ValueError("its numbers do not fit together")
            learned = _appearance(content) if document["version"] == 1 else ensemble_from_json(content, len(labels))
            names = {
                int(value): (str(name), colour and str(colour)) for value, (name, colour) in content["names"].items()
            }
            return cls(tuple(labels), Settings.of(content["settings"]).changed(), learned, names)


def learn_model(
    pixels: np.ndarray, grid: Grid, found: np.ndarray, painted: Mapping[int, np.ndarray], settings: Settings
) -> Model:
    """`found` is the result at the grid's sample, and `painted` has the pixels under each label's strokes."""
    means, labels = grid.surroundings(pixels, grid.sample)[0], tuple(sorted(painted))
    landmarks = np.quantile(means, _LANDMARKS, axis=0)
    unit, regions = _span(landmarks), {label: means[found == label] for label in labels}
    mixtures = [
        fit_gaussian((own if len(own) >= _FEWEST_EXAMPLES else painted[label]) / unit, 1e-5)
        for label, own in regions.items()
    ]
    shares = (np.array([len(own) for own in regions.values()]) + 1) / (len(found) + len(labels))
    # A model holds no places, and the learned term weighs them.
    settings = replace(settings, locality=0.0, appearance=settings.appearance.replace("learned", "auto"))
    return Model(labels, settings.changed(), Appearance(shares, mixtures, landmarks / unit))


def ensemble_of(model: Model | None) -> Ensemble | None:
    return model.appearance if model and isinstance(model.appearance, Ensemble) else None


def channels_of(model: Model) -> int:
    learned = model.appearance
    return learned.library.channels if isinstance(learned, Ensemble) else learned.landmarks.shape[1]


def stand_in_strokes(model: Model, pixels: np.ndarray, grid: Grid) -> dict[int, Strokes]:
    """Places in a new scan that the model is sure of. They then train it as strokes would, noise and shading too."""
    appearance = model.appearance
    assert isinstance(appearance, Appearance)
    means, variances = grid.surroundings(pixels, grid.sample)
    landmarks = np.quantile(means, _LANDMARKS, axis=0)
    gain = appearance.landmarks.std(axis=0) / np.where(landmarks.std(axis=0) > 0, landmarks.std(axis=0), 1)
    matched = (means - landmarks.mean(axis=0)) * gain + appearance.landmarks.mean(axis=0)
    roughness = variances @ gain**2
    costs = np.stack([mixture.costs(matched) for mixture in appearance.mixtures], axis=1) - np.log(appearance.shares)
    strokes = {}
    for position, label in enumerate(model.labels):
        own = np.flatnonzero(costs.argmin(axis=1) == position)
        if len(own):
            # As a person would, keep away from borders.
            strokes[label] = Strokes(grid, grid.sample[own[roughness[own] <= np.quantile(roughness[own], 0.4)]])
    return strokes


def _span(landmarks: np.ndarray) -> np.ndarray:
    span = np.ptp(landmarks, axis=0)
    return np.where(span > 0, span, 1)


def _appearance(content: dict[str, Any]) -> Appearance:
    entries, landmarks = content["labels"], np.array(content["landmarks"], float)
    shares = np.array([entry["share"] for entry in entries], float)
    mixtures = [Mixture(*(np.array(entry[name], float) for name in Mixture._fields)) for entry in entries]
    if not _is_sound(shares, mixtures, landmarks):
        raise ValueError("its numbers do not fit together")
    return Appearance(shares, mixtures, landmarks)


def _is_sound(shares: np.ndarray, mixtures: list[Mixture], landmarks: np.ndarray) -> bool:
    channels = landmarks.shape[1]
    return (
        landmarks.shape == (len(_LANDMARKS), channels)
        and shares.shape == (len(mixtures),)
        and all(np.isfinite(part).all() for part in (shares, landmarks, *(part for m in mixtures for part in m)))
        and bool((shares > 0).all())
        and all(
            (m.weights.ndim, m.means.shape, m.covariances.shape)
            == (1, (len(m.weights), channels), (len(m.weights), channels, channels))
            and (m.weights > 0).all()
            and (np.linalg.eigvalsh(m.covariances) > 0).all()
            for m in mixtures
        )
    )

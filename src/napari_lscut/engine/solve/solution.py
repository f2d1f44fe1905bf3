"""The stages of a result, and what can be worked out from them on demand."""

from dataclasses import dataclass, replace

import numpy as np

from napari_lscut._support.notices import notice
from napari_lscut._support.settings import Settings
from napari_lscut.engine.setup.scan import Scan
from napari_lscut.engine.solve.region import Stage
from napari_lscut.model.features.curves import Curves
from napari_lscut.model.transfer import Model, learn_model

_LOOK_ALIKE = 0.1


@dataclass(frozen=True)
class StagedSolution:
    """The first of the `stages` covers the scan. The scan's voxels `fixed` are certain.

    `settings` give this result again, and `clipped` is the share of links that `paper` clipped. `sampled` is the
    final result at the grid's sample.
    """

    scan: Scan
    stages: list[Stage]
    fixed: np.ndarray
    settings: Settings
    clipped: float = 0.0
    sampled: np.ndarray | None = None

    def for_result(self, labels: np.ndarray) -> "StagedSolution":
        """With what the user's `labels` say, and without what only a later solve needs."""
        scan = self.scan
        sampled = scan.frame.crop(labels)[np.unravel_index(scan.grid.sample, scan.grid.shape)].astype(np.int64)
        sampled[sampled == 0] = scan.settings.background or 0
        return replace(self, stages=[stage.lightened() for stage in self.stages], sampled=sampled)

    def energy(self) -> float:
        return sum(stage.fit.energy.of(stage.labels) for stage in self.stages)

    def uncertainty(self) -> np.ndarray:
        scan = self.scan
        whole = scan.frame.blank(np.float32, like_box=scan.is_large)
        found = scan.frame.crop(whole)
        for stage in self.stages:
            cells = stage.fit.uncertainty(stage.labels)
            cells[stage.pinned] = 0
            stage.blocks.spread(cells.reshape(stage.blocks.shape), found[stage.blocks.box])
        if scan.has_gaps:
            found *= scan.grid.inside
        found[np.unravel_index(self.fixed, found.shape)] = 0
        return whole

    def curves(self) -> Curves:
        return self._fullest.fit.curves(self._fullest.labels)

    def model(self) -> Model:
        """Of the whole scan, since other scans are matched to it as a whole."""
        scan, settings = self.scan, self.scan.settings
        if self._fullest.fit.confusion() > _LOOK_ALIKE:
            notice(
                "Some labels look alike, and only their strokes' places told them apart. "
                "A model holds no places, so it will confuse them on other scans."
            )
        painted = {
            label: stage.region.image.pixels[strokes.examples]
            for stage in self.stages
            for label, strokes in stage.fit.painted.items()
        }
        background = settings.background if settings.background in painted else None
        settings = replace(settings, connected=(), locked=(), background=background)
        assert self.sampled is not None
        return learn_model(self.stages[0].region.scan_pixels, scan.grid, self.sampled, painted, settings)

    @property
    def _fullest(self) -> Stage:
        """The finest of those with the most labels."""
        return max(reversed(self.stages), key=lambda stage: len(stage.fit.labels))


def chosen_settings(given: Settings, stages: list[Stage]) -> Settings:
    """Those on which the stages agree. An overview's shading is never corrected, since its cells mix the tissues."""
    chosen = [stage.fit.settings.as_dict() for stage in stages]
    agreed = {name: value for name, value in chosen[0].items() if all(other[name] == value for other in chosen)}
    if "bias" not in agreed:
        agreed["bias"] = "on"
    return replace(given, **agreed)

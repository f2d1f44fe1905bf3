"""Mends a large scan's result stroke by stroke."""

import numpy as np

from napari_lscut._support.label_values import label_type
from napari_lscut._support.progress import Progress, part, silent
from napari_lscut.engine.large.drawing import draw_stages
from napari_lscut.engine.large.mending import Edit, mend
from napari_lscut.engine.large.planning import plan_stages
from napari_lscut.engine.large.scan import LargeScan
from napari_lscut.engine.large.stages import Stage, Stages
from napari_lscut.engine.live.history import History
from napari_lscut.engine.live.settled import Settled, settle, unlike
from napari_lscut.engine.live.surprises import tell_of_surprises
from napari_lscut.engine.setup.held import Held
from napari_lscut.engine.setup.seeds import check_labels
from napari_lscut.model.prepare.strokes import Painted, joined, voxels_of, without


class LargeCorrector:
    """Starts from the `values` for the strokes `painted`, and takes those over.

    Only the first `stages` are kept, so a result depends on the strokes and their order alone.
    """

    def __init__(self, scan: LargeScan, values: np.ndarray, painted: Painted, stages: list[Stage]) -> None:
        self._scan, self._stages = scan, stages
        self._history = History(values.ravel(), painted)

    def correct(self, painted: Painted, held: Held, progress: Progress) -> tuple[np.ndarray, Stages]:
        scan, history, settings = self._scan, self._history, self._scan.settings
        check_labels(painted, settings)
        history.return_to(painted)
        added, erased = without(painted, history.painted), without(history.painted, painted)
        settled = settle(scan, settings, held, painted, added)
        news, mended = settled.news(added, history.values, settings), list[Stage]()
        if news or added or erased:
            progress("Mending", 0.1)
            changed, values, mended = self._mend(painted, settled, news, erased, part(progress, 0.1, 0.9))
            tell_of_surprises(scan, settings, history.values, changed, values, voxels_of(news, added, erased))
            history.add(painted, changed, values)
        fixed = np.concatenate([settled.voxels, voxels_of(settled.strokes)])
        return self._values, Stages(scan, [*self._stages, *mended], fixed)

    @property
    def _values(self) -> np.ndarray:
        return self._history.values.reshape(self._scan.grid.shape)

    def _mend(
        self, painted: Painted, settled: Settled, news: Painted, erased: Painted, progress: Progress
    ) -> tuple[np.ndarray, np.ndarray, list[Stage]]:
        """The voxels that change, their new values, and the stage that found them."""
        known, strokes = self._history.values, joined(settled.strokes, settled.approved)
        gone = erased.keys() - painted.keys() - strokes.keys()
        loose = np.setdiff1d(voxels_of({label: erased[label] for label in erased.keys() - gone}), voxels_of(news))
        wrong, pinned = unlike(news, known), strokes if self._scan.settings.pin_seeds else settled.approved
        # Earlier parts overrule later ones.
        parts = [(one.voxels, np.full(len(one.voxels), label)) for label, one in pinned.items()]
        parts.append(
            (settled.voxels, known[settled.voxels])
        )  # edits stay out of the history, since they outlast an undo
        mended = list[Stage]()
        if wrong or len(loose):
            voxels, values, mended = mend(self._stages, self._values, Edit(strokes, news, wrong, loose))
            parts.append((voxels[~np.isin(values, list(gone))], values[~np.isin(values, list(gone))]))
        if gone:
            orphans = np.flatnonzero(np.isin(known, list(gone)))
            heirs = {**painted, **strokes}
            fresh = draw_stages(self._scan, plan_stages(self._scan, heirs, progress)[0], heirs, silent)
            parts.insert(len(pinned), (orphans, fresh.flat[orphans]))
        voxels, first = np.unique(np.concatenate([voxels for voxels, _ in parts]), return_index=True)
        values = np.concatenate([values for _, values in parts])[first]
        differs = values != known[voxels]
        return voxels[differs], values[differs].astype(label_type(int(values.max(initial=0)))), mended

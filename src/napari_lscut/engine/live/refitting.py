"""Keeps a data term for as long as it serves the strokes."""

from napari_lscut._support.progress import Progress, silent
from napari_lscut.engine.setup.problem import Problem
from napari_lscut.model.prepare.strokes import Painted
from napari_lscut.model.terms import term_for
from napari_lscut.model.terms.protocol import DataTerm, Fitted

# Up to this many voxels, a fresh fit is as good as instant.
_QUICK_TO_REFIT = 2**17


class Refitter:
    """`renewals` counts the terms that were made. Energies of one term share their links."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.term: DataTerm | None = None
        self._fitted: Fitted | None = None
        self._fitted_to: Painted = {}
        self.renewals = 0

    def fit(self, painted: Painted, progress: Progress) -> Fitted:
        problem, settings = self._problem, self._problem.settings
        if self._fitted and painted == self._fitted_to:
            return self._fitted
        taught = problem.lessons(painted)
        self._fitted = None  # so that an interruption from here on leaves nothing stale
        afresh = settings.exact or problem.grid.count <= _QUICK_TO_REFIT
        if self.term is None or afresh or not self.term.serves(taught):
            self.term, self.renewals = None, self.renewals + 1
            self.term = term_for(problem.image, settings)(problem.image, taught, settings, progress)
        self._fitted_to, self._fitted = painted, self.term.fit(taught)
        return self._fitted

    def sketch(self, painted: Painted, plane: tuple[slice, ...]) -> Fitted:
        """An energy that is good for one plane, by the quickest way."""
        only_strokes = not (self._problem.start or self._problem.model or self._problem.likeliest)
        if self.term and self._fitted and tuple(painted) == self._fitted.labels and only_strokes:
            return self.term.sketch(self._fitted, painted, plane)
        return self.fit(painted, silent)

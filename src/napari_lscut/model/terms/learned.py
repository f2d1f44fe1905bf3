"""Cues from the strokes, weighed by networks that were fitted once, on generated scenes."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_lscut._support.compiled import one_blas_thread
from napari_lscut._support.notices import notice
from napari_lscut._support.progress import Progress
from napari_lscut._support.settings import Settings
from napari_lscut.model.borders import USUAL_BETA, link_image
from napari_lscut.model.cues.plain_looks import PlainLooks
from napari_lscut.model.learned.costs import Costs, blended, doubt, empty_costs
from napari_lscut.model.learned.evidence import Evidence, gather_evidence
from napari_lscut.model.learned.islands import claim_islands
from napari_lscut.model.learned.mending import Correction, gather_mending
from napari_lscut.model.learned.network import first_gates, gates_for, stored_weights
from napari_lscut.model.learned.second_look import with_sure_spots
from napari_lscut.model.learned.sight.paths import Paths
from napari_lscut.model.learned.sight.seeing import Sight
from napari_lscut.model.learned.voxel_cues import weigh
from napari_lscut.model.prepare.image import Image
from napari_lscut.model.prepare.strokes import Painted
from napari_lscut.model.relations import border_costs
from napari_lscut.model.terms.protocol import DataTerm, Fitted
from napari_lscut.solver.energy import GridEnergy

SMOOTHNESS = 0.6
_QUICK_TO_LOOK_AGAIN = 2**20
# In a sketch, a change of the paths counts this many times more, in place of what the networks would make of it.
_SKETCH_BOOST = np.float32(2)
_STRANGE_DOUBT = np.float32(0.2)


class Term(DataTerm):
    def __init__(self, image: Image, painted: Painted, settings: Settings, progress: Progress) -> None:
        if settings.locality or settings.shares:
            notice("The learned data term has no locality or shares, so they are ignored. They are the mixture's.")
        self._image = image
        with one_blas_thread():
            self._sight = sight = Sight(image, painted, settings, progress)
        beta = USUAL_BETA if settings.beta is None else settings.beta
        values, step = sight.hand_over_values()
        self._links = link_image(image, values, settings, beta / step**2)
        smoothness = SMOOTHNESS if settings.smoothness is None else settings.smoothness
        bias = "on" if sight.corrects else "off"
        self._settings = replace(settings, appearance="learned", smoothness=smoothness, beta=beta, bias=bias)
        self._weighed: tuple[Painted, Evidence, np.ndarray] | None = None
        self._most_nodes: float | None = None

    def serves(self, painted: Painted) -> bool:
        return self._sight.serves(painted)

    def fit(self, painted: Painted) -> Fitted:
        inside = self._image.grid.inside
        costs = first_costs = self._costs(painted, inside)
        affordable = self._settings.exact or inside.size <= _QUICK_TO_LOOK_AGAIN
        first = self._weighed[1] if self._weighed and affordable and len(painted) > 1 else None
        if first and (spotted := with_sure_spots(painted, costs, first.lattice)):
            evidence, gates = self._weigh(spotted, self._sight.paths.forked())
            costs = blended(costs, weigh(evidence.cues, gates, evidence.lattice, inside))
            claim_islands(costs, first.cues, self._sight.paths, inside)  # spots there are no evidence
        # The second look takes its own guesses for strokes, so it is too sure.
        return replace(self._fitted(painted, costs), doubt=self._fitted(painted, first_costs).doubt)

    def glance(self, painted: Painted, most_nodes: float | None = None) -> Fitted:
        """A fit without the second look, which is what the mending network has learned to read.

        `most_nodes` also holds for the corrections that follow.
        """
        if most_nodes != self._most_nodes:
            self._weighed, self._most_nodes = None, most_nodes
        return self._fitted(painted, self._costs(painted, self._image.grid.inside))

    def sketch(self, before: Fitted, painted: Painted, plane: tuple[slice, ...]) -> Fitted:
        """The paths follow the strokes, and the networks do not run again."""
        wanted, paths = np.zeros_like(self._image.grid.inside), self._sight.paths
        wanted[plane] = self._image.grid.inside[plane]
        if self._weighed is None or self._weighed[0] == painted:
            return self._fitted(painted, self._costs(painted, wanted))
        _, evidence, gates = self._weighed
        self._weighed = ({}, evidence, gates)  # since the paths are no longer those of its strokes
        leads = paths.leads(list(painted.values()))
        leads *= 1 + _SKETCH_BOOST
        leads -= _SKETCH_BOOST * evidence.cues.leads
        return self._fitted(painted, weigh(evidence.cues._replace(leads=leads), gates, evidence.lattice, wanted))

    def turning_odds(self, fitted: Fitted, correction: Correction) -> np.ndarray:
        """For each voxel, the log-odds that it should take the correction's label. `fitted` is the last glance."""
        assert self._weighed
        labels, leads = list(fitted.painted.values()), self._weighed[1].cues.leads
        with one_blas_thread():
            mending = gather_mending(
                self._sight, labels, leads, Costs(*fitted.energy[:4]), correction, self._most_nodes
            )
            gates = gates_for(stored_weights("mending"), mending.shown)
        return mending.cues.weigh(gates, mending.lattice)

    @staticmethod
    def bytes_needed(image: Image, labels: int, settings: Settings) -> float:
        return image.grid.inside.size * (20.0 + (16 + 60 * labels if settings.exact else 0))

    def _costs(self, painted: Painted, wanted: np.ndarray) -> Costs:
        if len(painted) == 1:  # all the others are locked
            return empty_costs(wanted.size, 1)
        if self._weighed is None or self._weighed[0] != painted:
            self._weighed = None  # so that an interruption leaves nothing stale
            self._weighed = (painted, *self._weigh(painted, self._sight.paths))
        _, evidence, gates = self._weighed
        costs = weigh(evidence.cues, gates, evidence.lattice, wanted)
        claim_islands(costs, evidence.cues, self._sight.paths, wanted)
        return costs

    def _weigh(self, painted: Painted, paths: Paths) -> tuple[Evidence, np.ndarray]:
        with one_blas_thread():
            evidence = gather_evidence(
                self._image.grid, self._sight.views, paths, list(painted.values()), self._most_nodes
            )
            return evidence, first_gates(evidence.shown)

    def _fitted(self, painted: Painted, costs: Costs) -> Fitted:
        settings, looks = self._settings, PlainLooks(self._image, painted)
        borders = border_costs(list(painted), settings, settings.smoothness or 0)
        energy = GridEnergy(*costs, self._links.steps, self._links.weights, borders[None])
        strange = (self._weighed[1].strange, self._sight.views[1].code) if len(painted) > 1 and self._weighed else None
        return Fitted(
            energy, painted, settings, partial(_doubt, costs, strange), looks.curves, looks.confusion, settings.exact
        )


def _doubt(costs: Costs, strange: tuple[np.ndarray, np.ndarray] | None, labels: np.ndarray) -> np.ndarray:
    """The network chooses among the painted labels, so it cannot doubt a structure that has none yet."""
    found = doubt(costs, labels)
    if strange:
        bins, code = strange
        np.maximum(found, _STRANGE_DOUBT, out=found, where=bins[code] & (labels >= 0))
    return found

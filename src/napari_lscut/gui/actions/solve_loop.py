"""Sends the state off to be solved, and shows only answers that still hold."""

import re
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from time import monotonic
from typing import Any, Literal

import numpy as np
from napari.layers import Image, Labels
from qtpy.QtCore import QObject, QTimer

from napari_lscut._support.errors import InputError, LscutError
from napari_lscut._support.notices import COMPILING, FAR_CHANGE
from napari_lscut.engine.setup.held import Held
from napari_lscut.gui.actions.brush import Brush
from napari_lscut.gui.actions.display.changes import Changes
from napari_lscut.gui.actions.result_edits import ResultEdits
from napari_lscut.gui.actions.result_layers import ResultLayers
from napari_lscut.gui.layers.screen import current_frame, go_to, visible_slice
from napari_lscut.gui.layers.view import full_resolution
from napari_lscut.gui.state.models import Basis, RunProgress
from napari_lscut.gui.state.state import State
from napari_lscut.gui.worker.request import LayerResult, Request, request_of, result_layer
from napari_lscut.gui.worker.runner import Runner, WindowFuture
from napari_lscut.io.volume import Label
from napari_lscut.model.transfer import Model

Purpose = Literal["keep", "live", "uncertainty", "aside"]
# Those that a stroke does not supersede.
_AWAITED = ("keep", "aside")
_POLL_MS = 30


@dataclass
class _Run:
    """`then` gets the outcome after it has been shown. `cause` begins the message at its end."""

    request: Request
    image: Image
    purpose: Purpose
    future: WindowFuture
    then: Callable[[LayerResult], None] | None
    version: int
    revision: int
    cause: str = ""
    began: float = field(default_factory=monotonic)


class SolveLoop(QObject):
    def __init__(
        self,
        viewer: Any,
        state: State,
        brush: Brush,
        results: ResultLayers,
        edits: ResultEdits,
        changes: Changes,
        owner: QObject,
    ) -> None:
        super().__init__(owner)
        self._viewer, self._state, self._brush, self._results = viewer, state, brush, results
        self._edits, self._changes, self.runner = edits, changes, Runner()
        self._waiting: list[Callable[[], object]] = []
        self._poll = QTimer(self, interval=_POLL_MS)
        self._poll.timeout.connect(self._tell_waiting)
        self._run: _Run | None = None
        self._edited_meanwhile = False
        self._shown_revision = 0  # of the gestures
        self._before_afresh: tuple[Basis | None, int] = None, 0
        self.runner.progressed.connect(self._progressed)
        self.runner.previewed.connect(self._previewed)
        self.runner.finished.connect(self._finished)
        self.runner.failed.connect(self._failed)
        state.edited.connect(self._follow_edit)
        for event in (state.scan.events.image, state.scan.events.seeds):
            event.connect(self._abandon)
        state.scan.events.image.connect(self.warm_up)
        state.labels.events.painted.connect(self._follow_labels)
        state.options.events.live.connect(self._live_toggled)
        state.options.events.show_uncertainty.connect(self._uncertainty_toggled)

    def run(self) -> Future[Labels]:
        self._brush.sync()
        return self._start("keep", afresh=True)

    def correct(self, then: Callable[[LayerResult], None] | None = None) -> Future[Labels]:
        """For the gestures that the result does not have yet."""
        self._brush.sync()
        return self._start("live", then)

    def solve_afresh(self) -> Future[Labels]:
        self._brush.sync()
        self._supersede_basis()
        return self._start("live")

    def jump_to_uncertain(self) -> Future[Labels]:
        def jump(outcome: LayerResult) -> None:
            assert outcome.reply.next_stroke is not None
            go_to(self._viewer, self._state.scan.image, outcome.reply.next_stroke)
            self._state.display.marker = outcome.reply.next_stroke
            self._state.status.say("The ring marks the most uncertain spot. Give it its right label.")

        return self._start("live" if self._run and self._run.purpose == "live" else "uncertainty", jump)

    def learn_model(self, then: Callable[[LayerResult], None]) -> Future[Labels]:
        self._brush.sync()
        return self._start("aside", then, wants_model=True)

    def apply_model(self, model: Model, then: Callable[[LayerResult], None]) -> Future[Labels]:
        """The model alone speaks, with any strokes."""
        alone: dict[str, Any] = {"settings": {}, "start": None, "locked": None, "basis": None, "held": Held()}
        return self._start("aside", then, model=model, only_visible=False, **alone)

    def warm_up(self) -> None:
        if self._state.scan.image is not None and self._state.options.live:
            self.runner.warm_up()

    def tell(self, cause: str) -> None:
        """Says what the user has just done, and says it again once the result has followed."""
        self._state.status.say(cause)
        if self._run:
            self._run.cause = cause

    def when_idle(self, action: Callable[[], object]) -> None:
        """Once the result answers the last stroke."""
        self._brush.sync()
        self._waiting.append(action)
        self._poll.start()
        self._tell_waiting()

    def _tell_waiting(self) -> None:
        while self._waiting and not self._run:
            self._state.status.attempt(self._waiting.pop(0))
        if not self._waiting:
            self._poll.stop()

    def cancel(self) -> None:
        self.runner.stop()
        basis, self._before_afresh = self._superseded_basis(), (None, 0)
        if self._end():
            self._state.result.basis = self._state.result.basis or basis
            self._results.take_back_plane()
            self._state.status.say("Cancelled.")

    def _superseded_basis(self) -> Basis | None:
        """That from before Solve afresh. It stands if that is cancelled, and its history goes on if not."""
        basis, version = self._before_afresh
        return basis if version == self._state.result.version else None

    def _supersede_basis(self) -> None:
        result = self._state.result
        if result.basis:
            self._before_afresh = result.basis, result.version
        result.basis = None

    def _follow_labels(self, painted: Mapping[int, int], before: Mapping[int, int]) -> None:
        """A first stroke of the background gives brushed labels, which shared the scan, another meaning."""
        state, background = self._state, self._state.labels.background
        is_first = background in painted and background not in before
        if is_first and len(before) > 1 and not state.labels.pointed and state.scan.start is None:
            self._supersede_basis()

    def _follow_edit(self) -> None:
        state = self._state
        state.result.is_current = False
        self._edits.sync()
        if state.options.live and state.can_solve:
            self._start("live")
        elif state.options.live:
            self._abandon()
            if not state.labels.painted.keys() - {state.labels.background}:
                self._results.drop()

    def _live_toggled(self, on: bool) -> None:
        if not on:
            self._abandon()

    def _uncertainty_toggled(self, on: bool) -> None:
        if not on:
            self._results.show_uncertainty(None)
        elif self._state.options.live:
            self._follow_edit()
        elif self._results.latest() is not None and not self._run:
            self._start("uncertainty")

    def _request(self, purpose: Purpose, afresh: bool) -> Request:
        state, scan, result = self._state, self._state.scan, self._state.result
        where = {} if scan.image is None else self._on_screen()
        if scan.mask is not None and scan.mask is scan.seeds:
            raise InputError("The seeds layer is also chosen under Within. Choose another mask, or none.")
        return request_of(
            scan.image,
            scan.seeds,
            scan.mask,
            scan.start,
            [layer for layer in scan.channels if layer is not scan.image],
            settings=state.settings(),
            locked=state.labels.locked_voxels,
            preview=purpose == "live",
            uncertainty=purpose == "uncertainty" or state.options.show_uncertainty,
            basis=result.basis or self._superseded_basis(),
            afresh=afresh or result.basis is None or state.is_reference_method,
            by_label=state.finds_single_structures,
            held=result.held,
            **where,
        )

    def _on_screen(self) -> dict[str, Any]:
        scan, options = self._state.scan, self._state.options
        visible = visible_slice(self._viewer, scan.image)
        only_visible = scan.has_slices and options.scope == "slice on screen"
        if only_visible and visible is None:
            raise InputError("No one slice of the image is on screen. Show one in 2D, or choose another scope.")
        frames = current_frame(self._viewer, scan.image) if options.frames == "current" else options.frames
        return {"frames": frames, "visible": visible, "only_visible": only_visible}

    def _start(
        self, purpose: Purpose, then: Callable[[LayerResult], None] | None = None, *, afresh: bool = False, **other: Any
    ) -> Future[Labels]:
        """Supersedes what is running, except that a live result waits for a result that is to be kept."""
        state, future = self._state, WindowFuture()
        if purpose == "live" and self._run and self._run.purpose in _AWAITED:
            self._edited_meanwhile = True
            future.cancel()
            return future
        self._end()
        self._edits.sync()
        try:
            request = replace(self._request(purpose, afresh), **other)
        except LscutError as error:
            state.status.say(str(error), problem=True)
            future.set_exception(error)
            return future
        self._run = run = _Run(
            request, state.scan.image, purpose, future, then, state.result.version, self._brush.revision
        )
        future.add_done_callback(lambda _: self.cancel() if self._run is run else None)
        self.runner.submit(request)
        state.status.progress = RunProgress("Starting", 0)
        return future

    def _abandon(self) -> None:
        """The worker stops at its next report, and keeps what it has learned."""
        if self._run and self._run.purpose not in _AWAITED:
            self._end()
            self._results.take_back_plane()

    def _end(self) -> _Run | None:
        run, self._run, self.runner.current = self._run, None, None
        if run:
            run.future.cancel()
        self._state.status.progress = None
        return run

    def _take(self, request: Request) -> _Run | None:
        """The run that this answer ends, if it is the newest."""
        run = self._run
        if run is None or run.request is not request:
            return None
        self._run = None
        self._end()
        return run

    def _is_stale(self, run: _Run) -> bool:
        """Strokes change under the brush before napari says so."""
        return run.purpose == "live" and not self._brush.is_as_seen()

    def _image_problem(self, run: _Run) -> str | None:
        if run.image not in self._viewer.layers:
            return "was deleted"
        return None if full_resolution(run.image) is run.request.image.data else "got other data"

    def _progressed(self, request: Request, stage: str, done: float) -> None:
        if self._run and self._run.request is request:
            if stage == COMPILING:
                self._state.status.say(stage)
            self._state.status.progress = RunProgress("Compiling" if stage == COMPILING else stage, done)

    def _previewed(self, request: Request, frame: int, plane: np.ndarray) -> None:
        run = self._run
        if (
            run
            and run.request is request
            and request.visible
            and not self._is_stale(run)
            and not self._image_problem(run)
        ):
            self._results.show_plane(frame, request.visible, plane)

    def _finished(self, request: Request, outcome: LayerResult) -> None:
        state, results, run, result = self._state, self._results, self._take(request), self._state.result
        if run is None:
            return
        if problem := self._image_problem(run):
            self._report(
                run, InputError(f"{run.image.name} {problem} during the run, so the result was dropped. Run again.")
            )
            return
        if self._is_stale(run):
            run.future.cancel()
            return
        layer: Any = results.latest()
        if run.image is not state.scan.image:  # so it is not the result that the widget saves
            if run.purpose == "keep":
                results.add(layer := result_layer(run.image, outcome, state.labels.names))
            run.future.set_result(layer)
            self._catch_up()
            return
        changed = ""
        if run.purpose in ("keep", "live"):
            is_correction = layer is not None and not request.afresh and not request.only_visible
            layer = results.keep(outcome) if run.purpose == "keep" else results.show(outcome)
            result.millilitres, state.options.chosen = outcome.millilitres, outcome.reply.settings
            # Settings that changed during a run to be kept call for a fresh solve.
            result.basis = outcome.basis if result.version == run.version else None
            self._before_afresh, result.is_current = (None, 0), not self._edited_meanwhile
            if result.held is not request.held:
                self._edits.recount()
            changed = self._changes.show(outcome.change if is_correction else None, warn=not run.cause)
            if is_correction and run.revision != self._shown_revision and not (changed or run.cause):
                changed = "Nothing changed."
            self._shown_revision = run.revision
        if state.options.show_uncertainty and run.purpose != "aside":
            results.show_uncertainty(outcome.uncertainty)
        # The planes show where a far change lies, which says more.
        told = [_with_names(one, state.labels.names) for one in outcome.notices if not one.startswith(FAR_CHANGE)]
        state.status.say(
            " ".join(filter(None, [run.cause, changed, *told])) or f"Done in {monotonic() - run.began:.1f} s."
        )
        if then := run.then:
            state.status.attempt(lambda: then(outcome))
        run.future.set_result(layer)
        self._catch_up()

    def _failed(self, request: Request, error: LscutError) -> None:
        if run := self._take(request):
            self._report(run, error)

    def _report(self, run: _Run, error: LscutError) -> None:
        self._results.take_back_plane()
        self._state.status.say(str(error), problem=True)
        run.future.set_exception(error)
        self._catch_up()

    def _catch_up(self) -> None:
        if self._edited_meanwhile:
            self._edited_meanwhile = False
            self._follow_edit()


def _with_names(notice: str, names: Mapping[int, Label]) -> str:
    """The engine knows labels by their values."""
    return re.sub(r"\blabel (\d+)\b", lambda at: names[int(at[1])].name if int(at[1]) in names else at[0], notice)

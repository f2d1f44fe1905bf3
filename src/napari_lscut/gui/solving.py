"""The loop: sends the widget's state off to be solved, and shows only answers that still hold."""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from time import monotonic
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Image, Labels
from qtpy.QtCore import QObject

from napari_lscut._support.errors import InputError, LscutError
from napari_lscut._support.notices import COMPILING
from napari_lscut.gui.label_table import VOLUME
from napari_lscut.gui.layers import full_resolution
from napari_lscut.gui.request import Outcome, Request
from napari_lscut.gui.runner import Runner, WindowFuture
from napari_lscut.gui.scripting import result_layer

if TYPE_CHECKING:
    from napari_lscut.gui.widget import CutWidget


@dataclass
class _Run:
    """`purpose` is keep, preview or doubt. `then` gets the outcome after it has been shown."""

    request: Request
    image: Image
    purpose: str
    future: WindowFuture
    then: Callable[[Outcome], None] | None
    began: float = field(default_factory=monotonic)


class Solving(QObject):
    def __init__(self, widget: "CutWidget") -> None:
        super().__init__(widget)
        self._widget, self.runner = widget, Runner()
        self._run: _Run | None = None
        self._edited_meanwhile = False
        self.runner.progressed.connect(self._progressed)
        self.runner.previewed.connect(self._previewed)
        self.runner.finished.connect(self._finished)
        self.runner.failed.connect(self._failed)

    @property
    def busy(self) -> bool:
        return self._run is not None

    def start(self, purpose: str, then: Callable[[Outcome], None] | None = None) -> Future[Labels]:
        """Supersedes what is running, except that a preview waits for a result that is to be kept."""
        widget, future = self._widget, WindowFuture()
        if purpose == "preview" and self._run and self._run.purpose == "keep":
            self._edited_meanwhile = True
            future.cancel()
            return future
        self._end()
        try:
            request = widget.request(preview=purpose == "preview", doubt=purpose == "doubt")
        except LscutError as error:
            widget.say(str(error), problem=True)
            future.set_exception(error)
            return future
        self._run = run = _Run(request, widget.image.value, purpose, future, then)
        future.add_done_callback(lambda _: self.cancel() if self._run is run else None)
        self.runner.submit(request)
        widget.show_progress("Starting", 0)
        return future

    def abandon(self) -> None:
        """The worker stops at its next report, and keeps what it has learned."""
        if self._run and self._run.purpose != "keep":
            self._end()

    def cancel(self) -> None:
        was_busy = self.busy
        self.runner.stop()
        self._end()
        if was_busy:
            self._widget.say("Cancelled.")

    def _end(self) -> _Run | None:
        run, self._run, self.runner.current = self._run, None, None
        if run:
            run.future.cancel()
        with suppress(RuntimeError):  # the window may have gone
            self._widget.show_progress(None, 0)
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
        return run.purpose == "preview" and not self._widget.painting.is_as_seen()

    def _image_problem(self, run: _Run) -> str | None:
        if run.image not in self._widget.viewer.layers:
            return "was deleted"
        return None if full_resolution(run.image) is run.request.image.data else "got other data"

    def _progressed(self, request: Request, stage: str, done: float) -> None:
        if self._run and self._run.request is request:
            if stage == COMPILING:
                self._widget.say(stage)
            self._widget.show_progress("Compiling" if stage == COMPILING else stage, done)

    def _previewed(self, request: Request, frame: int, plane: np.ndarray) -> None:
        run = self._run
        if (
            run
            and run.request is request
            and request.visible
            and not self._is_stale(run)
            and not self._image_problem(run)
        ):
            self._widget.results.show_plane(run.image, frame, request.visible, plane, self._widget.table.names)

    def _finished(self, request: Request, outcome: Outcome) -> None:
        widget, run = self._widget, self._take(request)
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
        layer: Any = widget.results.latest
        if run.image is not widget.image.value:  # so it is not the result that the widget saves
            widget.results.add(layer := result_layer(run.image, outcome, widget.table.names))
            run.future.set_result(layer)
            self._catch_up()
            return
        if run.purpose != "doubt":
            show = widget.results.keep if run.purpose == "keep" else widget.results.show_preview
            layer = show(run.image, outcome, widget.table.names)
            widget.table.show_figures(VOLUME, outcome.millilitres)
            widget.advanced.show_chosen(outcome.answer.settings)
        if widget.outputs.doubt.isChecked():
            widget.results.show_doubt(run.image, outcome.uncertainty)
        widget.say(" ".join([f"Done in {monotonic() - run.began:.1f} s.", *outcome.notices]))
        if run.then:
            run.then(outcome)
        widget.show_next_step()
        run.future.set_result(layer)
        self._catch_up()

    def _failed(self, request: Request, error: LscutError) -> None:
        if run := self._take(request):
            self._report(run, error)

    def _report(self, run: _Run, error: LscutError) -> None:
        if run.purpose == "preview":
            self._widget.results.drop_preview()
        self._widget.say(str(error), problem=True)
        run.future.set_exception(error)
        self._catch_up()

    def _catch_up(self) -> None:
        if self._edited_meanwhile:
            self._edited_meanwhile = False
            self._widget.refresh_preview()

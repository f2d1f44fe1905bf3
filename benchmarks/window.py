"""The longest stall of napari's window during a solve, and how long Cancel takes. Needs a display."""

import time

import napari
import numpy as np
from cases import begin_table, parser, show, timed
from qtpy.QtCore import QTimer
from qtpy.QtTest import QTest


def main() -> None:
    folder = parser(__doc__).parse_args().cases / "brainweb-head"
    viewer = napari.Viewer()
    viewer.open([folder / "image.nii.gz", folder / "seeds.nii.gz"], plugin="napari-lscut")
    widget = viewer.window.add_plugin_dock_widget("napari-lscut", "Least-squares cut")[1]
    QTest.qWait(3000)
    ticks, timer = [time.perf_counter()], QTimer()
    timer.timeout.connect(lambda: ticks.append(time.perf_counter()))
    timer.start(5)
    viewer.layers.events.inserting.connect(lambda: timer.stop())
    widget.run().result()
    adding = time.perf_counter() - ticks[-1]
    begin_table("Seconds", ["longest stall during the solve", "napari adding the layer", "Cancel"])
    stall = float(np.diff(ticks).max())
    widget.advanced.fields["smoothness"].set(5)
    widget.run()
    QTest.qWait(2000)
    show(stall, adding, timed(widget.progress.cancel_button.click)[1])
    viewer.close()


if __name__ == "__main__":
    main()

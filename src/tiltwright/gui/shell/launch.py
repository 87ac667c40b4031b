"""Start napari with both docks open."""

import gc
from pathlib import Path

import napari
from qtpy.QtCore import QSize

from tiltwright.gui.shell.docks import PLUGIN, MainWindow
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tabs.series.sources import Sources
from tiltwright.simulate.samples import particle_sample

WINDOW_SIZE = (1440, 900)


def open_window(path: Path | str | None = None) -> tuple[napari.Viewer, Workbench]:
    """A viewer with both docks, which starts to open `path` if there is one."""
    viewer = napari.Viewer(title="Tiltwright", show=False)
    for name in ("Align", "Quality"):
        viewer.window.add_plugin_dock_widget(PLUGIN, name)
    bench = Workbench.of(viewer)
    window = bench.part(MainWindow)
    viewer.show()
    wanted = window.qt.size().expandedTo(QSize(*WINDOW_SIZE))
    screen = window.qt.screen()
    window.qt.resize(wanted if screen is None else wanted.boundedTo(screen.availableSize()))
    gc.freeze()  # or every full collection would stall the window while it goes through all of napari
    if path is not None:
        bench.part(Sources).open_path(Path(path))
    return viewer, bench


def launch(path: Path | str | None = None) -> None:
    """Run the window until it is closed, on a series or project, or else on the sample."""
    _, bench = open_window(path)
    if path is None:
        bench.part(Sources).open_sample(particle_sample)
    napari.run()

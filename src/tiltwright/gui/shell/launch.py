"""Start napari with both docks open."""

import gc
from pathlib import Path

import napari

from tiltwright.gui.shell.docks import AlignDock, MainWindow, QualityDock
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.series.sources import Sources
from tiltwright.simulate.samples import particle_sample


def open_window(path: Path | str | None = None) -> tuple[napari.Viewer, Workbench]:
    """A viewer with both docks, which starts to open `path` if there is one."""
    viewer = napari.Viewer(title="Tiltwright", show=False)
    bench = Workbench.of(viewer)
    window = bench.part(MainWindow)
    for dock in (AlignDock, QualityDock):
        window.ensure(dock)
    viewer.show()
    window.show_layers(False)
    window.fit_to_screen()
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

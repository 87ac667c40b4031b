"""Where the series comes from: a path, or any 3-D image layer."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Image
from qtpy.QtCore import QObject, QTimer, Signal

from tiltwright.gui.canvas.display import Display
from tiltwright.gui.canvas.layers import (
    PROJECT_KEY,
    SAMPLE_KEY,
    SERIES_KEY,
    VIEWS,
    VOLUME_KEY,
    finest_level,
    holds_series,
)
from tiltwright.gui.series_list.control import SeriesList
from tiltwright.gui.shell.notices import show_info
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.series.saving import Saving
from tiltwright.io.reading import browse_series
from tiltwright.model.errors import InputError
from tiltwright.model.series import TiltSeries
from tiltwright.simulate.acquire import Simulation
from tiltwright.workflow.batch.finding import holds_many
from tiltwright.workflow.document import edits
from tiltwright.workflow.project.file import is_project_path, load_project
from tiltwright.workflow.project.history import Project, Step
from tiltwright.workflow.volume.saved import is_saved_volume


class Sources(QObject):
    """A layer from Tiltwright's readers or samples becomes the series at once; another does if none is on show."""

    changed = Signal()
    """`candidates` or `layer` may have changed."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self.layer: Image | None = None
        """The user's layer that holds the series. It is hidden behind the workbench's own."""
        self._arrived: list[Any] = []
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._look)
        bench.part(Display)
        self._list = bench.part(SeriesList)
        events = bench.viewer.layers.events
        events.inserted.connect(self._inserted)
        events.removed.connect(self._announce)
        events.renamed.connect(self._announce)
        bench.series_changed.connect(self._follow_series)
        bench.closed.connect(self._timer.stop)
        active = bench.viewer.layers.selection.active
        found = [each for each in self.candidates if VOLUME_KEY not in each.metadata]
        if bench.series is None and found:
            self.use(active if active in found else found[-1])

    @property
    def candidates(self) -> list[Image]:
        """The user's layers that could be a tilt series."""
        layers = self._bench.viewer.layers
        return [
            each for each in layers if isinstance(each, Image) and each.ndim == 3 and not self._bench.layers.owns(each)
        ]

    def use(self, layer: Image) -> None:
        if not self._bench.may_leave():
            self.changed.emit()
            return
        if not holds_series(layer):
            layer.metadata = {**layer.metadata, SERIES_KEY: series_from(layer), PROJECT_KEY: None}
        layer.visible = False
        if layer.name == layer.metadata[SERIES_KEY].name:
            layer.name += " (source)"
        self._take(layer.metadata.get(PROJECT_KEY) or layer.metadata[SERIES_KEY], _file_of(layer))

    def open_path(self, path: Path) -> None:
        """Open a series or a project file, list a folder of many, or add a saved volume to the open project."""
        bench = self._bench
        has_project = bench.project is not None

        def read(_: object) -> Callable[[], None]:
            if holds_many(path):
                return partial(self._list.add_folder, path)
            if has_project and is_saved_volume(path):
                return partial(add_volume, bench, path)
            return partial(self._open, load_project(path) if is_project_path(path) else browse_series(path), path)

        if bench.jobs.busy and has_project:  # a wrong file must not cost the running job
            bench.jobs.preview("opening a file", read, lambda then: then())
        else:
            bench.jobs.run(f"Opening {path.name}", read, lambda then: then())

    def open_sample(self, simulate: Callable[[], Simulation]) -> None:
        def add(series: TiltSeries) -> None:
            options = {
                "name": series.name,
                "metadata": {SERIES_KEY: series, SAMPLE_KEY: True},
                **Workbench.units_for_new_layer(),
            }
            self.use(self._bench.viewer.add_image(series.data, **options))

        self._bench.jobs.run("Simulating a sample", lambda _: simulate().series, add)

    def _open(self, opened: TiltSeries | Project, path: Path) -> None:
        if self._bench.may_leave():
            self._take(opened, path)

    def _take(self, opened: TiltSeries | Project, file: Path | None) -> None:
        if isinstance(opened, TiltSeries):
            self._bench.document.open_series(opened)
        else:
            self._bench.open_project(opened)
            if file is not None:
                self._bench.part(Saving).remember_file(opened, file)

    def _inserted(self, event: Any) -> None:
        # Wait until napari has finished adding it, and until it is known whether the layer is the workbench's own.
        self._arrived.append(event.value)
        self._timer.start(0)

    def _look(self) -> None:
        arrived, self._arrived = (
            [each for each in self._arrived if each in self.candidates and each is not self.layer],
            [],
        )
        arrived = [each for each in arrived if VOLUME_KEY not in each.metadata]
        wanted = [each for each in arrived if holds_series(each) or self._bench.layers.get(VIEWS) is None]
        if wanted:
            self.use(wanted[-1])
        self.changed.emit()

    def _announce(self) -> None:
        self.changed.emit()

    def _follow_series(self) -> None:
        series = self._bench.series
        held = filter(holds_series, self.candidates)
        before = self.layer
        self.layer = next((each for each in held if series and each.metadata[SERIES_KEY].data is series.data), None)
        if (
            before is not None
            and before is not self.layer
            and before in self.candidates
            and SAMPLE_KEY in before.metadata
        ):
            self._bench.viewer.layers.remove(before)
        self.changed.emit()


def _file_of(layer: Image) -> Path | None:
    return Path(layer.source.path) if layer.source.path else None


def add_volume(bench: Workbench, path: Path) -> None:
    if bench.jobs.busy:
        raise InputError(bench.blocked())
    bench.document.volumes.open(path)


def import_alignment(bench: Workbench, path: Path) -> None:
    def show(step: Step) -> None:
        bench.set_frame("aligned")
        show_info(f"Imported {path.name}." + " Details says what was assumed." * (len(step.notes) > 1))

    edits.import_alignment(bench.document, path, show)


def series_from(layer: Image) -> TiltSeries:
    """A plain image layer as a series. It has a pixel size if the layer's unit is a length, and never angles."""
    size = float(layer.scale[-1]) * layer.units[-1]
    pixel_size = abs(float(size.to("angstrom").magnitude)) if size.check("[length]") else None
    return TiltSeries(
        finest_level(layer),
        pixel_size=pixel_size,
        name=layer.name,
        sources={} if pixel_size is None else {"pixel_size": "the layer's scale"},
    )

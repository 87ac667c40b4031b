"""The Volume tab: reconstruct, position, judge and segment."""

from functools import partial
from pathlib import Path

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QScrollArea, QWidget

from tiltwright.gui.inspector.window import INSPECT_TIP, Inspector
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tabs.volume.display import VolumeDisplay
from tiltwright.gui.tabs.volume.objects import ObjectControls
from tiltwright.gui.tabs.volume.position import POSITION_FIELDS, PositionControls
from tiltwright.gui.tabs.volume.quality import QualityControls
from tiltwright.gui.widgets.basic import Button, Choice, Note, Switch, explain_disabled, fill, row
from tiltwright.gui.widgets.dialogs import ask_to_open, ask_to_save
from tiltwright.gui.widgets.forms import Fold, SettingsForm
from tiltwright.io.atomic import inputs_of
from tiltwright.workflow.batch.recipe import Recipe, save_recipe
from tiltwright.workflow.project.file import PROJECT_SUFFIX, save_project

VOLUME_FILES = {"MRC (*.mrc)": ".volume.mrc", "TIFF (*.tif)": ".volume.tif", "OME-Zarr (*.zarr)": ".volume.zarr"}
_LAYOUT_MILLISECONDS = 50
_METHODS_OF = {
    "iterations": ("sirt", "sart", "tv"),
    "positivity": ("sirt", "sart", "tv"),
    "filter": ("wbp",),
    "cutoff": ("wbp",),
    "smoothing": ("tv",),
    "subset": ("sart",),
}


class VolumePanel(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self.volumes = bench, bench.document.volumes
        volumes, display = self.volumes, bench.part(VolumeDisplay)
        self.form = SettingsForm(volumes.settings, skip=POSITION_FIELDS)
        self.form.changed.connect(self._edited)
        self._message = Note()
        self._opened: object = None
        self.chosen = Choice("The volume to show and to work on. Deleting another one's layer frees its memory.")
        self.chosen.textActivated.connect(volumes.choose)
        tip = "Show the newest volume of each channel together, each in a colour."
        self.together = Switch(bench, "Channels in colour", tip, display.set_together, self._one_signal)
        self.together.setChecked(display.together)
        self._several = row(self.chosen, self.together)
        self.position, self.quality, self.objects = (
            PositionControls(bench),
            QualityControls(bench),
            ObjectControls(bench),
        )
        self._guarded: list[Button] = [
            Button(bench, "Show volume", "Put the volume on the canvas.", display.show_volume, display.missing),
            Button(
                bench,
                "Save its project…",
                "Save the second series' alignment and landmarks, to open and refine.",
                self._ask_for_second_project,
                self._no_second,
            ),
            Button(bench, "Remove", "Reconstruct this series alone again.", volumes.use_series_alone, self._alone),
        ]
        show, save_second, alone = self._guarded
        others = QWidget()
        fill(
            others,
            row(
                Button(
                    bench,
                    "Second axis…",
                    "The series about the other tilt axis, or its project. It is aligned if need be, registered to "
                    "this one and given its landmarks.",
                    partial(ask_to_open, bench, self, "Open the second axis", volumes.open_second_axis),
                ),
                Button(
                    bench,
                    "Channel…",
                    "Another signal from the same scans, such as an X-ray map, to reconstruct with this alignment.",
                    partial(ask_to_open, bench, self, "Open another channel", volumes.open_channel),
                ),
            ),
            row(save_second, alone),
            stretch=False,
        )
        self.folds = {
            title: Fold(title, tip, content)
            for title, tip, content in (
                ("Position a slab", "Make a section or lamella lie flat in a thin volume.", self.position),
                (
                    "Second axis, other channel",
                    "Merge a dual-axis pair, or apply the alignment to another signal.",
                    others,
                ),
                ("Resolution", "Fourier shell correlation, and figures against a known volume.", self.quality),
                ("Surfaces and objects", "An isosurface, and objects from contours, as meshes.", self.objects),
            )
        }
        fill(
            self,
            self.form,
            row(
                Button(bench, "Reconstruct", "Reconstruct into a layer.", volumes.reconstruct),
                Button(
                    bench,
                    "To a file…",
                    "Reconstruct in blocks straight into MRC, TIFF or OME-Zarr, at any size.",
                    self._ask_for_file,
                ),
                Button(
                    bench,
                    "Save settings…",
                    "Save the steps of this alignment and these settings, for 'tiltwright batch --settings'.",
                    partial(
                        ask_to_save,
                        bench,
                        self,
                        "Save the settings",
                        {"Settings (*.json)": ".settings.json"},
                        self.save_settings,
                    ),
                ),
            ),
            row(
                show,
                Button(bench, "Show views", "Put the tilt series back on the canvas.", display.show_views),
                Button(
                    bench,
                    "Open…",
                    "Add a volume that was saved earlier.",
                    partial(ask_to_open, bench, self, "Open a volume", volumes.open),
                ),
                Button(bench, "Inspect…", INSPECT_TIP, self._inspect),
            ),
            self._several,
            self._message,
            *self.folds.values(),
        )
        for fold in self.folds.values():
            fold.heading.clicked.connect(self._scroll_soon)
        bench.volumes_changed.connect(self._show)
        bench.jobs.busy_changed.connect(self._show)
        for controls in (self.quality, self.objects):
            controls.grown.connect(self._scroll_soon)
        self._show()

    def save_settings(self, path: Path) -> None:
        project, settings = self.volumes.source().project, self.volumes.settings
        save_recipe(Recipe.of(project, settings), path, inputs_of(project.series))
        self.volumes.set_settings(
            settings, f"Saved. Use it as: tiltwright batch INPUT... --out DIR --settings {path.name}"
        )

    def save_second_project(self, path: Path) -> None:
        assert self.volumes.second is not None
        project = self.volumes.second.source.project
        saved = partial(self.volumes.set_settings, self.volumes.settings, f"Wrote {path.name}.")
        self._bench.jobs.run("Saving", lambda _: save_project(project, path), lambda _: saved())

    def _ask_for_file(self) -> None:
        name = self.volumes.source().views.series.name
        ask_to_save(self._bench, self, "Reconstruct into a file", VOLUME_FILES, self.volumes.reconstruct, name)

    def _inspect(self) -> None:
        self._bench.part(Inspector).open_over(self, self.chosen.currentText())

    def _one_signal(self) -> str:
        return "" if len(self.volumes.one_of_each_signal()) > 1 else "Reconstruct another channel first."

    def _ask_for_second_project(self) -> None:
        kinds = {"Project (*.json)": f".second-axis{PROJECT_SUFFIX}"}
        ask_to_save(self._bench, self, "Save the second series' project", kinds, self.save_second_project)

    def _scroll_soon(self) -> None:
        """The folds are at the bottom of a short dock, so what opens there would be out of sight."""
        sender = self.sender()
        self._opened = sender.parent() if isinstance(sender, QWidget) else None
        QTimer.singleShot(_LAYOUT_MILLISECONDS, self._scroll)

    def _scroll(self) -> None:
        viewport = self.parentWidget()
        area = viewport and viewport.parentWidget()
        if isinstance(area, QScrollArea) and isinstance(self._opened, Fold) and self._opened.heading.isChecked():
            area.ensureVisible(0, self._opened.geometry().bottom(), 0, 0)
            area.ensureVisible(0, self._opened.y(), 0, 0)

    def _edited(self) -> None:
        self.volumes.set_settings(self.form.value)

    def _no_second(self) -> str:
        return self._bench.blocked() or ("" if self.volumes.second else "Open a second axis first.")

    def _alone(self) -> str:
        in_use = self.volumes.second or self.volumes.channel
        return self._bench.blocked() or ("" if in_use else "No second axis or channel is open.")

    def _show(self) -> None:
        volumes = self.volumes
        self.form.set_value(volumes.settings)
        for name, methods in _METHODS_OF.items():
            unused = volumes.settings.method not in methods
            explain_disabled(self.form.editors[name], f"Only for {', '.join(methods)}." if unused else "")
        explain_disabled(self.form.editors["thickness"], self._bench.blocked())
        changed = "The alignment, the crop or the position has changed since the volume was made."
        sentences = [each for each in (volumes.message, changed * volumes.outdated) if each]
        self._message.setText(" ".join(sentences))
        self._message.setVisible(bool(sentences))
        self.chosen.clear()
        self.chosen.addItems(volumes.by_name)
        self.chosen.setCurrentText(volumes.volume.name if volumes.volume else "")
        self._several.setVisible(len(volumes.by_name) > 1)
        self.together.refresh()
        for control in self._guarded:
            control.refresh()

"""The Export stage: everything that is written for use elsewhere."""

from collections.abc import Sequence
from dataclasses import fields
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QFileDialog, QLabel, QWidget

from tiltwright.gui.shell.notices import show_info
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.series.saving import Saving
from tiltwright.gui.widgets.basic import Button, Choice, Hint, Note, fill
from tiltwright.gui.widgets.dialogs import ask_to_save, series_folder
from tiltwright.gui.widgets.forms import Fold, SettingsForm
from tiltwright.io.atomic import backed_up, inputs_of
from tiltwright.model.errors import InputError
from tiltwright.model.messages import worded
from tiltwright.model.progress import Progress
from tiltwright.model.settings import Settings
from tiltwright.workflow.batch.listing import Entry, export_entries
from tiltwright.workflow.batch.recipe import Recipe, save_recipe
from tiltwright.workflow.export import Exported, all_formats, export_project, format_named, missing_settings
from tiltwright.workflow.report.results import result_paths, write_results

NAMES = {
    "volume": "Volume",
    "channels": "Volumes of all channels",
    "results": "Alignment and report",
    "imod": "IMOD",
    "relion": "RELION 5",
    "warp": "Warp",
    "aretomo": "AreTomo",
    "stack": "Aligned stack (MRC)",
    "tiff": "Aligned stack (TIFF)",
    "movie": "Movie of the views",
    "csv": "Table of the views",
    "settings": "Settings for a batch",
}
OWN_SUMMARIES = {
    "channels": "One MRC for the series, and one for each channel",
    "results": "The .xf, the .tlt, the project and an HTML report",
    "settings": "The steps of this alignment, and the volume's settings",
}
VOLUME_FILES = {"MRC (*.mrc)": ".volume.mrc", "TIFF (*.tif)": ".volume.tif", "OME-Zarr (*.zarr)": ".volume.zarr"}
FIRST_FIELDS = ("dose", "dose_file", "order", "defocus", "defocus_file", "from_ts_stack", "dont_invert")
MOST_NAMED = 12


def name_of(format: str) -> str:
    return NAMES.get(format) or format_named(format).summary


class ExportPanel(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._volumes = bench, bench.document.volumes
        self._folder: Path | None = None
        self._exported: object = None
        """The alignment that was last written."""
        self.main = Button(bench, "Export…", "Choose where to write it.", self._export)
        self.format, self.summary = Choice("What to write, from the current alignment."), Hint()
        for name in {**NAMES, **all_formats()}:
            self.format.addItem(name_of(name), name)
        self.format.setMaxVisibleItems(self.format.count())
        self.forms = {
            name: SettingsForm(bench, each.settings(), first=FIRST_FIELDS)
            for name, each in all_formats().items()
            if each.settings is not Settings
        }
        self.data_type = SettingsForm(bench, self._volumes.settings, only=["data_type"])
        self.data_type.changed.connect(lambda: self._volumes.set_settings(self.data_type.value))
        self.written, self.notes = QLabel(), Note()
        self.written.setWordWrap(True)
        self.written.linkActivated.connect(lambda link: QDesktopServices.openUrl(QUrl(link)))
        self.notes.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)  # it may hold a command
        self.fold = Fold("Notes on this export", "What was assumed or left out.", self.notes)
        fill(self, self.main, self.format, self.summary, self.data_type, *self.forms.values(), self.written, self.fold)
        bench.views_replaced.connect(self._forget)
        for signal in (
            self.format.currentIndexChanged,
            bench.volumes_changed,
            *(each.changed for each in self.forms.values()),
        ):
            signal.connect(self._show)
        self._forget()

    @property
    def is_up_to_date(self) -> bool:
        project = self._bench.project
        is_written = project is not None and project.alignment is self._exported
        return is_written or self._volumes.is_exported

    def choose(self, name: str) -> None:
        self.format.setCurrentIndex(self.format.findData(name))

    def showEvent(self, event: Any) -> None:
        self._show()

    def export_entries(self, entries: Sequence[Entry], folder: Path, name: str) -> None:
        """Write several series of the list, with this stage's settings for the format."""
        self._bench.gathering.emit()
        work = partial(
            export_entries, entries, folder, name, settings=self.forms[name].value if name in self.forms else None
        )
        self._bench.jobs.run(f"Exporting {len(entries)} series", work, partial(self._announce, folder))

    def _missing(self, name: str) -> tuple[str, ...]:
        project = self._bench.project
        return (
            () if project is None or name not in self.forms else missing_settings(project, name, self.forms[name].value)
        )

    def _show(self) -> None:
        if not self.isVisible():
            return
        chosen, volumes = self.format.currentData(), self._volumes
        view: Any = self.format.view()
        view.setRowHidden(self.format.findData("channels"), not volumes.channels)
        for name, form in self.forms.items():
            form.setVisible(name == chosen)
        self.data_type.set_value(volumes.settings)
        self.data_type.setVisible(chosen in ("volume", "channels"))
        if chosen in self.forms:
            self.forms[chosen].require(self._missing(chosen))
        self.summary.setText(
            self._about_volume()
            if chosen == "volume"
            else f"{OWN_SUMMARIES.get(chosen) or format_named(chosen).summary}."
        )

    def _about_volume(self) -> str:
        volumes = self._volumes
        ready = volumes.ready(volumes.signal)
        settings = volumes.settings if ready is None or ready.made is None else ready.made.settings
        what = f"{volumes.signal} is reconstructed straight into the file" if ready is None else f"“{ready.name}”"
        return f"{what}: binning {settings.binning}, {'' if settings.denoise else 'not '}denoised." * bool(
            volumes.signal
        )

    def _export(self) -> None:
        bench, name = self._bench, self.format.currentData()
        bench.gathering.emit()
        if missing := self._missing(name):
            labels = [each.metadata["control"].label for each in fields(self.forms[name].value) if each.name in missing]
            self.forms[name].editors[missing[0]].setFocus()
            raise InputError(f"{name_of(name)} needs the fields in red: {', '.join(labels)}.")
        if name == "volume":
            ask_to_save(bench, self, "Export the volume", VOLUME_FILES, self._write_volume, self._volumes.signal)
        elif name == "settings":
            ask_to_save(
                bench, self, "Export the settings", {"Settings (*.json)": ".settings.json"}, self._write_settings
            )
        elif chosen := QFileDialog.getExistingDirectory(self, "Export into", str(self._folder or series_folder(bench))):
            self._folder = Path(chosen)
            self._write_into(self._folder, name)

    def _write_volume(self, path: Path) -> None:
        announce = partial(self._announce, path.parent)
        self._volumes.export({self._volumes.signal: path}, lambda notes: announce(Exported((path,), notes)))

    def _write_settings(self, path: Path) -> None:
        project = self._volumes.source().project
        save_recipe(Recipe.of(project, self._volumes.settings), path, inputs_of(project.series))
        self._announce(path.parent, Exported((path,), ()))

    def _write_into(self, folder: Path, name: str) -> None:
        source, announce = self._volumes.source(), partial(self._announce, folder)
        project = source.project
        if name == "channels":
            files = self._volumes.files_in(folder)
            # A dialog for a folder cannot ask before replacing a file.
            kept = [
                f"The earlier {each.name} is kept as {backed_up(each).name}."
                for each in files.values()
                if each.is_file()
            ]
            self._volumes.export(files, lambda notes: announce(Exported(tuple(files.values()), (*kept, *notes))))
            return
        settings = self.forms[name].value if name in self.forms else None

        def work(progress: Progress) -> Exported:
            if name != "results":
                return export_project(project, folder, name, progress, settings=settings)
            notes = write_results(project, source.prepared, folder, progress)
            return Exported(tuple(result_paths(project.series, folder)), tuple(notes))

        def done(exported: Exported) -> None:
            self._exported = project.alignment
            if name == "results":
                self._bench.part(Saving).mark_saved(project)
            announce(exported)

        self._bench.jobs.run("Exporting", work, done)

    def _announce(self, folder: Path, exported: Exported) -> None:
        notes = [worded(each, "window") for each in exported.warnings]
        what = exported.files[0].name if len(exported.files) == 1 else f"{len(exported.files)} files"
        reports = [f" {_link(file, 'Open the report')}" for file in exported.files if file.suffix == ".html"]
        self.written.setText(f"Wrote {escape(what)} in {_link(folder, folder.name)}.{''.join(reports)}")
        self.written.setToolTip(f"<p>{escape(_named(exported.files))}</p>")
        self.written.show()
        self.notes.setText("\n".join(f"• {note}" for note in notes))
        self.fold.setVisible(bool(notes))
        see = f" See the {'note' if len(notes) == 1 else f'{len(notes)} notes'} in the Export stage." * bool(notes)
        show_info(f"Wrote {what} in {folder.name}.{see}")

    def _forget(self) -> None:
        self._exported = None
        self.written.hide()
        self.fold.hide()


def _link(path: Path, words: str) -> str:
    return f"<a style='color: #3f9be0' href=\"{path.absolute().as_uri()}\">{escape(words)}</a>"


def _named(files: Sequence[Path]) -> str:
    more = f" and {len(files) - MOST_NAMED} more" if len(files) > MOST_NAMED else ""
    return ", ".join(file.name for file in files[:MOST_NAMED]) + more

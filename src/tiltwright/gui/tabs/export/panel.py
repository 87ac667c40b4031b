"""The Export tab: results and other programs' formats out, existing alignments in, and the volume's hand."""

from collections.abc import Sequence
from dataclasses import fields
from functools import partial
from pathlib import Path

from napari.utils.notifications import show_info, show_warning
from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QFileDialog, QWidget

from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tabs.series.saving import Saving
from tiltwright.gui.widgets.basic import Button, Choice, Heading, Note, fill, row
from tiltwright.gui.widgets.forms import SettingsForm
from tiltwright.io.atomic import backed_up
from tiltwright.model.messages import worded
from tiltwright.model.progress import Progress
from tiltwright.model.settings import Settings
from tiltwright.workflow.batch.listing import Entry, export_entries
from tiltwright.workflow.document import edits
from tiltwright.workflow.export import FORMATS, Exported, export_project
from tiltwright.workflow.project.edits import ALIGNMENT_SUFFIXES, mirrored
from tiltwright.workflow.project.history import Step
from tiltwright.workflow.report.results import check_results, result_paths, write_results
from tiltwright.workflow.report.summary import handedness

MOST_NAMED = 12


class _Backups:
    """A dialog for a folder cannot ask before replacing a file, and the folder may hold an hour's work in IMOD."""

    def __init__(self, own: set[Path]) -> None:
        self._own = frozenset(own)
        self.made: list[Path] = []

    def make(self, files: Sequence[Path]) -> None:
        at_risk = [file for file in files if file.is_file() and not file.is_symlink()]
        self.made += [backed_up(file) for file in at_risk if file not in self._own]


class ExportPanel(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self._folder: Path | None = None
        self._report: Path | None = None
        self._own: set[Path] = set()
        """What this tab has written for the open series, and may therefore replace without a backup."""
        self.format = Choice("What to write, from the current step.", (each.summary for each in FORMATS.values()))
        self.forms = {
            name: SettingsForm(each.settings(), only=[field.name for field in fields(each.settings)])
            for name, each in FORMATS.items()
            if each.settings is not Settings
        }
        self.written, self.hand = Note(), Note()
        self.written.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)  # it may hold a command
        self._open_report = Button(bench, "Open report", "Show the report in a browser.", self._browse, self._no_report)
        fill(
            self,
            Heading("Export"),
            row(
                Button(bench, "Save results…", "Write the project, .xf, .tlt and HTML report.", self._save_results),
                self._open_report,
            ),
            row(self.format, Button(bench, "Export…", "Write this format into a folder.", self._export)),
            self.written,
            *self.forms.values(),
            Heading("Import"),
            row(
                Button(
                    bench,
                    "Import an alignment…",
                    "Add the alignment in an .xf, an .aln, RELION's .star, Warp's .xml or another project to the "
                    "history, and score it.",
                    self._import,
                    self._no_series,
                ),
                Button(
                    bench,
                    "Etomo folder…",
                    "Add the final alignment of an Etomo folder to the history, and score it.",
                    self._import_folder,
                    self._no_series,
                ),
            ),
            Heading("Handedness"),
            self.hand,
            Button(bench, "Mirror", "Give the volume the other hand, by turning the tilt axis by 180°.", self._mirror),
        )
        bench.project_changed.connect(self._show_hand)
        bench.views_replaced.connect(self._forget)
        self.format.currentIndexChanged.connect(self._show_form)
        self._forget()
        self._show_hand()
        self._show_form()

    def export_entries(self, entries: Sequence[Entry], folder: Path, name: str) -> None:
        """Write several series of the list, with this tab's settings for the format."""
        self._bench.gathering.emit()
        backups, settings = _Backups(self._own), self.forms[name].value if name in self.forms else None
        work = partial(export_entries, entries, folder, name, before_replacing=backups.make, settings=settings)
        self._bench.jobs.run(f"Exporting {len(entries)} series", work, partial(self._announce, folder, backups))

    def _chosen_format(self) -> str:
        return list(FORMATS)[self.format.currentIndex()]

    def _show_form(self) -> None:
        for name, form in self.forms.items():
            form.setVisible(name == self._chosen_format())

    def _no_report(self) -> str:
        return "" if self._report else "Save the results first."

    def _no_series(self) -> str:
        bench = self._bench
        return bench.blocked() if bench.series is None or bench.jobs.busy else ""

    def _start_folder(self) -> str:
        series = self._bench.series
        return str(self._folder or (series.path.parent if series and series.path else ""))

    def _ask_folder(self, title: str) -> Path | None:
        name = QFileDialog.getExistingDirectory(self, title, self._start_folder())
        self._folder = Path(name) if name else self._folder
        return Path(name) if name else None

    def _save_results(self) -> None:
        self._bench.gathering.emit()
        project, prepared = self._bench.project, self._bench.prepared
        if project is None or prepared is None or (folder := self._ask_folder("Save the results in")) is None:
            return

        files, backups = result_paths(project.series, folder), _Backups(self._own)

        def work(progress: Progress) -> None:
            check_results(project.series, folder)
            backups.make(files)
            write_results(project, prepared, folder, progress)

        def done(_: None) -> None:
            self._bench.part(Saving).mark_saved(project)
            self._report = files[-1]
            self._announce(folder, backups, Exported(tuple(files), ()))

        self._bench.jobs.run("Saving", work, done)

    def _export(self) -> None:
        project, name, backups = self._bench.project, self._chosen_format(), _Backups(self._own)
        if project is not None and (folder := self._ask_folder("Export into")) is not None:
            settings = self.forms[name].value if name in self.forms else None
            work = partial(export_project, project, folder, name, before_replacing=backups.make, settings=settings)
            self._bench.jobs.run("Exporting", work, partial(self._announce, folder, backups))

    def _announce(self, folder: Path, backups: _Backups, exported: Exported) -> None:
        self._own.update(exported.files)
        names, warnings = _named(exported.files), [worded(each, "window") for each in exported.warnings]
        if backups.made:
            warnings.append(f"What was there before is kept as {_named(backups.made)}.")
        self.written.setText("\n".join([f"Wrote {names}.", *warnings]))
        self.written.show()
        self._open_report.refresh()
        show_info(f"Wrote {names} in {folder}.")
        for warning in warnings:
            show_warning(warning)

    def _browse(self) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._report)))

    def _import(self) -> None:
        kinds = f"Alignments ({' '.join(f'*{suffix}' for suffix in ALIGNMENT_SUFFIXES)})"
        if name := QFileDialog.getOpenFileName(self, "Import an alignment", self._start_folder(), kinds)[0]:
            import_alignment(self._bench, Path(name))

    def _import_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Import an Etomo folder", self._start_folder()):
            import_alignment(self._bench, Path(name))

    def _mirror(self) -> None:
        if self._bench.project is not None:
            self._bench.document.commit(mirrored(self._bench.project))

    def _show_hand(self) -> None:
        project = self._bench.project
        self.hand.setText("No series is open." if project is None else f"The hand is {handedness(project)}.")

    def _forget(self) -> None:
        self._report, self._own = None, set()
        self.written.hide()
        self._open_report.refresh()


def _named(files: Sequence[Path]) -> str:
    more = f" and {len(files) - MOST_NAMED} more" if len(files) > MOST_NAMED else ""
    return ", ".join(file.name for file in files[:MOST_NAMED]) + more


def import_alignment(bench: Workbench, path: Path) -> None:
    def show(step: Step) -> None:
        bench.set_frame("aligned")
        show_info(" ".join(worded(note, "window") for note in step.notes))

    edits.import_alignment(bench.document, path, show)

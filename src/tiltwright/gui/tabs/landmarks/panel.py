"""The Landmarks tab: where tracks come from, and the tools that fix and fit them."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

from qtpy.QtWidgets import QWidget

from tiltwright.align.landmarks.bundle import Fit
from tiltwright.align.landmarks.unknowns import FitSettings
from tiltwright.align.methods import METHODS
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tabs.landmarks.markers import MANY_TRACKS, Markers
from tiltwright.gui.tabs.landmarks.region import PatchRegion
from tiltwright.gui.tabs.landmarks.review import TrackReview
from tiltwright.gui.tabs.landmarks.sift_preview import SiftPreview
from tiltwright.gui.widgets.basic import Button, Choice, Note, Switch, fill, row
from tiltwright.gui.widgets.dialogs import ask_to_open, ask_to_save
from tiltwright.gui.widgets.forms import Fold, SettingsForm
from tiltwright.io.tracks import MODEL_SUFFIXES, TABLE_SUFFIXES, write_tracks

SOURCES = {"Gold beads": "beads", "Patches": "patches", "SIFT keypoints": "sift"}
TOOL_TIPS = {
    "Seed": "Click a bead or another feature in any view to begin a new track.",
    "Add": "Click to put the selected track's point in the view on show.",
    "Move": "Drag a point to correct it; it then stays fixed. Click one to select its track. Delete removes it.",
}
FILE_TYPES = {"IMOD fiducial model (*.fid)": "_landmarks.fid", "CSV table (*.csv)": ".csv"}
FIT_FIELDS = [each.name for each in fields(FitSettings)]
AFTER_GOLD = "The alignment was fitted to these beads. Correct or delete any, and align automatically again or Refit."
AFTER_MARKERS = (
    "These are the clearest of the specimen's own markers that the alignment used. Delete a false one or seed more, "
    "and align automatically again. Refit would use these tracks alone."
)
REFITS_LISTED = 5


class LandmarksPanel(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self.review = bench.part(TrackReview)
        self.editor = self.review.editor
        self.markers, self.region = Markers(bench, self.editor), PatchRegion(bench)
        self.table, self.summary = self.review.table, Note()
        self.fit_form = SettingsForm(FitSettings(), only=FIT_FIELDS)
        self._residuals: list[float] = []
        self._keys: dict[str, Button] = {}
        self._buttons: list[Button] = []
        fill(
            self,
            *self._source_widgets(),
            self._tool_row(),
            *self._fixing_rows(),
            self.summary,
            Fold("What the fit may change", "For Refit, and for the three automatic sources.", self.fit_form),
            self._file_row(),
        )
        for way in (self.table, self.review.strip):
            way.opened.connect(self.markers.go_to)
        self.markers.tool_changed.connect(self._show_tool)
        self.editor.fitted.connect(self._report)
        for signal in (self.editor.changed, self.editor.selected_changed):
            signal.connect(self._refresh)
        bench.series_changed.connect(self._forget_refits)
        self._choose_source()
        self._refresh()

    def showEvent(self, event: Any) -> None:
        self._set_open(True)

    def hideEvent(self, event: Any) -> None:
        self._set_open(False)

    def _source_widgets(self) -> list[QWidget]:
        bench = self._bench
        self.source = Choice("What to find and track automatically.", SOURCES)
        self.forms = {name: SettingsForm(METHODS[name].settings(), skip=FIT_FIELDS) for name in SOURCES.values()}
        self.preview = SiftPreview(bench)
        self._region_row = row(
            Button(bench, "Draw a region", "Put patches only inside the shapes that you draw.", self._draw_region),
            Button(bench, "Clear the region", "Put patches all over the view.", self.region.clear),
        )
        self.source.currentTextChanged.connect(self._choose_source)
        self.forms["sift"].changed.connect(self._choose_source)
        run = Button(
            bench, "Find and fit", "Replace the tracks with ones found automatically, and fit them.", self._run
        )
        self._options = QWidget()
        fill(self._options, *self.forms.values(), stretch=False)
        options = Fold("Options", "The settings of this source.", self._options)
        return [row(self.source, run), options, self._region_row, self.preview]

    def _tool_row(self) -> QWidget:
        self._tools = {
            tool: Button(self._bench, tool, tip, partial(self._toggle_tool, tool), self.editor.blocked)
            for tool, tip in TOOL_TIPS.items()
        }
        for button in self._tools.values():
            button.setCheckable(True)
        tip = "Track on from each point that you place. Switch it off to place every point yourself."
        follow = Switch(self._bench, "Track", tip, partial(setattr, self.editor, "following"))
        follow.setChecked(self.editor.following)
        return row(*self._tools.values(), follow)

    def _fixing_rows(self) -> list[QWidget]:
        editor, any_track, one_track = self.editor, self._needs_tracks, self._needs_selection
        worst = self._button(
            "Next worst", "Go to the point with the next largest residual.", self._go_to_worst, any_track, "J"
        )
        tip = "Move the selected track's point in this view to where its other points put it."
        predict = self._button("To prediction", tip, editor.move_to_prediction, one_track, "M")
        delete = self._button(
            "Delete track", "Delete the tracks that are selected in the table.", self._delete, one_track
        )
        complete = self._button(
            "Fill gaps", "Carry every track on into the views that it lacks.", editor.complete, any_track
        )
        refit = self._button("Refit", "Fit the alignment to the tracks as they are now.", self._refit, any_track, "F")
        tip = (
            f"Show each track's number, and its path through all views. Of over {MANY_TRACKS}, only the selected one's."
        )
        paths = Switch(self._bench, "Numbers and paths", tip, self.markers.set_annotated, str)
        paths.setChecked(self.markers.annotated)
        return [row(worst, predict, delete), row(complete, refit, paths)]

    def _file_row(self) -> QWidget:
        return row(
            Button(
                self._bench, "Import tracks…", "Replace the tracks with an IMOD model or a CSV table.", self._import
            ),
            self._button("Export tracks…", "Write the tracks as IMOD .fid or CSV.", self._export, self._needs_tracks),
        )

    def _button(
        self, text: str, tip: str, action: Callable[[], object], blocked: Callable[[], str], key: str = ""
    ) -> Button:
        button = Button(self._bench, text, f"{tip} Key: {key}." if key else tip, action, blocked)
        self._buttons.append(button)
        if key:
            self._keys[key] = button
        return button

    def _needs_tracks(self) -> str:
        return self._bench.blocked() or ("" if len(self.editor.tracks) else "There are no tracks yet.")

    def _needs_selection(self) -> str:
        return self._needs_tracks() or ("Select a track first." if self.editor.selected is None else "")

    def _set_open(self, opened: bool) -> None:
        if self._bench.is_open:
            self.markers.set_shown(opened)
            self.review.set_tab_open(opened)
            self.region.set_shown(opened and self._method == "patches")
            for key, button in self._keys.items():
                self._bench.bind_key(key, button.click if opened else None)
            self._refresh()

    @property
    def _method(self) -> str:
        return SOURCES[self.source.currentText()]

    def _choose_source(self) -> None:
        for name, form in self.forms.items():
            form.setVisible(name == self._method)
        self._region_row.setVisible(self._method == "patches")
        self.region.set_shown(self._method == "patches")
        self.preview.choose(self.forms["sift"].value)  # type: ignore[arg-type]
        self.preview.setVisible(self._method == "sift")

    def _run(self) -> None:
        region = {"region": self.region.outlines} if self._method == "patches" else {}
        self._forget_refits()
        self._bench.aligning.run(
            self._method, replace(self.forms[self._method].value, **self.fit_form.value.to_dict(), **region)
        )

    def _draw_region(self) -> None:
        self.markers.use(None)
        self.region.start_drawing()

    def _toggle_tool(self, tool: str) -> None:
        self.markers.use(None if tool == self.markers.tool else tool)

    def _show_tool(self) -> None:
        for tool, button in self._tools.items():
            button.setChecked(tool == self.markers.tool)

    def _go_to_worst(self) -> None:
        self.markers.go_to(*self.editor.next_worst())

    def _delete(self) -> None:
        if chosen := self.table.chosen_tracks():
            self.editor.delete_tracks(chosen)

    def _refit(self) -> None:
        self.editor.refit(self.fit_form.value)

    def _report(self, fit: Fit) -> None:
        self._residuals.append(fit.mean_residual)
        self._refresh()

    def _forget_refits(self) -> None:
        self._residuals.clear()

    def _refresh(self) -> None:
        for button in self._buttons:
            button.refresh()
        project = self._bench.project
        if project is None or not len(self.editor.tracks):
            self.summary.setText("Press Seed and click a few beads or features, or let a source find them.")
            return
        step, lines = project.step, ["Press Refit to align on these tracks."]
        if step.action in ("landmarks", *SOURCES.values()):
            lines = list(step.notes)
        elif step.action == "auto" and step.tracks is not project.history[step.parent or 0].tracks:
            lines = [AFTER_GOLD if self.editor.tracks.diameter else AFTER_MARKERS]
        if len(self._residuals) > 1:
            lines.append(
                f"Mean residual by refit: {' → '.join(f'{each:.2f}' for each in self._residuals[-REFITS_LISTED:])} px."
            )
        if self.markers.arrow_gain > 1:
            lines.append(f"Arrows are {self.markers.arrow_gain:g} times their length.")
        self.summary.setText(" ".join(lines))

    def _import(self) -> None:
        kinds = " ".join(f"*{suffix}" for suffix in MODEL_SUFFIXES + TABLE_SUFFIXES)
        ask_to_open(self._bench, self, "Import tracks", self.editor.load, f"Landmarks ({kinds})")

    def _export(self) -> None:
        if (series := self._bench.series) is not None:
            write = partial(write_tracks, tracks=self.editor.tracks, series=series)
            ask_to_save(self._bench, self, "Export tracks", FILE_TYPES, write)

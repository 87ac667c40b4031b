"""Align > Landmarks: seed tracks or have them found, and fit the alignment to them."""

from dataclasses import fields, replace
from functools import partial
from typing import Any

from qtpy.QtWidgets import QWidget

from tiltwright.align.landmarks.bundle import Fit
from tiltwright.align.landmarks.freedom import FitSettings
from tiltwright.align.methods import METHODS
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.landmarks.editor import TrackEditor
from tiltwright.gui.tools.landmarks.markers import TOOL_TIPS, Markers, ToolButton
from tiltwright.gui.tools.landmarks.region import PatchRegion
from tiltwright.gui.tools.landmarks.review import TrackReview
from tiltwright.gui.tools.landmarks.sift_preview import SiftPreview
from tiltwright.gui.widgets.basic import Button, Choice, Heading, Hint, Switch, fill, row
from tiltwright.gui.widgets.dialogs import ask_to_open, ask_to_save
from tiltwright.gui.widgets.forms import Fold, SettingsForm
from tiltwright.io.tracks import MODEL_SUFFIXES, TABLE_SUFFIXES, write_tracks

SOURCES = {"Gold beads": "beads", "Patches": "patches", "SIFT keypoints": "sift"}
FILE_TYPES = {"IMOD fiducial model (*.fid)": "_landmarks.fid", "CSV table (*.csv)": ".csv"}
FIT_FIELDS = [each.name for each in fields(FitSettings)]
REFITS_LISTED = 5


class LandmarksPanel(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self.review, self.editor = bench.part(TrackReview), bench.part(TrackEditor)
        self.markers, self.region, self.summary = bench.part(Markers), PatchRegion(bench), Hint()
        self.fit_form = SettingsForm(bench, FitSettings(), only=FIT_FIELDS)
        self._residuals: list[float] = []
        needs_tracks = self.editor.needs_tracks
        self.main = Button(
            bench, "Fit to the tracks", "Fit the alignment to these tracks alone.", self.refit, needs_tracks
        )
        self._export_button = Button(bench, "Export tracks…", "As IMOD .fid or CSV.", self._export, needs_tracks)
        tip = "Track on from each point that you place. Switch it off to place every point yourself."
        follow = Switch(bench, "Track", tip, partial(setattr, self.editor, "following"))
        follow.setChecked(self.editor.following)
        fill(
            self,
            self.main,
            row(*(ToolButton(bench, tool) for tool in TOOL_TIPS), follow, equal=True),
            self.summary,
            Heading("Or find them"),
            *self._source_widgets(),
            Fold("What the fit may change", "For seeded tracks, and for found ones.", self.fit_form),
            row(
                Button(bench, "Import tracks…", "From an IMOD model or a CSV table.", self._import), self._export_button
            ),
        )
        self.editor.fitted.connect(self._report)
        self.editor.changed.connect(self._refresh)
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
        self.forms = {name: SettingsForm(bench, METHODS[name].settings(), skip=FIT_FIELDS) for name in SOURCES.values()}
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

    def _set_open(self, opened: bool) -> None:
        if self._bench.is_open:
            self.markers.set_shown(opened)
            self.review.set_wanted(opened)
            self.region.set_shown(opened and self._method == "patches")
            if opened and not len(self.editor.tracks) and not self.editor.blocked():
                self.markers.use("Seed")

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

    def refit(self) -> None:
        self.editor.refit(self.fit_form.value)

    def _report(self, fit: Fit) -> None:
        self._residuals.append(fit.mean_residual)
        self._refresh()

    def _forget_refits(self) -> None:
        self._residuals.clear()

    def _refresh(self) -> None:
        for button in (self.main, self._export_button):
            button.refresh()
        count, fits = len(self.editor.tracks), " → ".join(f"{each:.2f}" for each in self._residuals[-REFITS_LISTED:])
        if not count:
            self.summary.setText("Click five or more beads or sharp features.")
        else:
            self.summary.setText(f"{count} track{'s' * (count > 1)}." + f" Residual by fit: {fits} px." * bool(fits))

    def _import(self) -> None:
        kinds = " ".join(f"*{suffix}" for suffix in MODEL_SUFFIXES + TABLE_SUFFIXES)
        ask_to_open(self._bench, self, "Import tracks", self.editor.load, f"Landmarks ({kinds})")

    def _export(self) -> None:
        if (series := self._bench.series) is not None:
            write = partial(write_tracks, tracks=self.editor.tracks, series=series)
            ask_to_save(self._bench, self, "Export tracks", FILE_TYPES, write)

"""Correct > Defocus: measure the CTF, which volumes and exports then use."""

from dataclasses import replace
from functools import partial
from html import escape
from typing import Any

from qtpy.QtWidgets import QLabel, QWidget

from tiltwright.ctf.settings import CtfSettings
from tiltwright.gui.canvas.cover import Cover
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.defocus.plots import DefocusPlots
from tiltwright.gui.widgets.basic import Button, Hint, fill
from tiltwright.gui.widgets.forms import Fold, SettingsForm
from tiltwright.model.messages import worded
from tiltwright.workflow.ctf import ctf_facts, ctf_notes, with_ctf
from tiltwright.workflow.project.history import Project


class DefocusPanel(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self.plots = bench, DefocusPlots(bench)
        tip = "Fit the Thon rings of every view. Volumes and exports then use the result."
        self.main = Button(bench, "Measure the defocus", tip, self._measure)
        self.form, self.facts, self.notes = (
            SettingsForm(bench, CtfSettings(), first=("voltage", "phase_shift")),
            QLabel(),
            Hint(),
        )
        self.facts.setWordWrap(True)
        self._fold = Fold("Notes on this fit", "What was assumed, and what to check.", self.notes)
        fill(self, self.main, self.form, self.facts, self._fold)
        bench.project_changed.connect(self._show)
        self._show()

    def showEvent(self, event: Any) -> None:
        project = self._bench.project
        self._bench.part(Cover).offer(self.plots, project is not None and project.ctf is not None)

    def hideEvent(self, event: Any) -> None:
        self._bench.part(Cover).withdraw(self.plots)

    def _measure(self) -> None:
        if self._bench.project is not None:
            self._bench.jobs.run(
                "Measuring the defocus", partial(with_ctf, self._bench.project, self.form.value), self._keep
            )

    def _keep(self, measured: Project) -> None:
        if self._bench.project is not None:
            self._bench.document.commit(replace(self._bench.project, ctf=measured.ctf))
            if self.isVisible():
                self._bench.part(Cover).offer(self.plots)

    def _show(self) -> None:
        project = self._bench.project
        facts, notes = ({}, ()) if project is None else (ctf_facts(project), ctf_notes(project))
        rows = (
            f"<tr><td style='color: #8b929c'>{name}&nbsp;&nbsp;</td><td>{escape(text)}</td></tr>"
            for name, text in facts.items()
        )
        self.facts.setText(f"<table>{''.join(rows)}</table>")
        self.notes.setText("\n".join(f"• {worded(note, 'window')}" for note in notes))
        self._fold.setVisible(bool(notes))

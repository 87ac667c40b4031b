"""What SIFT sees, before it is applied: keypoints and matches on the view, and the number of matches against tilt."""

from typing import Any

import numpy as np
from qtpy.QtWidgets import QWidget

from tiltwright.align.landmarks.sift import Matching, SiftSettings, match_neighbours
from tiltwright.align.start import with_axis
from tiltwright.gui.shell.jobs import plain_words
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.widgets.basic import Note, fill
from tiltwright.gui.widgets.plot_files import Line
from tiltwright.gui.widgets.plots import ViewPlot
from tiltwright.model.arrays import Array
from tiltwright.model.progress import Progress

KEYPOINTS, MATCHES = "keypoints", "matches"


class SiftPreview(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._settings = bench, SiftSettings()
        self._matching: Matching | None = None
        self._asked: tuple[Any, ...] = ()
        self._job, self._has_drawn = f"sift {id(self)}", False
        self.plot, self.caption = ViewPlot(bench, "Matches"), Note()
        self.plot.setFixedHeight(120)
        fill(self, self.plot, self.caption, stretch=False)
        for signal in (bench.project_changed, bench.view_changed, bench.frame_changed, bench.jobs.busy_changed):
            signal.connect(self._update)

    def choose(self, settings: SiftSettings) -> None:
        self._settings = settings
        self._update()

    def showEvent(self, event: Any) -> None:
        self._update()

    def hideEvent(self, event: Any) -> None:
        self._update()

    def _update(self) -> None:
        bench, settings = self._bench, self._settings
        project, prepared = bench.project, bench.prepared
        if project is None or prepared is None or bench.jobs.busy or not self.isVisible():
            self._remove_layers()
            if self._matching is None:
                bench.jobs.drop(self._job)
                self._asked = ()
            return
        asked = prepared, settings.keypoints, settings.ratio, project.alignment.excluded.tobytes()
        if asked != self._asked:
            self._asked = asked
            self._clear("Finding and matching keypoints…")

            def work(progress: Progress) -> Matching:
                return match_neighbours(prepared, with_axis(prepared, project.alignment, progress), settings, progress)

            bench.jobs.preview(self._job, work, self._arrived, lambda error: self._clear(plain_words(error)))
        elif self._matching is not None:
            self._draw(self._matching)

    def _remove_layers(self) -> None:
        """Two tools have such a preview, and the hidden one must leave the other's layers alone."""
        if self._has_drawn:
            self._has_drawn = False
            self._bench.layers.remove(KEYPOINTS, MATCHES)

    def _clear(self, reason: str) -> None:
        self._matching = None
        self._remove_layers()
        self.plot.show_lines([])
        self.caption.setText(reason)

    def _arrived(self, matching: Matching) -> None:
        self._matching = matching
        if (alignment := self._bench.alignment) is not None:
            views = alignment.included
            counts = matching.counts(len(alignment))
            self.plot.show_lines([Line("", alignment.tilts[views], counts[views], 0, "joined dots")])
        self._update()

    def _draw(self, matching: Matching) -> None:
        bench, views = self._bench, [each.view for each in matching.keypoints]
        if bench.view not in views or bench.alignment is None:
            bench.layers.hide(KEYPOINTS, MATCHES)
            self.caption.setText("This view is excluded.")
            return
        self._has_drawn, at = True, views.index(bench.view)
        other = at + 1 if at + 1 < len(views) else at - 1
        pairs = matching.matches[at] if other > at else matching.matches[other][:, ::-1]
        here, there = (self._on_layer(matching, index) for index in (at, other))
        starts, ends = here[pairs[:, 0]], there[pairs[:, 1]]
        size = max(bench.series.view_shape) / 150 if bench.series else 1
        bench.layers.show(KEYPOINTS, "points", here, ndim=2, size=size, face_color="#ff8c00", border_width=0)
        style: dict[str, Any] = {"ndim": 2, "edge_color": "#0ea5e9", "edge_width": size / 3, "vector_style": "line"}
        bench.layers.show(MATCHES, "vectors", np.stack([starts, ends - starts], axis=1), **style)
        tilt = bench.alignment.tilts[views[other]]
        self.caption.setText(
            f"{len(here)} keypoints (orange), of which {len(pairs)} match (blue) the view at {tilt:+z.1f}°."
        )

    def _on_layer(self, matching: Matching, index: int) -> Array:
        """(keypoints, 2): (y, x) in the frame on show."""
        keypoints = matching.keypoints[index]
        return self._bench.layers.to_layer(keypoints.places[:, None].repeat(len(self._bench.order), 1))[
            :, keypoints.view, 1:
        ]

"""One slice under corrections that are being tried, made from a band of the views and not from the whole series."""

import threading
from dataclasses import replace

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.series import TiltSeries
from tiltwright.prepare.corrections import Corrections, bad_pixels, flats_and_darks
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.reconstruct.aligned import views_in_use
from tiltwright.workflow.volume.preview import preview_sections

MARGIN = 16
"""Rows on each side of the slice, for the corrections that look at neighbouring rows."""
MOST_VIEWS = 480
MOST_PIXELS = 64 * 1024**2
SIDE = 512


class SlicePreview:
    """Keeps the band that it read last, and that band corrected, so that a slider repeats only what it changes."""

    def __init__(self, prepared: PreparedSeries) -> None:
        self.prepared = prepared
        self._lock = threading.Lock()
        self._band: tuple[object, TiltSeries] | None = None
        self._corrected: tuple[object, PreparedSeries] | None = None

    def slice(
        self, alignment: Alignment, settings: PreparationSettings, y: float, progress: Progress, side: int = SIDE
    ) -> tuple[Array, tuple[str, ...]]:
        """The (z, x) slice at `y` in centred raw pixels, about `side` wide at most, and notes on the corrections."""
        rows, columns = self.prepared.series.view_shape
        band, used = self._rows_about(alignment, y), views_in_use(alignment)
        most = min(MOST_VIEWS, max(MOST_PIXELS // (len(band) * columns), 60))
        views = np.sort(used[:: -(-len(used) // most)])
        with self._lock:
            corrected = self._correct(settings, band, views, progress)
        # The band's own middle is the origin, and the slice lies at y = 0.
        moved = alignment.of_views(views).recentred([0, y, 0])
        moved = moved.replace(shifts=moved.shifts - [0, (band[0] + band[-1] - rows + 1) / 2])
        side = round(side * np.sqrt(len(band) / columns))
        notes = tuple(step.note for step in corrected.corrections.steps if step.note)
        return preview_sections(corrected, moved, [0.0], progress.silent(), side)[0][0], notes

    def _rows_about(self, alignment: Alignment, y: float) -> range:
        """The raw rows that the slice passes through in any view, with a margin."""
        shape = self.prepared.series.view_shape
        half = alignment.aligned_shape(shape)[1] / 2
        ends = np.broadcast_to(np.array([[[-half, y]], [[half, y]]]), (2, len(alignment), 2))
        rows = alignment.to_raw(ends)[:, alignment.included, 1] + (shape[0] - 1) / 2
        # In steps, so that a small move of the centre or the slice keeps the band.
        first = int(np.clip(rows.min() // MARGIN * MARGIN - MARGIN, 0, max(shape[0] - 2 * MARGIN, 0)))
        return range(first, int(np.clip(rows.max() // MARGIN * MARGIN + 2 * MARGIN, first + 1, shape[0])))

    def _correct(self, settings: PreparationSettings, band: range, views: Array, progress: Progress) -> PreparedSeries:
        read = (band, views.tobytes(), settings.flats, settings.darks, settings.beam_drift, settings.hot_pixels)
        if self._band is None or self._band[0] != read:
            self._band = read, self._read(settings, band, views, progress)
        if self._corrected is None or self._corrected[0] != (read, settings):
            # A band may not show what kind of specimen it belongs to, and its flats and repairs are done.
            whole = self.prepared.preparation
            rest = replace(settings, kind=whole.shape.kind, contrast=whole.contrast, logarithm=whole.logarithm)
            rest = replace(rest.undrawn, gain=False, flats="", darks="", hot_pixels=False, binning=None)
            self._corrected = (read, settings), PreparedSeries(self._band[1], rest, progress.silent())
        return self._corrected[1]

    def _read(self, settings: PreparationSettings, band: range, views: Array, progress: Progress) -> TiltSeries:
        series = self.prepared.series
        corrections = Corrections.of(series, settings, progress, (flats_and_darks, bad_pixels))
        pixels = map_threads(
            lambda index: corrections.view(index).pixels[band.start : band.stop].copy(), views, progress
        )
        has_flats = series.flat is not None or bool(settings.flats)
        return series.replace(
            data=np.array(pixels),
            angles=series.unaligned().tilts[views],
            flat=np.ones(pixels[0].shape, np.float32) if has_flats else None,
            dark=None,
            timed_flats=(),
            exposure_order=None,
            doses=None,
        )

"""What a volume is made from, and the choices that the settings leave open."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tiltwright.align.landmarks.erase import bead_eraser
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError, UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.model.series import TiltSeries
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.resample import bin_image
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.reconstruct.aligned import Retouch, aligned_rows, aligned_size, in_turn, surround_of, views_in_use
from tiltwright.reconstruct.blocks import Plan
from tiltwright.reconstruct.box import VolumeBox
from tiltwright.reconstruct.denoise import Denoiser
from tiltwright.reconstruct.noise import measure_noise
from tiltwright.reconstruct.position import Position, find_position
from tiltwright.reconstruct.settings import HalfSet, VolumeSettings
from tiltwright.reconstruct.slip import Slip
from tiltwright.reconstruct.tv import suitable_weight
from tiltwright.reconstruct.volume import sample_of, solved_shape
from tiltwright.workflow.project.history import Project
from tiltwright.workflow.volume.ctf_correction import correction_of, layer_count, phase_flips
from tiltwright.workflow.volume.dose_weighting import dose_weighting

_SPARSE_COUNTS = 10
_SAME_SIGNAL = 0.1
"""The correlation of heavily binned views. Noise alone gives under 0.05, and an element in bright field less than 0."""


@dataclass(frozen=True, eq=False)
class Source:
    """An aligned series, and optionally another channel of it to reconstruct in its place."""

    project: Project
    prepared: PreparedSeries
    channel: PreparedSeries | None = None

    @classmethod
    def of(cls, project: Project, progress: Progress) -> "Source":
        return cls(project, PreparedSeries(project.series, project.preparation, progress, project.choices))

    @property
    def alignment(self) -> Alignment:
        return self.project.alignment

    @property
    def views(self) -> PreparedSeries:
        return self.channel or self.prepared

    def with_channel(self, channel: TiltSeries, progress: Progress, given: Mapping[str, Any] | None = None) -> "Source":
        """`given` are the user's settings for preparing the channel."""
        series = self.project.series
        require_channel_of(series, channel)
        settings = PreparationSettings(kind=self.prepared.specimen.kind, binning=self.prepared.binning)
        own = self.prepared.settings
        settings = replace(settings, rings=own.rings, offset=own.offset, interior=own.interior, diameter=own.diameter)
        if _is_sparse_counts(channel):
            contrast = self.prepared.preparation.contrast if _is_same_signal(series, channel) else "bright"
            # Every count would pass for a hot pixel, and the scatter of the totals for a change in gain.
            settings = replace(settings, contrast=contrast, logarithm=False, hot_pixels=False, gain=False, rings="off")
            settings = replace(settings, background=contrast == "dark")
        settings = PreparationSettings.from_dict({**settings.to_dict(), **(given or {})})
        return replace(self, channel=PreparedSeries(channel.replace(angles=series.angles), settings, progress))

    def with_frames(self, half: HalfSet, progress: Progress) -> "Source":
        """Return the source with the even or odd frames' sums in place of the views, if `half` names them."""
        series, prepared = self.views.series, self.views.preparation
        if not half.endswith("frames"):
            return self
        if series.halves is None:
            raise InputError(f"{series.name} has no sums of even and odd frames beside it. Choose even or odd views.")
        frames = series.replace(data=series.halves[half == "odd-frames"])
        return self.with_channel(frames, progress, {"contrast": prepared.contrast, "background": True})

    def position(self, progress: Progress) -> Position:
        """Return where the slab lies. This is the verdict's account, unless the verdict did not look for the faces."""
        assessment = self.project.assessment
        assessed = Position.assessed(assessment)
        if assessed is not None and assessment is not None and assessment.height is not None:
            return assessed
        try:
            self.prepared.stack(self.prepared.binning, progress)  # kept, or the volume would read the views again
            return find_position(self.prepared, self.alignment, progress)
        except UnsuitableMethodError:
            if assessed is None:
                raise
            return assessed

    def settled(self, settings: VolumeSettings, progress: Progress) -> tuple[VolumeSettings, tuple[str, ...]]:
        """The settings with a slab's position and thickness filled in, and notes on them."""
        if not self.prepared.specimen.has_faces:
            return settings, ("The specimen is no slab, so it was not positioned.",) * settings.flatten
        if settings.thickness and not settings.flatten:
            return settings, ()
        shape = aligned_size(self.prepared, self.alignment, 1)
        try:
            position = self.position(progress)
        except UnsuitableMethodError as error:
            notes = (f"The slab was not positioned. {error}",) * settings.flatten
            return replace(settings, flatten=False, thickness=settings.thickness or shape[1] // 2), notes
        if not settings.flatten:
            return replace(settings, thickness=position.depth_in(settings, shape)), ()
        flat = position.applied(settings)
        return replace(flat, thickness=settings.thickness or flat.thickness), (position.describe(),)

    def used_views(self, settings: VolumeSettings) -> Array:
        """Return the views that go into the volume, by ascending tilt."""
        used = views_in_use(self.alignment)
        if not settings.skips_views:
            return used
        if len(used) < 4:
            raise InputError(f"Half volumes need four views or more, but {len(used)} are in use. Bring some back.")
        return used[0::2] if settings.views == "even" else used[1::2]

    def plan(self, settings: VolumeSettings, progress: Progress) -> Plan:
        used = self.used_views(settings)
        series = self.project.series
        if settings.binning > (series.view_shape[1] if series.is_thin else min(series.view_shape)) // 2:
            raise InputError(f"Binning by {settings.binning} leaves nothing of {self.project.series.name}. Bin less.")
        box, weight = VolumeBox.of(settings, aligned_size(self.views, self.alignment, settings.binning)), 0.0
        if settings.method == "tv":
            rows = np.array(box.rows[max(len(box.rows) // 2 - 256, 0) :][:512])
            samples = aligned_rows(self.views, self.alignment, sample_of(used), settings.binning, rows, progress)
            weight = suitable_weight(samples, len(used))
        surround = surround_of(self.views, self.alignment, settings.binning)
        slab, tilts = self.prepared.specimen.fills_view, self.alignment.tilts[used]
        # Local motion is tied to the views, so it stays in place when the tilts are offset.
        level, (height, width) = self.alignment.of_views(used).replace(tilts=tilts + box.pretilt), box.view_shape
        depth, solved = solved_shape(
            level.tilts, box.upright_depth, width, box.height, slab and settings.method != "wbp"
        )
        slip = Slip.of(level, settings.binning, (depth, height, solved), box.height)
        return Plan(box, tilts, settings, slab, weight, surround, slip, layer_count(self.project, settings, box))

    def retouches(self, settings: VolumeSettings, plan: Plan, progress: Progress) -> list[Retouch | None]:
        """What is done to each raw view, for each of the plan's layers. Beads go first, while they are still sharp."""
        erase = bead_eraser(self.prepared, self.alignment, self.project.step.tracks) if settings.erase_beads else None
        weigh, correction = (
            dose_weighting(self.project.exposed_series, settings)[0],
            correction_of(self.project, settings),
        )
        flips = phase_flips(self.project, correction, plan, bool(settings.strength)) if correction else []
        smooth, middle = None, flips[len(flips) // 2] if flips else None
        if settings.strength:
            measured = measure_noise(self.views, self.alignment, settings.binning, progress, in_turn(weigh, middle))
            smooth = Denoiser.of(measured).retouch(self.alignment.axis, settings.strength)
            smooth = in_turn(correction.deconvolved if correction else None, smooth)
        return [in_turn(erase, weigh, flip, smooth) for flip in flips] or [in_turn(erase, weigh, smooth)]

    def is_noisy(self, binning: int, progress: Progress) -> bool:
        """Whether a plain volume at this binning is mostly noise, judged quickly from a few views."""
        return measure_noise(self.views, self.alignment, binning, progress, pixels=0).is_noisy


def require_channel_of(series: TiltSeries, channel: TiltSeries) -> None:
    if channel.data.shape != series.data.shape:
        raise InputError(
            f"{channel.name} has the shape {channel.data.shape} but {series.name} has {series.data.shape}. "
            "A channel must come from the same scans, view for view."
        )


def _is_same_signal(series: TiltSeries, channel: TiltSeries) -> bool:
    """Whether the channel is bright where the series is, as a part of its frames is. A map of an element is not."""
    binning, views = max(min(series.view_shape) // 32, 1), sample_of(np.arange(len(series)))
    both = np.nan_to_num([[bin_image(each.view(index), binning) for index in views] for each in (series, channel)])
    own, other = (both - both.mean(axis=(2, 3), keepdims=True)).reshape(2, -1).astype(float)
    return bool(own @ other > _SAME_SIGNAL * np.linalg.norm(own) * np.linalg.norm(other))


def _is_sparse_counts(series: TiltSeries) -> bool:
    """Counts in any unit, so few that most pixels have none or a handful."""
    view = series.view(len(series) // 2)
    values = view[np.isfinite(view)]
    if not values.size or values.min() < 0:
        return False
    unit = values[values > 0].min() if values.min() == 0 < values.max() else 1.0
    counts = values / unit
    return bool(np.median(counts) < _SPARSE_COUNTS and (np.median(counts) == 0 or np.allclose(counts, np.rint(counts))))

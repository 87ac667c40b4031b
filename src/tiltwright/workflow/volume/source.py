"""What a volume is made from, and the choices that the settings leave open."""

from dataclasses import dataclass, replace

import numpy as np

from tiltwright.align.landmarks.erase import bead_eraser
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError, UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.model.series import TiltSeries
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.reconstruct.aligned import Retouch, aligned_rows, aligned_size, in_turn, surround_of, views_in_use
from tiltwright.reconstruct.blocks import Plan
from tiltwright.reconstruct.box import Box
from tiltwright.reconstruct.denoise import Denoiser
from tiltwright.reconstruct.noise import measure_noise
from tiltwright.reconstruct.position import Position, find_position
from tiltwright.reconstruct.settings import VolumeSettings
from tiltwright.reconstruct.slip import Slip
from tiltwright.reconstruct.tv import suitable_weight
from tiltwright.reconstruct.volume import sample_of, solved_shape
from tiltwright.workflow.project.history import Project
from tiltwright.workflow.volume.dose_weighting import dose_weighting

_SPARSE_COUNTS = 10


@dataclass(frozen=True, eq=False)
class Source:
    """An aligned series, and optionally another channel of it to reconstruct in its place."""

    project: Project
    prepared: PreparedSeries
    channel: PreparedSeries | None = None

    @classmethod
    def of(cls, project: Project, progress: Progress, channel: TiltSeries | None = None) -> "Source":
        if channel is None:
            prepared = PreparedSeries(project.series, project.preparation, progress, project.choices)
            if prepared.specimen.has_faces:  # finding them reads the views several times
                prepared.stack(prepared.binning, progress)
            return cls(project, prepared)
        return cls.of(project, progress.part(0, 0.5)).with_channel(channel, progress.part(0.5, 1))

    @property
    def alignment(self) -> Alignment:
        return self.project.alignment

    @property
    def views(self) -> PreparedSeries:
        return self.channel or self.prepared

    def with_channel(self, channel: TiltSeries, progress: Progress) -> "Source":
        series = self.project.series
        require_channel_of(series, channel)
        settings = PreparationSettings(kind=self.prepared.specimen.kind, binning=self.prepared.binning)
        own = self.prepared.settings
        settings = replace(settings, rings=own.rings, offset=own.offset, interior=own.interior, diameter=own.diameter)
        if _is_sparse_counts(channel):
            # Every count would pass for a hot pixel, and the scatter of the totals for a change in gain.
            settings = replace(
                settings,
                contrast="bright",
                logarithm=False,
                hot_pixels=False,
                gain=False,
                background=False,
                rings="off",
            )
        return replace(self, channel=PreparedSeries(channel.replace(angles=series.angles), settings, progress))

    def position(self, progress: Progress) -> Position:
        """Where the slab lies. This is the verdict's account, unless the verdict did not look for the faces."""
        assessment = self.project.assessment
        assessed = Position.assessed(assessment)
        if assessed is not None and assessment is not None and assessment.height is not None:
            return assessed
        try:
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
        """By ascending tilt."""
        used = views_in_use(self.alignment)
        if settings.views == "all":
            return used
        if len(used) < 4:
            raise InputError(f"Half volumes need four views or more, but {len(used)} are in use. Bring some back.")
        return used[0::2] if settings.views == "even" else used[1::2]

    def plan(self, settings: VolumeSettings, progress: Progress) -> Plan:
        used = self.used_views(settings)
        series = self.project.series
        if settings.binning > (series.view_shape[1] if series.is_thin else min(series.view_shape)) // 2:
            raise InputError(f"Binning by {settings.binning} leaves nothing of {self.project.series.name}. Bin less.")
        box, weight = Box.of(settings, aligned_size(self.views, self.alignment, settings.binning)), 0.0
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
        return Plan(box, tilts, settings, slab, weight, surround, slip)

    def retouch(self, settings: VolumeSettings, progress: Progress) -> Retouch | None:
        """What is done to each raw view. Beads go first, while they are still sharp."""
        erase = bead_eraser(self.prepared, self.alignment, self.project.step.tracks) if settings.erase_beads else None
        weigh = dose_weighting(self.project.exposed_series, settings)[0]
        if not settings.strength:
            return in_turn(erase, weigh)
        denoiser = Denoiser.of(measure_noise(self.views, self.alignment, settings.binning, progress, weigh))
        return in_turn(erase, weigh, denoiser.retouch(self.alignment.axis, settings.strength))

    def is_noisy(self, binning: int, progress: Progress) -> bool:
        """Whether a plain volume at this binning is mostly noise, judged quickly from a few views."""
        return measure_noise(self.views, self.alignment, binning, progress, pixels=0).is_noisy


def require_channel_of(series: TiltSeries, channel: TiltSeries) -> None:
    if channel.data.shape != series.data.shape:
        raise InputError(
            f"{channel.name} has the shape {channel.data.shape} but {series.name} has {series.data.shape}. "
            "A channel must come from the same scans, view for view."
        )


def _is_sparse_counts(series: TiltSeries) -> bool:
    """Counts in any unit, so few that most pixels have none or a handful."""
    view = series.view(len(series) // 2)
    values = view[np.isfinite(view)]
    if not values.size or values.min() < 0:
        return False
    unit = values[values > 0].min() if values.min() == 0 < values.max() else 1.0
    counts = values / unit
    return bool(np.median(counts) < _SPARSE_COUNTS and (np.median(counts) == 0 or np.allclose(counts, np.rint(counts))))

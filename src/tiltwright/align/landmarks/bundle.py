"""Robust bundle adjustment: the 3-D points and the geometry of every view that best explain the tracks."""

from dataclasses import dataclass, replace

import numpy as np

from tiltwright.align.landmarks.equations import Linearised, Observations
from tiltwright.align.landmarks.freedom import FitSettings, FreeGeometry
from tiltwright.align.landmarks.noise import Noise, measure_noise
from tiltwright.model.alignment import Alignment, triangulate
from tiltwright.model.arrays import Array, Mask
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.messages import Message
from tiltwright.model.progress import Progress
from tiltwright.model.result import Curve, Result
from tiltwright.model.tracks import Tracks
from tiltwright.quality.markers import marker_residuals

FEWEST_FOR_GEOMETRY = 3
"""Points in a typical view, below which only shifts are fitted. Stretch and skew need one more."""
SUSPECT_TILT = 4.0
"""Degrees. No goniometer errs by more, so the recorded angles or the tracks are then wrong."""
FOLDS = 5
"""One point in so many is left out at a time."""


@dataclass(frozen=True, eq=False)
class Fit:
    tracks: Tracks
    alignment: Alignment
    points: Array
    """(tracks, 3): (X, Y, Z) in the specimen. NaN for a track with fewer than two points in use."""
    outliers: Mask
    """(tracks, views): points far outside the scatter of the rest."""
    left_out: float
    """Mean distance, in raw pixels, of points from where a fit without them puts them. NaN if not measured."""
    notes: tuple[str, ...]

    @property
    def predictions(self) -> Array:
        """(tracks, views, 2): where the fit puts every track in every raw view."""
        return self.alignment.project(self.points)

    @property
    def distances(self) -> Array:
        """(tracks, views): from each point to its prediction, in raw pixels. NaN for a point not in use."""
        distances = np.linalg.norm(self.predictions - self.tracks.positions, axis=-1)
        return np.where(self.alignment.excluded, np.nan, distances)

    @property
    def mean_residual(self) -> float:
        return float(np.nanmean(self.distances))

    def describe(self) -> str:
        used, ignored = np.isfinite(self.distances), int(self.outliers.sum())
        return (
            f"Fitted {used.sum()} points in {used.any(axis=1).sum()} track{'s' * int(used.any(axis=1).sum() > 1)}: "
            f"mean residual {self.mean_residual:.2f} px"
            + (f", {self.left_out:.2f} px on left-out points" if np.isfinite(self.left_out) else "")
            + (f"; outliers: {ignored}." if ignored else ".")
        )

    def result(self, *notes: str, **curves: Curve) -> Result:
        """Return the fit as a method's result, with the method's own `notes` and `curves` first."""
        counts = np.isfinite(self.distances).sum(axis=0)
        means = np.nansum(self.distances, axis=0) / np.where(counts, counts, np.nan)
        curves |= {"landmark residual": Curve(means, "px"), "landmarks": Curve(counts.astype(float))}
        return Result(self.alignment, (*notes, self.describe(), *self.notes), curves, self.tracks)


def adjust_bundle(
    tracks: Tracks,
    start: Alignment,
    recorded: Array | None,
    settings: FitSettings,
    progress: Progress,
    *,
    validate: bool = True,
) -> Fit:
    """Fit the tracks, from `start`, whose axis must be roughly right. Free tilts are held near the `recorded` ones.

    A local motion of `start` is kept as it is: it is taken off the points, and the rest is fitted to what is left.
    """
    if start.motion is not None:
        moved = start.step_to_raw(start.displacements(triangulate(start, tracks.positions)))
        still = tracks.replace(positions=tracks.positions - moved)
        fit = adjust_bundle(still, start.rigid, recorded, settings, progress, validate=validate)
        return replace(fit, tracks=tracks, alignment=fit.alignment.replace(motion=start.motion))
    used = tracks.seen & ~start.excluded
    used &= used.sum(axis=1, keepdims=True) >= 2
    if not used.any():
        raise UnsuitableMethodError("No landmark has points in two of the views in use. Add points, or track a seed.")
    views = start.included[used[:, start.included].any(axis=0)]
    settings, notes = _affordable(settings, float(np.median(used[:, views].sum(axis=0))))
    # Tracks that begin in the same view touch the same unknowns, so their blocks are small.
    order = np.flatnonzero(used.any(axis=1))
    order = order[np.argsort(used[order][:, views].argmax(axis=1), kind="stable")]
    track, rank = np.nonzero(used[order][:, views])
    view = views[rank]
    seen = Observations(track, view, tracks.positions[order[track], view].T.copy())
    recorded = start.tilts if recorded is None else recorded

    # Shifts alone are a linear problem, which no start can mislead.
    geometry, points = FreeGeometry(start, views, recorded, settings.shifts_only()), np.zeros((len(order), 3))
    points += Linearised(seen, geometry, points).solve(np.ones((2, len(view))))[1]
    points, _ = _iterate(seen, geometry, points, 3, progress)
    geometry = FreeGeometry(geometry.alignment, views, recorded, settings)
    points, noise = _iterate(seen, geometry, points, 20, progress)
    left_out = _left_out_error(seen, geometry, points, noise, progress) if validate else np.nan

    alignment, centre = _kept_in_place(geometry.alignment, start, views)
    all_points, outliers = np.full((len(tracks), 3), np.nan), np.zeros(used.shape, bool)
    all_points[order], outliers[order[track], view] = points - centre, noise.outliers
    notes += _coverage_notes(used, start)
    if settings.tilt != "fixed" and (strayed := np.ptp((alignment.tilts - recorded)[views]) / 2) > SUSPECT_TILT:
        notes += (f"The fitted tilts are up to {strayed:.0f}° from the recorded ones. Check the angles, or fix Tilt.",)
    return Fit(tracks, alignment, all_points, outliers, left_out, notes)


def residuals_under(tracks: Tracks, alignment: Alignment) -> Array:
    """(tracks, views, 2): from each point to its track's best orbit under `alignment`, with no refit. NaN for none."""
    residuals = -marker_residuals(alignment, tracks.positions)
    return np.where((np.isfinite(residuals[..., 0]).sum(axis=1) >= 2)[:, None, None], residuals, np.nan)


def predicted(tracks: Tracks, alignment: Alignment, track: int, view: int) -> Array:
    """The raw (x, y) at which a track's other points put it in `view`."""
    others = alignment.excluding([view])
    if np.count_nonzero(tracks.seen[track] & ~others.excluded) < 2:
        raise UnsuitableMethodError(f"Track {track + 1} needs points in two other views to predict this one.")
    return alignment.project(triangulate(others, tracks.positions[[track]]))[0, view]


def _affordable(settings: FitSettings, per_view: float) -> tuple[FitSettings, tuple[str, ...]]:
    needed = FEWEST_FOR_GEOMETRY + (settings.distortion != "fixed")
    if per_view >= needed or settings.to_dict().items() >= settings.shifts_only().to_dict().items():
        return settings, ()
    note = f"Fitted shifts only: the rest needs {needed} points in a view, and a typical view has {int(per_view)}."
    return settings.shifts_only(), (Message(note, kind="doubt"),)


def _iterate(
    seen: Observations, geometry: FreeGeometry, points: Array, most: int, progress: Progress
) -> tuple[Array, Noise]:
    """Reweighted Gauss-Newton steps on `geometry`, in place. Returns the points, and the noise that they show."""
    fitted = 0.0
    for iteration in range(most):
        progress.check()
        problem = Linearised(seen, geometry, points)
        noise = measure_noise(seen, problem.residuals, fitted + points.size)
        solution, moves = problem.solve(noise.weights)
        geometry.take(solution, learn=iteration >= 2)
        points, fitted = points + moves, solution.determined
        change = seen.residuals(geometry.alignment, points) - problem.residuals
        if iteration >= 4 and np.median(np.hypot(*change)) < 0.005 * np.median(np.hypot(*problem.residuals)) + 1e-4:
            break
    return points, noise


def _left_out_error(
    seen: Observations, geometry: FreeGeometry, points: Array, noise: Noise, progress: Progress
) -> float:
    """Leave out each fifth of the points in turn, refit, and see how far they are from their predictions."""
    problem, distances = Linearised(seen, geometry, points), []
    folds = (np.arange(len(seen.track)) - np.searchsorted(seen.track, seen.track) + seen.track) % FOLDS
    for fold in range(FOLDS):
        progress.check()
        kept = folds != fold
        solution, moves = problem.solve(noise.weights * kept)
        predictable = (np.bincount(seen.track, kept)[seen.track] >= 3) & (np.bincount(seen.view, kept)[seen.view] >= 1)
        residuals = seen.residuals(geometry.after(solution), points + moves)
        distances.append(np.hypot(*residuals[:, ~kept & predictable]))
    pooled = np.concatenate(distances)
    return float(pooled.mean()) if len(pooled) else np.nan


def _kept_in_place(fitted: Alignment, start: Alignment, views: Array) -> tuple[Alignment, Array]:
    """Tracks cannot say where the volume sits, so put it where `start` had it. Also returns the move."""
    centre = triangulate(fitted.of_views(views), start.shifts[views])
    shifts = start.shifts.copy()
    shifts[views] = fitted.recentred(centre).shifts[views]
    return fitted.replace(shifts=shifts), centre


def _coverage_notes(used: Mask, start: Alignment) -> tuple[str, ...]:
    """Warnings about views that the tracks do not reach, or do not join to the rest."""
    in_order, tilts, notes = used[:, start.included], start.tilts[start.included], []
    reached = in_order.any(axis=0)
    if not reached.all():
        listed = ", ".join(f"{tilt:.0f}°" for tilt in tilts[~reached][:8]) + ", ..." * int(np.sum(~reached) > 8)
        notes.append(f"Views with no landmark keep the alignment that they had: {listed}.")
    before = np.logical_or.accumulate(in_order[:, reached], axis=1)[:, :-1]
    after = np.logical_or.accumulate(in_order[:, reached][:, ::-1], axis=1)[:, ::-1][:, 1:]
    for at in np.flatnonzero(~(before & after).any(axis=0))[:3]:
        notes.append(f"No track continues past {tilts[reached][at]:.0f}°, so the two sides may disagree.")
    return tuple(Message(each, kind="doubt") for each in notes)

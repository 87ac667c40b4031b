"""Markers of one kind: how they scatter about their orbits, and what they say about each view."""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
from scipy import spatial

from tiltwright.align.estimate.unknowns import Unknowns, waves
from tiltwright.model.alignment import Alignment, orbit_basis, triangulate
from tiltwright.model.arrays import Array, Mask
from tiltwright.model.parameters import MOVES, Step, slopes

STRAY_BEYOND = 6.0
"""The squared residual, over its marker's usual one, at which a sighting has half its weight."""
POOLED = 8
"""The set's typical scatter counts as this many sightings of each marker."""
FEWEST_POINTS = 4
"""A track with no more points than an orbit needs says nothing."""
WANDER_WAVES = 6
"""A marker that is not round strays in waves as slow as these, and noise hardly does."""
USUAL_WANDER = 5.0
"""The power of a clear marker's slowest errors, over that of its jitter."""
LEAST_POWER = 0.003
"""No wave of a path is taken to be quieter than this share of the mean."""


@dataclass(frozen=True, eq=False)
class Sightings:
    """The positions of markers in the views that are being fitted."""

    places: Array
    """(markers, views, 2), in raw pixels."""
    weights: Array
    """(markers, views): relative inverse variances; zero where a marker is not seen."""
    radius: float = 0.0
    """The markers' radius in raw pixels. Those nearer each other than a few times this share their errors."""
    shares: Array | None = None
    """(markers,): the share of the weight that its scatter earns it, for a marker that may be a chance peak."""

    def __len__(self) -> int:
        return len(self.places)

    def subset(self, kept: Array) -> "Sightings":
        return Sightings(
            self.places[kept], self.weights[kept], self.radius, None if self.shares is None else self.shares[kept]
        )

    def of_views(self, views: Array) -> "Sightings":
        """Return the sightings in some of the views, of those markers that they show often enough."""
        part = replace(self, places=self.places[:, views], weights=self.weights[:, views])
        return part.subset(np.count_nonzero(part.weights, axis=1) >= FEWEST_POINTS)

    @property
    def positions(self) -> Array:
        """The places, with NaN for gaps."""
        return np.where(self.weights[..., None] > 0, self.places, np.nan)

    @classmethod
    def of_tracks(cls, positions: Array) -> "Sightings":
        """Make sightings from places with NaN for gaps."""
        seen = np.isfinite(positions[..., 0])
        useful = seen.sum(axis=1) >= FEWEST_POINTS
        return cls(np.nan_to_num(positions[useful]), seen[useful].astype(float))


class MarkerSet:
    """The markers' paths across the axis and along it, with each marker's own position eliminated."""

    def __init__(self, sightings: Sightings, geometry: Alignment) -> None:
        self.sightings = sightings
        aligned = geometry.rigid.to_aligned(sightings.places)
        if geometry.motion is not None:
            aligned -= geometry.displacements(triangulate(geometry, sightings.positions))
        places = np.moveaxis(aligned, 2, 0)
        orbits = orbit_basis(geometry.tilts), np.ones((len(geometry), 1))
        roots = _without_strays(places, sightings.weights, orbits)
        self._paths = [_Paths(each, roots, basis) for each, basis in zip(places, orbits, strict=True)]
        _weigh_markers(self._paths)
        if sightings.shares is not None:
            self.discount(sightings.shares)
        self.points = np.insert(self._paths[0].centres, 1, self._paths[1].centres[:, 0], axis=1)
        self._seen = geometry.as_seen(self.points)

    @property
    def residuals(self) -> Array:
        """(markers, views, 2): from each orbit to its marker, in aligned coordinates."""
        return np.stack([path.residuals for path in self._paths], axis=-1)

    @property
    def weights(self) -> Array:
        """(markers, views, 2): the residuals' inverse variances."""
        return np.stack([path.roots**2 for path in self._paths], axis=-1)

    @property
    def wander(self) -> float:
        """How far a typical marker slowly strays from its orbit, in raw pixels. One that is not round does."""
        seen = self.sightings.weights > 0
        slow = np.einsum("kvi,vw->kwi", self.residuals * seen[..., None], waves(seen.shape[1])[:, :WANDER_WAVES])
        return float(np.median(np.linalg.norm(slow, axis=(1, 2)) / seen.sum(axis=1)))

    def discount(self, shares: Array) -> None:
        """Keep only a share of each marker's weight."""
        for path in self._paths:
            path.roots = path.roots * np.sqrt(shares)[:, None]

    def curvature(self, unknowns: Unknowns[str]) -> Array:
        """Return the normal matrix, with each marker's own position eliminated."""
        matrix, bases, places = np.zeros((unknowns.count, unknowns.count)), unknowns.bases, unknowns.places
        for path, moves in zip(self._paths, self._moves(bases), strict=True):
            scaled, own = {name: path.roots * move for name, move in moves.items()}, path.own_freedom()
            absorbed = {
                name: (own * each[:, None]).reshape(-1, own.shape[2]) @ bases[name] for name, each in scaled.items()
            }
            for first, second in combinations_with_replacement(scaled, 2):
                block = bases[first].T @ (path.precision * (scaled[first].T @ scaled[second])) @ bases[second]
                matrix[places[first], places[second]] += block - absorbed[first].T @ absorbed[second]
                matrix[places[second], places[first]] = matrix[places[first], places[second]].T
        return matrix

    def take_wander_for_motion(self) -> None:
        """Judge each marker by its jitter from view to view alone, as if the specimen itself made it wander.

        Before any deformation is fitted, it passes for the markers' own error, and would hide itself.
        """
        roots = np.sqrt(self.sightings.weights)
        views = roots.shape[1]
        fast = waves(views)[:, views // 3 :] / np.sqrt(views)
        for path in self._paths:
            jitter = np.sum(((roots * path.residuals) @ fast) ** 2, axis=1) + 1e-12
            variances = (jitter + POOLED * np.median(jitter) / fast.shape[1]) / (fast.shape[1] + POOLED)
            path.roots = roots / np.sqrt(variances)[:, None]
            path.precision = _precision(1 + USUAL_WANDER / (1 + (np.arange(views) / 4) ** 2))
        if self.sightings.shares is not None:
            self.discount(self.sightings.shares)

    def own_equations(self, direction: int, chosen: Mask) -> tuple[Array, Array]:
        """Each `chosen` marker's curvature (markers, views, views) and gradient for a move of its own in each view."""
        path = self._paths[direction]
        roots = path.roots[chosen]
        own = path.own_freedom()[chosen] * roots[:, None]
        curvatures = roots[:, :, None] * path.precision * roots[:, None] - own.swapaxes(1, 2) @ own
        return curvatures, np.einsum("mvw,mw->mv", curvatures, path.residuals[chosen])

    def pulls(self, step: Step) -> Array:
        """(parameters, views, markers): each marker's gradient, after a `step`, in the parameters that it names."""
        pulls = {name: np.zeros(self._seen.shape[:2]) for name in step}
        for path, moves in zip(self._paths, self._moves(step), strict=True):
            left = path.residuals - sum(move * step[name] for name, move in moves.items())
            left -= _orbits(left, path.roots, path.basis, path.precision) @ path.basis.T
            weighted = path.roots * ((path.roots * left) @ path.precision)
            for name, move in moves.items():
                pulls[name] += weighted * move
        return np.array(list(pulls.values())).swapaxes(1, 2)

    def _moves(self, parameters: Step) -> list[Step]:
        """For each direction, the slopes (markers, views) of those `parameters` that move a marker that way."""
        every = dict(zip(parameters, slopes(self._seen, parameters), strict=True))
        return [{name: each[way] for name, each in every.items() if MOVES[name][way].any()} for way in range(2)]


def count_features_once(marker_sets: list[MarkerSet]) -> None:
    """One feature is found at several sizes, and by its rim. Those sightings share the weight of the best of them."""
    points = np.concatenate([marker_set.points for marker_set in marker_sets])
    radii = np.concatenate([np.full(len(marker_set.points), marker_set.sightings.radius) for marker_set in marker_sets])
    weights = np.concatenate([marker_set.weights.sum(axis=(1, 2)) for marker_set in marker_sets])
    same = spatial.KDTree(points).query_ball_point(points, radii + 1)
    total, best = weights.copy(), weights.copy()
    for first, second in {(min(at, other), max(at, other)) for at, near in enumerate(same) for other in near}:
        if first != second:
            total[[first, second]] += weights[[second, first]]
            best[[first, second]] = np.maximum(best[[first, second]], weights[[second, first]])
    ends = np.cumsum([len(marker_set.points) for marker_set in marker_sets])[:-1]
    for marker_set, shares in zip(marker_sets, np.split(best / (total + 1e-30), ends), strict=True):
        marker_set.discount(shares)


class _Paths:
    """One coordinate of every marker. Clutter that passes behind a marker pulls it alike in neighbouring views."""

    def __init__(self, places: Array, roots: Array, basis: Array) -> None:
        self.basis, self.roots = basis, roots
        """`roots` are the square roots of the weights."""
        self.precision = _precision(_spectrum(roots * (places - _orbits(places, roots, basis) @ basis.T), basis))
        self.centres = _orbits(places, roots, basis, self.precision)
        self.residuals = places - self.centres @ basis.T

    def own_freedom(self) -> Array:
        """(markers, coordinates, views): what moving the marker itself would explain, whitened."""
        pulled, normal = _orbit_equations(self.roots, self.basis, self.precision)
        return np.linalg.inv(np.linalg.cholesky(normal)) @ pulled

    def variances(self) -> Array:
        """Return the variance of each marker, in units of its weights."""
        scaled = self.roots * self.residuals
        squares = np.sum((scaled @ self.precision) * scaled, axis=1) + 1e-12
        spare = np.maximum(np.count_nonzero(self.roots, axis=1) - self.basis.shape[1], 1)
        return (squares + POOLED * np.median(squares / spare)) / (spare + POOLED)

    def slow_misfit(self) -> Array:
        slow = waves(len(self.basis))[:, :WANDER_WAVES]
        pulled = self.precision @ slow
        return np.sum(((self.roots * self.residuals) @ pulled) ** 2 / np.sum(slow * pulled, axis=0), axis=1)


def _weigh_markers(paths: list[_Paths]) -> None:
    """Scale the weights to inverse square pixels. A marker that wanders in either direction is distrusted in both."""
    variances = np.array([path.variances() for path in paths])
    typical = np.median(variances, axis=1, keepdims=True)
    variances = np.maximum(variances, typical * np.mean(variances / typical, axis=0))
    slow = sum(path.slow_misfit() / each for path, each in zip(paths, variances, strict=True)) + 1e-12
    variances *= np.maximum((slow / np.median(slow) + 1) / 2, 1)
    for path, each in zip(paths, variances, strict=True):
        path.roots = path.roots / np.sqrt(each)[:, None]


def _without_strays(places: Array, weights: Array, orbits: tuple[Array, Array]) -> Array:
    """The roots of the weights, lowered for a sighting far off its orbit when the others in its view are not."""
    roots = np.sqrt(weights)
    for _ in range(2):
        residuals = [each - _orbits(each, roots, basis) @ basis.T for each, basis in zip(places, orbits, strict=True)]
        squares = weights * np.sum(np.square(residuals), axis=0)
        squares /= np.ma.median(np.ma.array(squares, mask=weights == 0), axis=1).data[:, None] / np.log(2) + 1e-30
        if len(squares) > 4:
            in_view = np.minimum(squares, 30).sum(axis=0) / np.maximum(np.count_nonzero(weights, axis=0), 1)
            squares /= np.maximum(in_view, 1)
        roots = np.sqrt(weights / (1 + (squares / STRAY_BEYOND) ** 2))
    return roots


def _precision(power: Array) -> Array:
    """(views, views): the inverse of the covariance between views that has this spectrum."""
    return waves(len(power)) / power @ waves(len(power)).T / len(power)


def _spectrum(residuals: Array, basis: Array) -> Array:
    """The markers' mean power in each wave; it never rises towards the faster ones."""
    unit_waves = waves(len(basis)) / np.sqrt(len(basis))
    powers = (residuals @ unit_waves) ** 2
    levels = powers.mean(axis=1, keepdims=True)
    power = np.mean(powers / (levels + np.median(levels) + 1e-30), axis=0)
    # The orbits have absorbed the slowest waves, so those are taken to be as strong as the next.
    left = 1 - np.sum((np.linalg.qr(basis)[0].T @ unit_waves) ** 2, axis=0)
    ranks = np.arange(len(power))
    widths = np.maximum(ranks / 4, max(0.3, 4 / len(residuals)))[:, None]
    near = np.exp(-0.5 * ((ranks[:, None] - ranks) / widths) ** 2) + 1e-9
    power = np.maximum.accumulate(((near @ power + 1e-30) / (near @ left))[::-1])[::-1]
    return np.maximum(power / power.mean(), LEAST_POWER)


def _orbits(places: Array, roots: Array, basis: Array, precision: Array | None = None) -> Array:
    """(markers, coordinates): the weighted fit of `basis` to each row of `places`."""
    pulled, normal = _orbit_equations(roots, basis, precision)
    return np.linalg.solve(normal, pulled @ (roots * places)[..., None])[..., 0]


def _orbit_equations(roots: Array, basis: Array, precision: Array | None) -> tuple[Array, Array]:
    own = roots[:, None] * basis.T
    pulled = own if precision is None else (own.reshape(-1, len(basis)) @ precision).reshape(own.shape)
    normal = pulled @ own.swapaxes(1, 2)
    return pulled, normal + (1e-9 * np.trace(normal, axis1=1, axis2=2) + 1e-30)[:, None, None] * np.eye(basis.shape[1])

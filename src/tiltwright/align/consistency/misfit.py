"""How well each view is predicted by the others, and what to do about those that are not."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from tiltwright.align.consistency.derivatives import Linearisation
from tiltwright.align.consistency.field import Field, geometric_edges
from tiltwright.align.consistency.level import Level
from tiltwright.align.consistency.state import State
from tiltwright.align.peaks import band_pass, correlation_map, correlation_peak
from tiltwright.model.arrays import Array, Mask

UNLIKE_SHARE = 0.5  # of its neighbours' correlation with their predictions, below which a view is suspect
LOSS_FACTOR, LOSS_MARGIN = 4.0, 0.2  # so is one whose unexplained variance is this far above theirs
CLEARLY_SEEN = 8.0  # the neighbours' significance below which noise alone could make a view suspect


@dataclass(frozen=True, eq=False)
class Misfit:
    """How badly each view is predicted. Every octave of detail counts alike, or the outline alone would decide."""

    scores: Array
    """RMS error of the prediction, over that of predicting nothing; the geometric mean over all scales."""
    correlations: Array
    significance: Array
    """The significance of the correlation, in standard deviations."""
    out_of_order: Mask | None
    """Views that look more like some distant view than like their neighbours in tilt, if that was checked."""

    @property
    def score(self) -> float:
        return float(np.sqrt(np.mean(self.scores**2)))

    @property
    def suspects(self) -> Mask:
        """Views that fit far worse than those around them."""
        size = min(11, len(self.scores))
        usual = ndimage.percentile_filter(self.correlations, 65, size=size, mode="mirror")
        lost, usually_lost = 1 - self.correlations**2, 1 - usual**2
        outlying = (self.correlations < UNLIKE_SHARE * usual) | (lost > LOSS_FACTOR * usually_lost + LOSS_MARGIN)
        return outlying & (ndimage.percentile_filter(self.significance, 65, size=size, mode="mirror") > CLEARLY_SEEN)


def measure_misfit(level: Level, field: Field, check_order: bool = False) -> Misfit:
    runs = geometric_edges(len(field.pulls), 1.45, 2)
    counts = np.outer(np.diff(runs), field.bands.counts)
    expected, beyond = (np.einsum("ovb,ovb->v", field.diagonal, each) for each in (field.foreseen, field.crossed))
    significant = (expected + beyond) / np.sqrt(expected + 1e-30)

    # The scores take every view as it is, whatever its noise and contrast.
    unweighting = 1 / np.where(level.factors > 0, level.factors, np.float32(np.inf))[..., None]
    foreseen, losses, crossed = (
        np.add.reduceat(each * unweighting**2, runs[:-1]) for each in (field.foreseen, field.lost, field.crossed)
    )
    powers = np.maximum(foreseen + 2 * crossed + losses, 0)
    weights = counts**0.25 / (np.median(powers, axis=1) + 1e-30)
    correlations = _blind_to_focus(powers, foreseen, foreseen + crossed, counts, weights)

    # A geometric mean, or the cells that hold only noise would hide what happens in the rest.
    shown = (powers > 0) * counts[:, None] ** 0.25
    ratios = np.log((losses + 1e-30) / (powers + 1e-30)).clip(-16, 1)
    scores = np.exp(0.5 * np.sum(shown * ratios, axis=(0, 2)) / (shown.sum(axis=(0, 2)) + 1e-30))
    if not check_order:
        return Misfit(scores, correlations, significant, None)
    flattening = field.bands.spread(np.repeat(np.sqrt(weights), np.diff(runs), axis=0)).astype(np.float32)
    flattened = field.coefficients * unweighting * flattening[:, None]
    return Misfit(scores, correlations, significant, _out_of_order(flattened, field.modes.tilts))


def _blind_to_focus(powers: Array, foreseen: Array, shared: Array, counts: Array, weights: Array) -> Array:
    """Each view's correlation with its prediction, once that has the view's own contrast in every cell of frequency.

    The sums of squares and of products are (runs, views, bands). A view that is out of focus still lies somewhere.
    """
    by_chance = np.minimum(1 / counts, 0.5)[:, None]
    explained = (np.maximum(shared, 0) ** 2 / (foreseen + 1e-30) - by_chance * powers / 2) / (1 - by_chance / 2)
    explained, total = (np.einsum("rvb,rb->v", each, weights) for each in (explained, powers))
    return np.sqrt(np.clip(explained / (total + 1e-30), 0, 1))


def _out_of_order(coefficients: Array, tilts: Array) -> Mask:
    products = np.einsum("ovk,owk->vw", coefficients, coefficients, optimize=True).astype(float)
    sizes = np.sqrt(np.diag(products)) + 1e-30
    likeness = products / np.outer(sizes, sizes)
    np.fill_diagonal(likeness, np.nan)
    noise, usual = 1 - np.nanmax(likeness, axis=1), np.nanmedian(likeness, axis=1)
    # A view with little noise resembles all others more, whatever its tilt.
    likeness -= usual[:, None] + usual - np.median(usual)
    adjacent, best = np.diag(likeness, 1), np.nanmax(likeness, axis=1)
    neighbour = np.maximum(np.append(adjacent, -1), np.insert(adjacent, 0, -1))
    gaps = abs(np.angle(np.exp(1j * (tilts[np.nanargmax(likeness, axis=1)] - tilts))))
    far = gaps > max(np.radians(10), 3 * np.median(np.diff(tilts)))
    return far & (best > 0.15 * noise) & (best - neighbour > 0.03 * best + 0.02 * noise)


def reseat(near: Linearisation, views: Mask) -> State:
    """Move `views` to where they correlate best with their predictions, however far that is."""
    state, grid = near.state, near.level.grid
    moves = np.zeros((len(views), 2))
    for view in np.flatnonzero(views):
        seen, foreseen = near.images(int(view))
        shape = (2 * seen.shape[0], 2 * seen.shape[1])
        spectra = [fft.rfft2(image * grid.window, shape) * band_pass(shape, 0.04, 0.3) for image in (foreseen, seen)]
        offset, _ = correlation_peak(correlation_map(spectra[0], spectra[1], shape))
        moves[view] = grid.to_aligned(state)[view] @ offset * grid.binning
    return state.replace(alignment=state.alignment.shifted(-moves))

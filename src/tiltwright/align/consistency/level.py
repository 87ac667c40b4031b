"""The views at one binning, and the model that has been learnt from them."""

import cv2
import numpy as np

from tiltwright.align.consistency.field import (
    Field,
    Modes,
    fit_field,
    relearn_contrast,
    relearn_noise,
    relearn_profile,
    sample_orders,
)
from tiltwright.align.consistency.grid import Grid, Profile
from tiltwright.align.consistency.state import State
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.resample import spline_coefficients

LEARNING_DENSITY = 6
"""How densely the orders are sampled to learn the profile, the noise and the contrast."""
HIGH_PASS_SHARE = 1 / 40
"""Changes that are broader than this share of the view are a slab's background."""


def view_splines(prepared: PreparedSeries, views: Array, binning: int, progress: Progress) -> list[Array]:
    """Views ready for sampling. A slab loses its uneven background, which no other view would predict."""

    def spline(index: int) -> Array:
        view = prepared.view(index, binning) / np.float32(prepared.scale)
        if prepared.specimen.fills_view:
            rows, columns = view.shape
            small = cv2.resize(view, (min(columns, 120), min(rows, 120)), interpolation=cv2.INTER_AREA)
            sigma = HIGH_PASS_SHARE * np.sqrt(view.size)
            sigmas = sigma * small.shape[1] / columns, sigma * small.shape[0] / rows
            smooth = cv2.GaussianBlur(small, (0, 0), sigmas[0], sigmaY=sigmas[1], borderType=cv2.BORDER_REFLECT)
            view = view - cv2.resize(smooth, (columns, rows), interpolation=cv2.INTER_LINEAR)
        return spline_coefficients(view)

    return map_threads(spline, views, progress)


class Level:
    """Turns a state into coefficients, and fits the field to them."""

    def __init__(self, grid: Grid, splines: list[Array], state: State, profile: Profile, progress: Progress) -> None:
        self.grid, self.profile, self.progress = grid, profile, progress
        self._splines = splines
        self._resolved = grid.resolved(state)
        self._noise = np.ones(self._resolved.shape, np.float32)
        self._contrast = np.ones_like(self._noise)
        self.factors = self._trust()
        """(orders, views): the part of the weights that stands for each view's noise and contrast."""
        self._modes: Modes | None = None
        self._sampled: tuple[State, Array] | None = None
        self._scales = grid.scales(self.coefficients(state), state)

    def coefficients(self, state: State) -> Array:
        """(orders, views, frequencies) of the views as `state` aligns them."""
        if self._sampled is not None and self._sampled[0] is state:
            return self._sampled[1]
        grid, maps = self.grid, self.grid.to_raw(state)
        coefficients = np.empty((len(grid.analysis), len(maps), len(grid.along)), np.float32)

        def transform(views: slice) -> None:
            images = np.stack([grid.sample(*each) for each in zip(self._splines[views], maps[views], strict=True)])
            images *= np.exp(state.gains[views, None, None]).astype(np.float32)
            images += state.offsets[views, None, None].astype(np.float32)
            cv2.patchNaNs(images.reshape(-1, images.shape[2]), 0)
            images *= grid.window
            across = grid.analysis @ images.reshape(-1, images.shape[2]).T
            along = across.reshape(-1, images.shape[1]) @ grid.along.T
            coefficients[:, views] = along.reshape(len(across), len(images), -1)

        map_threads(transform, grid.view_tasks(len(maps)), self.progress)
        self._sampled = state, coefficients
        return coefficients

    def weights(self, orders: slice | Array = np.s_[:], views: slice = np.s_[:]) -> Array:
        """What the coefficients are multiplied by before the field sees them. It broadcasts to their shape."""
        scales = self._scales if self._scales.size == 1 else self._scales[orders, views]
        return scales * self.factors[orders, views, None]

    def learn(self, state: State, rounds: int, profile: bool = True) -> None:
        """Improve the profile and each view's noise, on a sample of the orders."""
        orders, _ = sample_orders(len(self._noise), LEARNING_DENSITY)
        coefficients = self.coefficients(state)[orders]
        for _ in range(rounds):
            modes = Modes.of(self.grid, orders, state.tilts, self.profile, self._trust()[orders], self.progress)
            field = fit_field(modes, coefficients, lambda part: self.weights(orders[part]), self.progress)
            if "gain" not in self.grid.parameters:
                self._contrast = relearn_contrast(field, self._contrast)
            if profile:
                self.profile = relearn_profile(self.grid, field, self.profile)
            self._noise = relearn_noise(field, self._noise, self._resolved)
            self.factors = self._trust() / self._contrast
        self._modes = None

    def fit(self, state: State) -> Field:
        if self._modes is None or self._tilts_moved(self._modes.tilts, state.tilts):
            orders = np.arange(len(self._noise))
            self._modes = Modes.of(self.grid, orders, state.tilts, self.profile, self._trust(), self.progress)
        return fit_field(self._modes, self.coefficients(state), self.weights, self.progress)

    def _trust(self) -> Array:
        return (self._resolved / np.sqrt(self._noise)).astype(np.float32)

    def _tilts_moved(self, old: Array, new: Array) -> bool:
        return bool(np.std(new - old) > 2e-5 or abs(np.mean(new - old)) > 2e-3)

"""What the bundle adjustment may change in each view, and how firmly each value is held."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from tiltwright.align.estimate.solver import Belief, Equations, Posterior, Prior
from tiltwright.align.estimate.unknowns import Unknowns
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.parameters import PARAMETERS, Step, stepped, values_of
from tiltwright.model.settings import Settings, setting

Freedom = Literal["free", "grouped", "fixed"]

TYPICAL_SPREAD = {"rotation": 0.005, "magnification": 0.004, "tilt": 0.005, "stretch": 0.004, "skew": 0.004}
"""How far views usually stray, in radians or shares. Only a first guess: the fit measures it."""
MOST_GROUPS = 200
"""Longer series are always grouped, which keeps the normal equations small."""

_CHOICES = "Free: a value for each view. Grouped: it changes smoothly with tilt. Fixed: it stays as it is."


@dataclass(frozen=True)
class FitSettings(Settings):
    rotation: Freedom = setting("free", "Rotation", _CHOICES, advanced=True)
    magnification: Freedom = setting("free", "Magnification", _CHOICES, advanced=True)
    tilt: Freedom = setting("free", "Tilt", _CHOICES, advanced=True)
    distortion: Freedom = setting(
        "fixed", "Stretch and skew", f"For a specimen that shrinks in the beam. {_CHOICES}", advanced=True
    )
    shift: Freedom = setting("free", "Shift", _CHOICES, advanced=True)
    group: int = setting(5, "Group size", "Neighbouring views to a group.", unit="views", low=2, advanced=True)

    def freedom(self, quantity: str) -> Freedom:
        shared = {"x": "shift", "y": "shift", "stretch": "distortion", "skew": "distortion"}
        return getattr(self, shared.get(quantity, quantity))

    def shifts_only(self) -> "FitSettings":
        return FitSettings("fixed", "fixed", "fixed", "fixed", self.shift, self.group)


class FreeGeometry:
    """An alignment whose `views` change as the settings allow. The others only turn with the axis."""

    def __init__(self, start: Alignment, views: Array, recorded: Array, settings: FitSettings) -> None:
        free = [name for name in PARAMETERS if settings.freedom(name) != "fixed"]
        bases = {name: _basis(views, len(start), settings, name) for name in free}
        away = {name: each for name, each in _from_rest(start, views, recorded).items() if name in bases}
        self._values = {name: each @ bases[name] / bases[name].sum(axis=0) for name, each in away.items()}
        """The values that a prior holds, measured from its centre."""
        self.alignment = stepped(start, {name: bases[name] @ self._values[name] - away[name] for name in away})
        if "rotation" in bases:
            bases["rotation"] = np.column_stack([bases["rotation"], np.ones(len(start))])  # the axis is free
        self.unknowns = Unknowns(bases)
        self._usual = self._sizes = np.square([TYPICAL_SPREAD[name] for name in away])

    def solved(self, equations: Equations) -> Posterior:
        """Return the solution for `equations` about the present alignment. Its values are a step."""
        beliefs = [
            Belief(self._held(name), np.ones((1, len(values))), np.array([size]), -values)
            for size, (name, values) in enumerate(self._values.items())
        ]
        return Posterior(equations, Prior(beliefs, self._usual, 0, (self._usual / 900, self._usual * 100)), self._sizes)

    def after(self, solution: Posterior) -> Alignment:
        return stepped(self.alignment, self.unknowns.in_views(solution.values))

    def take(self, solution: Posterior, learn: bool) -> None:
        """Take the step. With `learn`, also set each prior to the spread that the data show."""
        self.alignment = self.after(solution)
        self._values = {name: each + solution.values[self._held(name)] for name, each in self._values.items()}
        self._sizes = solution.likelier_sizes() if learn else self._sizes

    def _held(self, name: str) -> slice:
        first = self.unknowns.places[name].start
        return slice(first, first + len(self._values[name]))


def _from_rest(start: Alignment, views: Array, recorded: Array) -> Step:
    """Return how far the `views` lie from the priors' centres. Those are not the last fit's, or fits would wander."""
    values = values_of(start)
    values["rotation"] = np.angle(np.exp(1j * (values["rotation"] - np.radians(start.axis))))
    values["tilt"] -= np.radians(recorded)
    for name in ("magnification", "tilt"):
        values[name] -= values[name][views].mean()
    return {name: each * np.isin(np.arange(len(start)), views) for name, each in values.items()}


def _basis(views: Array, count: int, settings: FitSettings, name: str) -> Array:
    """(count, values): linear interpolation between knots spread over `views`, which are in order of tilt."""
    knots = len(views) if settings.freedom(name) == "free" else -(-len(views) // settings.group)
    if name in TYPICAL_SPREAD:
        knots = min(knots, MOST_GROUPS)
    places = np.linspace(0, knots - 1, len(views))
    basis = np.zeros((count, knots))
    basis[views] = np.maximum(1 - abs(places[:, None] - np.arange(knots)), 0).round(12)
    return basis

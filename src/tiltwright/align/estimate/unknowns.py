"""The one vector that is solved for."""

from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import Generic, TypeVar

import numpy as np

from tiltwright.model.arrays import Array

Name = TypeVar("Name", bound=Hashable)


class Unknowns(Generic[Name]):
    """Each parameter, or each shape of a local motion, varies through the series as a mix of its basis's columns."""

    def __init__(self, bases: Mapping[Name, Array]) -> None:
        """Each basis is (views, values)."""
        self.bases = dict(bases)
        ends = np.cumsum([0, *(basis.shape[1] for basis in bases.values())]).tolist()
        self.places = dict(zip(bases, map(slice, ends, ends[1:]), strict=True))
        """Where the values of each lie in the vector."""
        self.count: int = ends[-1]

    def in_views(self, values: Array) -> dict[Name, Array]:
        return {name: basis @ values[self.places[name]] for name, basis in self.bases.items()}

    def gathered(self, by_view: Array) -> Array:
        """Turn derivatives by each view's parameters (names, views, ...) into those by the values (values, ...)."""
        pairs = zip(self.bases.values(), by_view, strict=True)
        return np.concatenate([np.tensordot(basis.T, each, 1) for basis, each in pairs])

    def curvature(self, by_view: Array) -> Array:
        """The same for second derivatives, (names, views, names, views)."""
        return self.gathered(np.moveaxis(self.gathered(by_view), 0, -1))


@lru_cache(8)
def waves(views: int) -> Array:
    """(views, views): cosines through the series, the slowest first, each with an RMS of 1."""
    cosines = np.cos(np.pi * np.outer(np.arange(views) + 0.5, np.arange(views)) / views)
    return cosines / np.sqrt(np.mean(cosines**2, axis=0))

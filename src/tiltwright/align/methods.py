"""The table of methods, from which the command line, the forms and the project file are built."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

from tiltwright.align.auto.method import AutoSettings, align_automatically
from tiltwright.align.consistency.method import align_by_consistency
from tiltwright.align.consistency.settings import ConsistencySettings
from tiltwright.align.contour.method import align_by_contour
from tiltwright.align.contour.settings import ContourSettings
from tiltwright.align.correlation import CorrelationSettings, align_by_correlation
from tiltwright.align.landmarks.beads import BeadSettings, align_by_beads
from tiltwright.align.landmarks.patches import PatchSettings, align_by_patches
from tiltwright.align.landmarks.sift import SiftSettings, align_by_sift
from tiltwright.align.local.method import LocalSettings, align_locally
from tiltwright.align.mass.method import align_by_mass
from tiltwright.align.mass.settings import MassSettings
from tiltwright.align.matching.method import MatchingSettings, align_by_matching
from tiltwright.align.pairwise.method import PairwiseSettings, align_pairwise
from tiltwright.align.plugin_method import align_by_plugin
from tiltwright.align.scan.method import SteadySettings, align_steady
from tiltwright.model.errors import InputError, UnsuitableMethodError
from tiltwright.model.plugins import Plugins, load_plugins
from tiltwright.model.result import Result
from tiltwright.model.series import TiltSeries
from tiltwright.model.settings import Settings


@dataclass(frozen=True)
class Method:
    name: str
    summary: str
    settings: type[Settings]
    run: Callable[..., Result]
    """Takes the prepared series, a rigid start, the settings and the progress.

    `auto` and `local` also take the user's markers, and `local` the start's tracks.
    """

    def require_rows(self, series: TiltSeries) -> None:
        if series.is_thin and self.name not in ("auto", "steady"):
            raise UnsuitableMethodError(
                f"{series.name} has {series.view_shape[0]} rows, too few for {self.name}. Use steady or auto."
            )


METHODS = {
    method.name: method
    for method in (
        Method("auto", "Choose and chain the methods that suit the series", AutoSettings, align_automatically),
        Method("steady", "Find the centre and the lean of a scan on a steady stage", SteadySettings, align_steady),
        Method("correlation", "Cross-correlate neighbouring views", CorrelationSettings, align_by_correlation),
        Method("pairwise", "Register neighbouring views by least squares", PairwiseSettings, align_pairwise),
        Method("mass", "Put each slice's centre of mass on its orbit", MassSettings, align_by_mass),
        Method("contour", "Fit the specimen's outlines to one solid", ContourSettings, align_by_contour),
        Method("sift", "Match SIFT keypoints between neighbouring views", SiftSettings, align_by_sift),
        Method("patches", "Track patches of the specimen", PatchSettings, align_by_patches),
        Method("beads", "Track gold beads", BeadSettings, align_by_beads),
        Method("matching", "Match each view to its reprojection", MatchingSettings, align_by_matching),
        Method("consistency", "Make every view what the others predict", ConsistencySettings, align_by_consistency),
        Method("local", "Follow a specimen that bends, warps or shrinks", LocalSettings, align_locally),
    )
}


_OTHER_ACTIONS = ("unaligned", "imported", "manual", "mirrored", "landmarks")
"""The history has these entries beside those of methods."""


@cache
def method_plugins() -> Plugins:
    return load_plugins("method", (*METHODS, *_OTHER_ACTIONS))


def all_methods() -> dict[str, Method]:
    """Ours, and then those of other packages, which are imported only now since they may import all of ours."""
    return METHODS | {
        name: Method(name, plugin.summary, plugin.settings, partial(align_by_plugin, plugin))
        for name, plugin in method_plugins().working.items()
    }


def method_named(name: str) -> Method:
    methods = METHODS if name in METHODS else all_methods()
    if name not in methods:
        unknown = f"There is no method called {name!r}. Choose from: {', '.join(methods)}; or install its plugin."
        raise InputError(method_plugins().broken.get(name, unknown))
    return methods[name]

"""The panels of the two docks. Each is a widget made from the workbench."""

from collections.abc import Callable

from qtpy.QtWidgets import QWidget

from tiltwright.gui.quality.mass_plot import MassPlot
from tiltwright.gui.quality.motion_plot import MotionPlot
from tiltwright.gui.quality.peak import CorrelationPeak
from tiltwright.gui.quality.profile import LineProfile
from tiltwright.gui.quality.sinogram import Sinogram
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tabs.contour.panel import ContourPanel
from tiltwright.gui.tabs.export.panel import ExportPanel
from tiltwright.gui.tabs.hand.panel import HandPanel
from tiltwright.gui.tabs.landmarks.panel import LandmarksPanel
from tiltwright.gui.tabs.methods.panel import CoarsePanel, RefinePanel
from tiltwright.gui.tabs.series.panel import SeriesPanel
from tiltwright.gui.tabs.volume.panel import VolumePanel
from tiltwright.gui.tabs.xray.panel import XrayPanel

Panel = Callable[[Workbench], QWidget]


def _shared(panel: Panel) -> Panel:
    """For a tab that other panels call on."""
    return lambda bench: bench.part(panel)


# The tabs of the Align dock, in order: title, tooltip, panel.
STEP_PANELS: list[tuple[str, str, Panel]] = [
    ("Series", "Open a series; its angles, axis and pixel size; how its views are prepared.", SeriesPanel),
    ("X-ray", "Flats, rings, phase retrieval and the centre of a scan, with a slice as a preview.", XrayPanel),
    ("Coarse", "Remove the large shifts, with a preview on the current pair of views.", CoarsePanel),
    ("Contour", "Align by the outline of a compact specimen, with a live threshold.", ContourPanel),
    ("Landmarks", "Seed, find, fix and fit tracks of beads or other features.", LandmarksPanel),
    ("Refine", "Make all views agree with one volume, and follow local motion.", RefinePanel),
    ("By hand", "Nudge a view, drag the tilt axis, or draw a region.", HandPanel),
    ("Volume", "Reconstruct, position, measure the resolution, and make surfaces.", VolumePanel),
    ("Export", "Save the results, hand over to other programs, import an alignment, or mirror.", _shared(ExportPanel)),
]
# The tabs whose tools act on the view on show, so that they take the canvas back from a volume.
ON_THE_VIEWS = ("Coarse", "Contour", "Landmarks", "By hand")

# The choices for the middle of the Quality dock, between the residuals and the slices.
QUALITY_PANELS: list[tuple[str, Panel]] = [
    ("Centre of mass", MassPlot),
    ("Sinogram", Sinogram),
    ("Correlation peak", CorrelationPeak),
    ("Line profile", LineProfile),
    ("Local motion", MotionPlot),
]

"""The path from a file to an export: five stages, each with its tools."""

from collections.abc import Callable
from dataclasses import dataclass

from qtpy.QtWidgets import QWidget

from tiltwright.gui.shell.card import last_assessment
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.contour.panel import ContourPanel
from tiltwright.gui.tools.defocus.panel import DefocusPanel
from tiltwright.gui.tools.export.panel import ExportPanel
from tiltwright.gui.tools.hand.axis_panel import AxisPanel
from tiltwright.gui.tools.hand.mask_panel import MaskPanel
from tiltwright.gui.tools.hand.views_panel import ViewsPanel
from tiltwright.gui.tools.landmarks.panel import LandmarksPanel
from tiltwright.gui.tools.landmarks.tracks_panel import TracksPanel
from tiltwright.gui.tools.methods.panel import AutoPanel, CorrelationPanel, MassPanel, RefinePanel, SiftPanel
from tiltwright.gui.tools.series.panel import SeriesPanel
from tiltwright.gui.tools.volume.channels import ChannelsPanel
from tiltwright.gui.tools.volume.objects import ObjectControls
from tiltwright.gui.tools.volume.panel import VolumePanel
from tiltwright.gui.tools.volume.position import PositionControls
from tiltwright.gui.tools.volume.quality import QualityControls
from tiltwright.gui.tools.xray.panel import XrayPanel, may_be_scan


@dataclass(frozen=True)
class Tool:
    title: str
    tip: str
    panel: Callable[[Workbench], QWidget]
    """Its button `main`, if it has one, becomes the main button. Otherwise that of the stage's first tool stays."""
    on_views: bool = False
    """Whether it works on the view on show, and so takes the canvas back from slices or a volume."""
    applies: Callable[[Workbench], bool] = lambda _: True


@dataclass(frozen=True)
class Stage:
    title: str
    tip: str
    tools: tuple[Tool, ...]
    is_done: Callable[[Workbench], bool]


def is_aligned(bench: Workbench) -> bool:
    return bench.project is not None and not bench.project.alignment.is_unaligned


def _is_correct(bench: Workbench) -> bool:
    judged = None if bench.project is None else last_assessment(bench.project)
    return is_aligned(bench) and judged is not None and judged.verdict == "good"


STAGES = (
    Stage(
        "Open",
        "Open a series, and check its angles and pixel size.",
        (Tool("Open", "", SeriesPanel),),
        lambda bench: bench.project is not None,
    ),
    Stage(
        "Align",
        "Align the views, with one click or by a method of your choice.",
        (
            Tool("Automatic", "Let Tiltwright choose the methods.", AutoPanel),
            Tool("Correlation", "Cross-correlate neighbouring views, with a preview.", CorrelationPanel),
            Tool("SIFT", "Match keypoints between neighbouring views, with a preview.", SiftPanel, on_views=True),
            Tool("Contour", "Align a compact specimen by its outline.", ContourPanel, on_views=True),
            Tool("Centre of mass", "Align a compact specimen by its centre of mass.", MassPanel),
            Tool("Landmarks", "Seed or find beads and other features, and fit them.", LandmarksPanel, on_views=True),
            Tool("Refine", "Make all views agree with one volume, and follow local motion.", RefinePanel),
            Tool("X-ray scan", "The centre of rotation, flats, rings and phase.", XrayPanel, applies=may_be_scan),
        ),
        is_aligned,
    ),
    Stage(
        "Correct",
        "Correct by hand what the verdict doubts. The tick means that the verdict is good.",
        (
            Tool("Tracks", "Go through the worst points of the tracks.", TracksPanel, on_views=True),
            Tool("Views", "Exclude or nudge single views.", ViewsPanel, on_views=True),
            Tool("Axis", "Drag the tilt axis, or mirror the volume.", AxisPanel, on_views=True),
            Tool("Mask", "Mark what to ignore, or the part to align on.", MaskPanel),
            Tool(
                "Defocus", "Measure the CTF.", DefocusPanel, on_views=True, applies=lambda bench: not may_be_scan(bench)
            ),
        ),
        _is_correct,
    ),
    Stage(
        "Volume",
        "Reconstruct, and measure the volume.",
        (
            Tool("Tomogram", "The method, the size and the denoising.", VolumePanel),
            Tool("Position", "Crop the volume, and make a slab lie flat in it.", PositionControls),
            Tool("Channels", "Other signals of the same series, or a second tilt axis.", ChannelsPanel),
            Tool("Resolution", "Fourier shell correlation, and likeness to a known volume.", QualityControls),
            Tool("Surfaces", "An isosurface, and objects from contours.", ObjectControls),
        ),
        lambda bench: bench.document.volumes.volume is not None and not bench.document.volumes.outdated,
    ),
    Stage(
        "Export",
        "Write the volume, or files for another program.",
        (Tool("Export", "", ExportPanel),),
        lambda bench: bench.part(ExportPanel).is_up_to_date,
    ),
)

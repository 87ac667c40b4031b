"""The panels of the two docks. Each is a widget made from the workbench."""

from collections.abc import Callable

from qtpy.QtWidgets import QWidget

from tiltwright.gui.workbench import Workbench

Panel = Callable[[Workbench], QWidget]

# The tabs of the Align dock, in order: title, tooltip, panel.
STEP_PANELS: list[tuple[str, str, Panel]] = [
    # Series
    # Coarse
    # Contour
    # Landmarks
    # Refine
    # By hand
    # Volume
    # Export
]

# The choices for the middle of the Quality dock, between the residuals and the slices. The first shows at the start.
QUALITY_PANELS: list[tuple[str, Panel]] = [
    # Centre of mass
]

"""The adapter that ties the document to napari's viewer: its slider, keys, theme and layers."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, TypeVar

import napari
import numpy as np
from napari.components import ViewerModel
from qtpy.QtCore import QTimer, Signal

from tiltwright.gui.canvas.layers import VIEWS, Layers
from tiltwright.gui.shell.aligning import Aligning
from tiltwright.gui.shell.document_state import DocumentState

Part = TypeVar("Part")


class Workbench(DocumentState):
    """The state tied to a viewer, for panels that draw on the canvas or share a tool."""

    layers_removed = Signal()
    """Comes once napari has finished: to remove another layer while it goes through a selection would trip it."""

    _open: ClassVar[dict[int, "Workbench"]] = {}

    @classmethod
    def of(cls, viewer: Any) -> "Workbench":
        """The viewer's workbench, made on first use."""
        viewer = getattr(viewer, "__wrapped__", viewer)  # napari hands plugins a proxy
        if id(viewer) not in cls._open:
            cls._open[id(viewer)] = cls(viewer)
        return cls._open[id(viewer)]

    @classmethod
    def current(cls) -> "Workbench | None":
        """Return the workbench of napari's current viewer, if it has one."""
        return cls._open.get(id(napari.current_viewer()))

    @classmethod
    def units_for_new_layer(cls) -> dict[str, Any]:
        """Options for a layer that is about to become the series. In other units than the rest, napari would warn."""
        bench = cls.current()
        return {} if bench is None or bench.series is None else {"units": (bench.layers.unit,) * 3}

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self.viewer, self.theme = viewer, viewer.theme
        self.layers, self.aligning = Layers(viewer, self), Aligning(self)
        self._parts: dict[Any, Any] = {}
        self._keys: dict[object, Mapping[str, Callable[[], object]]] = {}
        viewer.dims.events.point.connect(self._follow_slider)
        viewer.events.theme.connect(self._follow_theme)
        viewer.layers.events.removed.connect(self._announce_removal)

    def part(self, make: Callable[["Workbench"], Part]) -> Part:
        """The one `make(self)` of this workbench, for a tool that several panels share."""
        if make not in self._parts:
            self._parts[make] = make(self)
        return self._parts[make]

    def set_view(self, view: int) -> None:
        if self._views_hidden():
            self.layers.get(VIEWS).visible = True
        if self.viewer.dims.ndim >= 3:
            self.viewer.dims.set_point(self.layers.slider, int(self.positions[view]) * self.layers.world_pixel)

    def bind_key(self, key: str, action: Callable[[], object] | None) -> None:
        """Give one of napari's keys, such as "Control-Z", an action in this viewer; None gives it back."""

        def press(_viewer: Any) -> None:
            if action is not None:
                action()

        self.viewer.bind_key(key, action and press, overwrite=True)

    def bind_keys(self, owner: object, keys: Mapping[str, Callable[[], object]]) -> None:
        """Give `owner` these keys in place of those that it had. Of two that want a key, the later has it."""
        before = self._keys.pop(owner, {})
        if keys:
            self._keys[owner] = keys
        for key in {*before, *keys}:
            self.bind_key(key, next((each[key] for each in reversed(self._keys.values()) if key in each), None))

    def close(self) -> None:
        if self.is_open:
            del self._open[id(self.viewer)]
            super().close()
            self.viewer.dims.events.point.disconnect(self._follow_slider)
            self.viewer.events.theme.disconnect(self._follow_theme)

    def _views_hidden(self) -> bool:
        """The slider then belongs to another layer, such as the volume."""
        layer = self.layers.get(VIEWS)
        return layer is not None and not layer.visible

    def _follow_slider(self) -> None:
        if len(self.order) and self.viewer.dims.ndim >= 3 and not self._views_hidden():
            position = round(self.viewer.dims.point[self.layers.slider] / self.layers.world_pixel)
            super().set_view(int(self.order[np.clip(position, 0, len(self.order) - 1)]))

    def _announce_removal(self) -> None:
        QTimer.singleShot(0, self.layers_removed.emit)

    def _follow_theme(self) -> None:
        self.theme = self.viewer.theme
        self.theme_changed.emit()

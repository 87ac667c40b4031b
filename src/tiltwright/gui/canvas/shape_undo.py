"""Undo for a Shapes layer. napari has none, so the keys would reach the viewer and undo an alignment instead."""

from typing import Any


def give_own_undo(layer: Any) -> None:
    """While the layer is selected, undo takes back its last shape and redo draws it again."""
    taken_back: list[tuple[Any, str]] = []

    def undo(layer: Any) -> None:
        if layer.nshapes:
            taken_back.append((layer.data[-1], layer.shape_type[-1]))
            layer.remove([layer.nshapes - 1])

    def redo(layer: Any) -> None:
        if taken_back:
            points, kind = taken_back.pop()
            layer.add([points], shape_type=kind)

    layer.bind_key("Control-Z", undo, overwrite=True)
    layer.bind_key("Control-Shift-Z", redo, overwrite=True)

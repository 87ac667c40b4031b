"""Carrying an alignment over to a copy of its stack that is binned differently."""

from tiltwright.model.errors import InputError


def shift_scale(name: str, made_for: tuple[int, ...], view_shape: tuple[int, ...]) -> tuple[float, list[str]]:
    """What to multiply the shifts in the file `name` by, and a note on it. Both shapes are (rows, columns)."""
    if made_for == view_shape:
        return 1.0, []
    down, across = (length / max(recorded, 1) for length, recorded in zip(view_shape, made_for, strict=True))
    rounding = 1 / min(*made_for, *view_shape) if min(made_for) > 0 else 0
    if abs(across / down - 1) > max(0.02, rounding):
        raise InputError(
            f"{name} is for views of {made_for[0]} x {made_for[1]} pixels, but these are {view_shape[0]} x "
            f"{view_shape[1]}. Give the alignment of this series."
        )
    return across, [f"{name} is for views {1 / across:.3g} times as wide, so its shifts were scaled."]

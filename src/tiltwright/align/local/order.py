"""When each view was taken, as a number from 0 for the first to 1 for the last."""

import numpy as np

from tiltwright.model.arrays import Array
from tiltwright.model.exposure import order_of_scheme
from tiltwright.model.series import TiltSeries


def recorded_times(series: TiltSeries) -> Array | None:
    """Return each view's time by its dose, which is what moves a specimen; or else by its order; or None."""
    known = series.exposure_order if series.doses is None else series.doses
    return None if known is None or np.ptp(known) == 0 else (known - known.min()) / np.ptp(known)


def usual_orders(tilts: Array, break_at: float) -> dict[str, Array]:
    """The times that each of the usual schemes would give. The specimen changes most across the tilt `break_at`."""
    keys = {"by ascending tilt": tilts, "by descending tilt": -tilts, "in the file's order": np.arange(len(tilts))}
    ranked = np.sort(tilts)
    for start in (tilts[np.argmin(abs(tilts))], ranked[len(tilts) // 2]):
        keys[f"dose-symmetrically from {start:z.0f}°"] = abs(tilts - start - np.median(np.diff(ranked)) / 4)
    for scheme in ("hagen", "hagen:down", "dose-symmetric:2"):
        name, _, rest = scheme.partition(":")
        start = tilts[np.argmin(abs(tilts))]
        text = f"{name}:{start:z.1f}" + f":{rest}" * bool(rest)
        keys[f"by the scheme {text}"] = order_of_scheme(text, tilts)
    for first, sense in (("up", 1), ("down", -1)):
        way = sense * (tilts - break_at)
        start = tilts[np.argmin(np.where(way >= 0, way, np.inf))]
        keys[f"in two halves from {start:z.0f}°, {first} first"] = np.where(way >= 0, way, np.ptp(tilts) - way)
    orders: dict[str, Array] = {}
    for name, key in keys.items():
        times = np.argsort(np.argsort(key, kind="stable")) / (len(key) - 1)
        if not any(np.array_equal(times, other) for other in orders.values()):
            orders[name] = times
    return orders

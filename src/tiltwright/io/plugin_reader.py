"""Reading a file through a reader that another package contributes."""

from functools import cache, cached_property
from pathlib import Path
from typing import Any

from tiltwright.io.lazy import LazyStack
from tiltwright.io.recorded import recorded_series, with_angles, with_value
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.plugins import Plugins, load_plugins
from tiltwright.model.series import TiltSeries


@cache
def reader_plugins() -> Plugins:
    from tiltwright.io.formats import OWN_READERS

    return load_plugins("reader", [suffix[1:] for suffix in OWN_READERS])


def read_by_plugin(path: Path) -> TiltSeries:
    views = _Views(path)
    given = views.series
    series = recorded_series(LazyStack(path, given.data.shape, given.data.dtype, views))
    series = with_angles(series, given.angles, path.name)
    for name in ("axis", "pixel_size"):
        if (value := getattr(given, name)) is not None:
            series = with_value(series, name, value, path.name)
    return series


class _Views:
    """A cluster's worker is sent only the path, and calls the plugin for itself."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def __reduce__(self) -> tuple[Any, ...]:
        return _Views, (self._path,)

    def __call__(self, index: int) -> Array:
        return self.series.data[index]

    @cached_property
    def series(self) -> TiltSeries:
        name, plugins = self._path.suffix[1:].lower(), reader_plugins()
        if name not in plugins.working:
            raise InputError(plugins.broken.get(name, f"No reader of .{name} files is installed on this computer."))
        series = plugins.working[name](self._path)
        if not isinstance(series, TiltSeries):
            raise InputError(f"{plugins.working[name].title} returned no TiltSeries. Tell that package's authors.")
        return series

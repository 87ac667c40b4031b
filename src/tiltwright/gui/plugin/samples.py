"""The entries of napari's File > Open Sample."""

from typing import Any

from tiltwright.gui.canvas.layers import SAMPLE_KEY, SERIES_KEY
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.simulate.acquire import Simulation
from tiltwright.simulate.samples import particle_sample, section_sample, xray_sample


def particle() -> list[Any]:
    return _as_layer(particle_sample())


def section() -> list[Any]:
    return _as_layer(section_sample())


def xray() -> list[Any]:
    return _as_layer(xray_sample())


def _as_layer(sample: Simulation) -> list[Any]:
    series = sample.series
    options = {
        "name": series.name,
        "metadata": {SERIES_KEY: series, SAMPLE_KEY: True},
        **Workbench.units_for_new_layer(),
    }
    return [(series.data, options, "image")]

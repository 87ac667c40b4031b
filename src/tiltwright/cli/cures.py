"""A cure as an option of `tiltwright align`."""

import shlex
from pathlib import Path

import numpy as np

from tiltwright.cli.console import warn
from tiltwright.io.atomic import inputs_of, write_text
from tiltwright.io.backups import kept
from tiltwright.io.imod import views_text
from tiltwright.judge.cures import Cure
from tiltwright.model.series import TiltSeries


def option_for(cure: Cure, series: TiltSeries, out: Path) -> str:
    """Angles that are no even sweep are written into `out`, for the option to name."""
    if cure.axis is not None:
        return f"--axis={cure.axis:g}"
    if cure.exclude:
        return f"--exclude {views_text(np.array(cure.exclude))}"
    angles = np.array(cure.angles)
    if abs(angles - np.linspace(angles[0], angles[-1], len(angles))).max() < 0.01:
        step = abs(angles[-1] - angles[0]) / (len(angles) - 1)
        return f"--angles={angles[0]:.6g}:{angles[-1]:.6g}:{step:.6g}"
    path = out / f"{series.name}.suggested-angles.txt"
    text = "".join(f"{angle:.3f}\n" for angle in angles)
    if path.absolute() not in inputs_of(series):
        for note in kept([path]) if path.exists() and path.read_text(errors="replace") != text else ():
            warn(note)
        write_text(path, text, inputs_of(series))
    return f"--angles {shlex.quote(str(path))}"

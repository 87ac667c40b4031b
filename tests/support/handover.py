"""A small cryo series with all that a hand-over can get wrong, and its files."""

from functools import cache

import mrcfile
import numpy as np

from support.files import project_of, write_mdoc
from tiltwright.io.reading import open_series
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import particle
from tiltwright.workflow.project import edits

PIXEL = 2.5
SHAPES = [(48, 56), (49, 55), (48, 55)]
ANGLES = np.array(sorted(np.arange(-60.0, 61, 6), key=abs))
"""Dose-symmetric, and the same under a change of sign."""
EXCLUDED = [3, 19]
CHIRAL = np.array([[0.0, 0, 0], [15, 0, 0], [0, 10, 0], [0, 0, 5], [-11, 13, -7]])


@cache
def taken(shape=SHAPES[0]):
    return acquire(particle(48, radius=0.28), ANGLES, shape, Stage(axis=12.0, shift=4.0, rotation=0.5))


def recorded_doses(index):
    return f"ExposureDose = 3\nTargetDefocus = -3.5\nDateTime = 30-Nov-15  15:{index:02d}:00"


def cryo_project(folder, name="ts", shape=SHAPES[0], order=slice(None), mdoc=recorded_doses):
    """The stack is in `order`; its .mdoc, if `mdoc` gives the entries of each section, is in that of acquisition."""
    folder.mkdir(parents=True, exist_ok=True)
    mrcfile.write(folder / f"{name}.mrc", np.asarray(taken(shape).series.data, np.float32)[order], voxel_size=PIXEL)
    np.savetxt(folder / f"{name}.rawtlt", ANGLES[order])
    if mdoc:
        write_mdoc(folder / f"{name}.mrc.mdoc", ANGLES, "Tilt axis angle = 12", "Voltage = 200", mdoc)
    truth = taken(shape).truth.excluding(EXCLUDED).of_views(np.arange(len(ANGLES))[order])
    return project_of(open_series(folder / f"{name}.mrc"), truth)


def assert_same_views(found, truth):
    """The same points fall on the same pixels, hand included, and the same views are excluded."""
    used = truth.included
    assert found.excluded.tolist() == truth.excluded.tolist()
    assert abs(found.project(CHIRAL) - truth.project(CHIRAL))[:, used].max() < 0.01


def read_alignment(path, series):
    """The step that an import would add, as far as it can be read without the images."""
    return edits._step(edits._read(path, series))

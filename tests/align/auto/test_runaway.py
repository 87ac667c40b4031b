import numpy as np
import pytest

from tiltwright.align.total_variation.geometry import PARAMETERS, STRETCH, Geometry
from tiltwright.model.alignment import Alignment
from tiltwright.model.errors import UnsuitableMethodError


def test_a_fit_of_solids_that_collapses_a_view_gives_way_and_does_not_blame_the_input():
    geometry, step = Geometry(Alignment.unaligned(np.arange(-60, 61, 10))), np.zeros((13, PARAMETERS))
    step[4, STRETCH] = -1.2
    with pytest.raises(UnsuitableMethodError, match="ran away"):
        geometry.move(step)

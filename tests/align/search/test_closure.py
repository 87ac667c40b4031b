import numpy as np
import pytest

from tiltwright.align.search.closure import closure_of
from tiltwright.align.search.detail import detail_of
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import particle


def closure(angles, offset):
    taken = acquire(particle(64, radius=0.28), angles, (64, 64), Stage(axis=8, shift=2))
    saturated = taken.series.replace(data=np.tanh(taken.series.data / taken.series.data.std() / 3))
    spoiled = taken.truth.shifted(np.tile([offset, 0], (len(angles), 1)))
    return closure_of(detail_of(PreparedSeries(saturated), 64), spoiled, np.arange(len(angles)))


@pytest.mark.parametrize("last", [175, 180, 185])
@pytest.mark.parametrize("offset", [0, -3.4])
def test_the_ends_of_a_half_turn_give_the_centre_though_the_detector_saturates(last, offset):
    assert np.median(closure(np.arange(0, last + 1, 5.0), offset).offsets) == pytest.approx(offset, abs=0.2)


def test_a_missing_wedge_gives_no_centre():
    assert closure(np.arange(-70, 71, 5.0), 2) is None

import numpy as np
import pytest

from tiltwright import TiltSeries
from tiltwright.model.errors import InputError


@pytest.mark.parametrize(
    ("shape", "angles", "cause"),
    [
        ((5, 32, 32), None, "no tilt angles"),
        ((2, 32, 32), [0, 1], "too few views"),
        ((3, 2, 32), [0, 1, 2], "2 x 32 pixels"),
        ((3, 32, 32), [5, 5, 5], "All angles"),
        ((3, 32, 32), [0, 1], "2 angles but series has 3 views"),
        ((3, 32, 32), [0, 1, np.nan], "not all finite"),
        ((32, 32), None, "stack of images"),
    ],
)
def test_a_series_that_cannot_be_aligned_says_why(shape, angles, cause):
    with pytest.raises(InputError, match=cause):
        TiltSeries(np.ones(shape), angles).unaligned()


def test_writing_to_a_view_leaves_the_data_alone():
    data = np.ones((3, 4, 4), np.float32)
    TiltSeries(data).view(1)[:] = 7
    assert (data == 1).all()

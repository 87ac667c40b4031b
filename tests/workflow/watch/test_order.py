import os
from itertools import count

import mrcfile
import pytest
from support.files import views

from tiltwright.workflow.watch.arrivals import Arrivals

TAKEN = [0, 3, -3, -6, 6]


@pytest.mark.parametrize(
    ("seconds", "order", "expected"),
    [(20, None, [3, 2, 0, 1, 4]), (0.1, None, None), (20, "ascending", [0, 1, 2, 3, 4])],
)
def test_the_order_of_exposure_is_that_of_arrival_unless_the_files_are_copies(tmp_path, seconds, order, expected):
    for place, (angle, view) in enumerate(zip(TAKEN, views(), strict=True)):
        mrcfile.write(file := tmp_path / f"ts_{angle:+.1f}.mrc", view)
        os.utime(file, (0, 1e9 + seconds * place))
    arrivals = Arrivals(tmp_path, None, None, count().__next__, order)
    arrivals.poll()
    series = arrivals.series(arrivals.poll())
    assert series.angles.tolist() == sorted(TAKEN)
    assert (series.exposure_order if expected is None else series.exposure_order.tolist()) == expected

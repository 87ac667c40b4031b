import numpy as np
import pytest

from tiltwright.model.turns import unwrapped

TILTS = np.arange(-60, 61, 3.0) + 0.02
DOSE_SYMMETRIC = np.array(sorted(np.arange(-100, 101, 5.0), key=abs))
GOLDEN = np.arange(20) * 137.5


@pytest.mark.parametrize(
    ("reported", "clean"),
    [
        (TILTS % 360, TILTS),
        (TILTS[::-1] % 360, TILTS[::-1]),
        (TILTS + 360, TILTS),
        (TILTS - 720, TILTS),
        (TILTS[:10] % 360, TILTS[:10]),
        (DOSE_SYMMETRIC % 360, DOSE_SYMMETRIC),
        (np.arange(200, 560, 5) % 360, np.arange(-160, 200, 5)),
        (np.arange(0, 361, 5) % 360, np.arange(0, 361, 5)),
        (np.arange(720, 1081, 5), np.arange(0, 361, 5)),
        ((np.arange(90, 271, 5) + 180) % 360 - 180, np.arange(90, 271, 5)),
        (GOLDEN, GOLDEN % 360),
    ],
)
def test_angles_as_a_stage_reports_them_become_the_clean_ones(reported, clean):
    assert unwrapped(reported.astype(float)) == pytest.approx(clean, abs=1e-9)
    assert unwrapped(clean.astype(float)).tolist() == clean.tolist()


@pytest.mark.parametrize(
    "angles", [np.arange(360, -1, -5), np.arange(0, -361, -5), [0, 120, 240], np.r_[0:71:5, 110:251:5, 290:360:5]]
)
def test_usual_ranges_stay_as_they_are(angles):
    assert unwrapped(np.array(angles, float)).tolist() == list(angles)

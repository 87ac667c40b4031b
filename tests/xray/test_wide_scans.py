import numpy as np
import pytest
from support.scans import FULL_TURN, HALF_TURN, ring_means, rms, rock, volume_of

from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.reconstruct.aligned import aligned_rows


def whole_volume(radius, width, angles, rows=4, **beamline):
    """The middle `width` of the volume from a detector that sees all of the specimen."""
    series, truth, _ = rock(radius, (rows, 2 * radius + 40), angles, **beamline)
    first = (series.view_shape[1] - width) // 2
    return volume_of(series, truth)[first : first + width, :, first : first + width]


@pytest.mark.parametrize(("centre", "angles"), [(48, FULL_TURN), (-48, np.linspace(0, 360, 182))])
def test_an_offset_scan_gives_the_doubled_width_with_no_seam(centre, angles):
    series, truth, _ = rock(100, (4, 128), angles, centre=centre, counts=1e6)
    volume, wanted = volume_of(series, truth), whole_volume(100, 224, angles, counts=1e6)
    assert volume.shape == (224, 4, 224)
    assert abs(ring_means(volume - wanted, np.arange(2, 110, 2))).max() < 0.02 * 0.45 / 100
    assert np.corrcoef(volume.ravel(), wanted.ravel())[0, 1] > 0.9


def test_offset_can_be_switched_off_and_forced():
    far, near = (rock(60, (4, 128), FULL_TURN, centre=centre)[:2] for centre in (48, 10))
    assert volume_of(*far, offset=False).shape[2] == volume_of(*near).shape[2] == 128
    assert volume_of(*near, offset=True).shape[2] == 148


def test_the_halves_of_an_offset_scan_share_no_view():
    series, truth, _ = rock(100, (4, 128), np.arange(0, 360, 4.0), centre=48)
    changed = series.data.copy()
    changed[1::2, :, 30:50] *= 0.9
    even, same = (
        aligned_rows(PreparedSeries(series.replace(data=data)), truth, truth.included[::2], 1, halves=True)
        for data in (series.data, changed)
    )
    assert np.nanmax(abs(even - same)) < 0.02


@pytest.mark.parametrize("method", ["wbp", "sart"])
@pytest.mark.parametrize("radius", [80, 128])
def test_an_interior_scan_has_no_rim_and_no_cupping(radius, method):
    series, truth, _ = rock(radius, (32, 128), HALF_TURN, counts=1e6)
    error = volume_of(series, truth, {"method": method, "iterations": 3}) - whole_volume(
        radius, 128, HALF_TURN, 32, counts=1e6
    )
    means = ring_means(error, np.arange(0, 64, 7)) / (0.45 / radius)
    assert np.ptp(means) < 0.05
    assert abs(means).max() < 0.15


def test_the_diameter_fixes_the_level_of_an_interior_scan():
    series, truth, _ = rock(192, (4, 128), HALF_TURN, counts=1e6)
    error = volume_of(series, truth, diameter=384) - whole_volume(192, 128, HALF_TURN, counts=1e6)
    assert rms(error) < 0.06 * 0.45 / 192

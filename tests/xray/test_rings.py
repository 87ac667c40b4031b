import numpy as np
import pytest
import tifffile
from support.scans import ring_means, rms, rock, volume_of
from support.shared import shared_path
from support.truth import simulated

import tiltwright
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.rings import find_rings
from tiltwright.prepare.settings import PreparationSettings


def found_in(series, mode="auto"):
    return find_rings(series, series.view, mode, Progress())


@pytest.mark.parametrize("jitter", [0, 2])
def test_most_of_the_mark_of_rings_goes(jitter):
    (ringed, truth, _), (clean, _, _) = (
        rock(100, (16, 256), centre=3.3, jitter=jitter, rings=rings) for rings in (0.02, 0)
    )
    wanted = volume_of(clean, truth, rings="off")
    assert rms(volume_of(ringed, truth) - wanted) < 0.3 * rms(volume_of(ringed, truth, rings="off") - wanted)


@pytest.mark.parametrize("wall", [2, 5])
def test_the_wall_of_a_capillary_on_the_axis_survives(wall):
    (ringed, truth, _), (clean, _, _) = (rock(40, centre=-4.6, wall=wall, rings=rings) for rings in (0.02, 0))
    kept, wanted = (ring_means(volume_of(each, truth), [44, 44 + wall]) for each in (ringed, clean))
    assert kept == pytest.approx(wanted, rel=0.05)


@pytest.mark.parametrize("wall", [0, 3])
@pytest.mark.parametrize("counts", [300, 1e4, 1e8])
def test_auto_leaves_a_scan_without_rings_untouched(wall, counts):
    series = rock(40, centre=2.2, wall=wall, counts=counts)[0]
    auto, off = (PreparedSeries(series, PreparationSettings(rings=mode)).stack(1) for mode in ("auto", "off"))
    assert np.array_equal(auto, off)


def test_auto_leaves_a_tilt_series_alone_and_on_does_not():
    series = simulated("section").series
    stripes = 1 + 0.05 * np.random.default_rng(100).normal(size=series.view_shape[1])
    striped = series.replace(data=series.data * stripes)
    assert found_in(striped) is None
    assert np.corrcoef(found_in(striped, "on").pattern.mean(axis=0), stripes)[0, 1] > 0.8


def test_one_bad_column_is_enough_for_auto():
    series = rock(centre=3.3)[0]
    gains = np.ones(128, np.float32)
    gains[40] = 0.9
    clean, mended = (PreparedSeries(series.replace(data=series.data * each)).stack(1) for each in (1, gains))
    assert abs((mended - clean)[..., 40].mean()) < 0.025


def test_too_few_views_are_refused_by_name():
    with pytest.raises(tiltwright.TiltwrightError, match="takes 12 views"):
        found_in(rock(angles=np.arange(0, 180, 20))[0], "on")


def test_the_erratic_columns_of_the_neutron_scan_are_found():
    sinogram = tifffile.imread(shared_path("data/neutron/sinogram.tif"))
    rings = found_in(tiltwright.TiltSeries(sinogram[:, None], np.linspace(0, 360, 459)))
    assert np.array_equal(rings.erratic[0], (sinogram == 0).any(axis=0))

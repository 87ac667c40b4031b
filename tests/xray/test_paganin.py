import mrcfile
import numpy as np
import pytest
from support.scans import rms, rock, volume_of

import tiltwright
from tiltwright.prepare.paganin import Paganin
from tiltwright.prepare.settings import PreparationSettings

SERIES, TRUTH, _ = rock(shape=(16, 128), delta_beta=20, counts=1e6)
WANTED = volume_of(rock(shape=(16, 128), counts=1e6)[0], TRUTH)


def error_at(ratio):
    return rms(volume_of(SERIES, TRUTH, paganin=True, delta_beta=ratio) - WANTED)


def test_the_true_ratio_undoes_fresnel_diffraction_best():
    assert error_at(20) < 0.3 * rms(volume_of(SERIES, TRUTH) - WANTED)
    assert error_at(20) < min(error_at(10), error_at(40))


def test_the_settings_win_over_the_file():
    halved = Paganin.of(SERIES, PreparationSettings(distance=2 * SERIES.distance, delta_beta=50))
    assert np.allclose(halved.response, Paganin.of(SERIES, PreparationSettings(delta_beta=100)).response)


def test_what_is_missing_is_named():
    with pytest.raises(tiltwright.TiltwrightError, match=r"prepare.energy.* and the pixel size"):
        volume_of(SERIES.replace(energy=None, pixel_size=None), TRUTH, paganin=True)


def test_an_export_holds_the_same_corrections(tmp_path):
    project = tiltwright.align_series(SERIES, "none", start=TRUTH, preparation={"paganin": True, "delta_beta": 40})
    with pytest.warns(UserWarning, match="copy"):
        files = tiltwright.export_project(project, tmp_path, "imod")
    view = mrcfile.read(next(file for file in files if file.name.endswith("_raw.mrc")))[0]
    fringed = (SERIES.data[0] - SERIES.dark) / (SERIES.flat - SERIES.dark)
    assert view.max() < 1.01 < 1.02 < fringed.max()

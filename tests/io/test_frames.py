import numpy as np
import pytest
import tifffile
from support.files import write_hdf5

from tiltwright.io.frames import averaged
from tiltwright.io.reading import open_series
from tiltwright.model.progress import Progress
from tiltwright.prepare.corrections import Corrections
from tiltwright.prepare.settings import PreparationSettings

Y, X = np.indices((24, 80))
BEAM = 8000 * np.exp(-(((X - 30) / 120) ** 2))
SHADOW = np.where(abs(X - 40) < 12, 0.6, 1)


def counts(means, offset=100):
    rng = np.random.default_rng(0)
    return (rng.poisson(means) + rng.normal(offset, 0.02 * offset, np.shape(means)).round()).astype(np.uint16)


def lit(*shares):
    return np.array([share * BEAM for share in shares])


@pytest.mark.parametrize("shares", [[1, 1, 1] + [0] * 7, [0] * 9 + [0.01], [1] * 6 + [0] * 4, [0.5, 0]])
def test_darks_that_saw_light_are_left_out_and_named(shares):
    average = averaged(counts(lit(*shares)), "dark")
    assert average.mean.mean() == pytest.approx(100, abs=0.2)
    assert average.notes[0].endswith(", ".join(f"frame {place + 1}" for place in np.flatnonzero(shares)) + ".")


@pytest.mark.parametrize("odd", [0, 0.5, 2, SHADOW])
def test_a_flat_with_no_beam_another_exposure_or_the_specimen_is_left_out(odd):
    average = averaged(counts(lit(1, 1, odd, 1, 1)), "flat")
    assert np.mean(average.mean - 100) == pytest.approx(BEAM.mean(), rel=1e-3)
    assert average.notes == ("Left out 1 of the 5 flats, which differ from the others: frame 3.",)


def test_noise_stray_rays_and_a_fading_beam_cost_no_frame():
    darks = counts(lit(*[0] * 10))
    darks[4, 3, 3] = 60000
    for frames, kind in [
        (darks, "dark"),
        (counts(lit(*[2e-6] * 10), 0), "dark"),
        (counts(lit(*[3e-4] * 10), 0), "flat"),
    ]:
        assert not averaged(frames, kind).notes
    assert not averaged(counts(lit(*[1] * 6, *[0.85] * 4)), "flat").notes
    timed = averaged(counts(lit(*[1] * 6, *[0.6] * 3)), "flat", times=np.repeat([0, 9], [6, 3]))
    assert not timed.notes and [each.time for each in timed.sets] == [0, 9]


def transmission(series, **settings):
    corrections = Corrections.of(series, PreparationSettings(hot_pixels=False, **settings), Progress())
    return corrections.view(0).pixels.mean(), corrections.steps[0].note


def test_an_nxtomo_scan_names_its_lit_darks_and_the_exposure_of_its_flats(tmp_path):
    detector = {"data": counts(lit(1, 0, 0, 0, 0.5, 0.5, 0.4, 0.4, 0.4)), "image_key": [2, 2, 2, 2, 1, 1, 0, 0, 0]}
    detector |= {"count_time": [1, 1, 1, 1, 0.5, 0.5, 1, 1, 1]}
    datasets = {f"entry/instrument/detector/{name}": value for name, value in detector.items()}
    series = open_series(write_hdf5(tmp_path / "a.nx", datasets | {"entry/definition": "NXtomo"}))
    assert "1 of the 4 darks" in series.notices[0] and "flat_scale to 2." in series.notices[1]
    assert transmission(series, flat_scale=2) == (pytest.approx(0.4, abs=0.002), "Scaled the flats by 2.")


def write_files(folder, pattern, frames):
    folder.mkdir(parents=True, exist_ok=True)
    for number, frame in enumerate(frames):
        tifffile.imwrite(folder / pattern.format(number), frame)


def test_separate_darks_are_named_by_their_files(tmp_path):
    write_files(tmp_path / "d", "{}.tif", counts(lit(0, 1, 0, 0)))
    tifffile.imwrite(tmp_path / "ts.tif", counts(lit(*[0.4] * 5)))
    tifffile.imwrite(tmp_path / "f.tif", counts(lit(1, 1, 1, 0, 1)))
    share, note = transmission(open_series(tmp_path / "ts.tif"), flats="f.tif", darks="d")
    assert share == pytest.approx(0.4, abs=0.002) and "frame 4 of f.tif" in note and ": 1.tif" in note

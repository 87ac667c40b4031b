import json
import shutil

import h5py
import numpy as np
import pytest
import tifffile
from support.scans import rms, rock, volume_of

import tiltwright
from tiltwright.cli.app import main
from tiltwright.model.progress import Progress
from tiltwright.prepare.corrections import Corrections
from tiltwright.prepare.settings import PreparationSettings

SERIES, TRUTH, PILLAR = rock(24, (4, 64), np.arange(0, 180, 3.0), centre=1.5, drift=0.2, counts=1e7)
PASSED = np.exp(-np.array([PILLAR.project(TRUTH, index, (4, 64)) for index in range(60)]))
FLATS = [flat.image for flat in SERIES.timed_flats]


def error_of(series, **settings):
    corrections = Corrections.of(series, PreparationSettings(rings="off", hot_pixels=False, **settings), Progress())
    return max(abs(corrections.view(index).pixels - PASSED[index]).max() for index in range(60))


@pytest.fixture
def folder(tmp_path):
    """The scan as a TIFF stack, with its flats as a file, a folder and loose files."""
    scan = tmp_path / "scan"
    (scan / "during").mkdir(parents=True)
    tifffile.imwrite(scan / "rock.tif", SERIES.data, photometric="minisblack")
    np.savetxt(scan / "rock.rawtlt", SERIES.angles)
    tifffile.imwrite(scan / "before.tif", FLATS[0])
    for index, share in enumerate((0.9, 1.1)):
        tifffile.imwrite(scan / f"during/{index}.tif", FLATS[1] * np.float32(share))
        tifffile.imwrite(scan / f"after_{index}.tif", FLATS[2] * np.float32(share))
    tifffile.imwrite(scan / "dark.tif", SERIES.dark)
    return scan


def test_nxtomo_gives_its_flats_in_time_and_its_energy_and_distance(tmp_path):
    frames = [[SERIES.dark], [FLATS[0]] * 2, SERIES.data[:30], [FLATS[1]], SERIES.data[30:], [FLATS[2]]]
    keys = np.repeat([2, 1, 0, 1, 0, 1], [len(each) for each in frames])
    with h5py.File(tmp_path / "scan.nx", "w") as file:
        file["entry/definition"] = "NXtomo"
        file["entry/instrument/detector/data"] = np.concatenate(frames)
        file["entry/instrument/detector/image_key"] = keys
        for name, value, unit in (("beam/incident_energy", 19000, "eV"), ("detector/distance", 0.05, "m")):
            file.create_dataset(f"entry/instrument/{name}", data=value).attrs["units"] = unit
    series = tiltwright.open_series(tmp_path / "scan.nx")
    assert (series.energy, series.distance) == pytest.approx((19, 50))
    assert error_of(series) < 0.003 < 0.05 < error_of(series, beam_drift=False)


def test_data_exchange_times_its_flats_by_their_angles(tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        named = {"data": SERIES.data, "data_white": FLATS, "data_dark": [SERIES.dark], "theta": SERIES.angles}
        for name, value in {**named, "theta_white": [0, 90, 180]}.items():
            file[f"exchange/{name}"] = value
    assert error_of(tiltwright.open_series(tmp_path / "scan.h5")) < 0.005


def test_flats_come_from_files_folders_and_patterns(folder):
    series = tiltwright.open_series(folder / "rock.tif")
    assert error_of(series, flats="before.tif, during, after_*.tif", darks="dark.tif") < 0.003


def test_a_project_keeps_its_separate_flats_when_it_moves_and_never_writes_over_them(folder, monkeypatch):
    monkeypatch.chdir(folder.parent)
    flats = "--flats scan/before.tif --flats scan/after_*.tif --darks scan/dark.tif"
    assert main(f"align scan/rock.tif {flats} --out scan/out".split()) == 0
    project = tiltwright.load_project(shutil.move(folder, "moved") + "/out/rock.tiltwright.json")
    wanted = volume_of(SERIES, TRUTH)
    assert rms(tiltwright.reconstruct_volume(project) - wanted) < 0.03 * rms(wanted)
    with pytest.raises(tiltwright.TiltwrightError, match="before"):
        tiltwright.reconstruct_volume(project, "moved/before.tif")


@pytest.mark.parametrize(
    ("image", "cause"), [(None, "there is no"), (np.ones((5, 64)), "same binning"), (np.zeros((4, 64)), "zero")]
)
def test_bad_flats_are_refused_with_the_cause(folder, image, cause):
    if image is not None:
        tifffile.imwrite(folder / "bad.tif", image.astype(np.float32))
    with pytest.raises(tiltwright.TiltwrightError, match=cause):
        error_of(tiltwright.open_series(folder / "rock.tif"), flats="bad.tif")


def test_a_project_from_before_these_corrections_has_them_off(folder):
    path = folder / "old.tiltwright.json"
    tiltwright.save_project(tiltwright.align_series(tiltwright.open_series(folder / "rock.tif")), path)
    assert tiltwright.load_project(path).preparation.rings == "auto"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"preparation": {"hot_pixels": True}}))
    old = tiltwright.load_project(path).preparation
    assert (old.rings, old.beam_drift, old.offset, old.interior) == ("off", False, False, False)

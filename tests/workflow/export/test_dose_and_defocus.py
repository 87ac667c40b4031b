import mrcfile
import numpy as np
import pytest
from support.handover import ANGLES, PIXEL, cryo_project
from support.shared import shared_path

import tiltwright
from tiltwright.cli.app import main
from tiltwright.io.handover.defocus import find_defocus
from tiltwright.io.handover.dose import find_doses
from tiltwright.io.mdoc import read_mdoc
from tiltwright.io.reading import browse_series
from tiltwright.model.ctf import Optics
from tiltwright.model.dose import DoseSettings
from tiltwright.model.errors import InputError
from tiltwright.reconstruct.dose_weights import dose_weighted
from tiltwright.reconstruct.settings import VolumeSettings
from tiltwright.workflow.volume.dose_weighting import dose_weighting

ASCENDING = np.argsort(ANGLES)
NONE_EXCLUDED = np.zeros(21, bool)
DEFOCI = 30000 + 100 * ANGLES


@pytest.mark.parametrize(
    ("entries", "given", "expected"),
    [
        (lambda z: f"ExposureDose = 9\nPriorRecordDose = {0.5 + 2 * z}", None, 0.5 + 2 * ASCENDING),
        (lambda z: f"ExposureDose = 3\nPriorRecordDose = 0\nTimeStamp = {99 - z}", None, 3 * (20 - ASCENDING)),
        (
            lambda z: f"ExposureDose = 0\nDateTime = 0{z % 7 + 1}-{['Jan', 'Feb', 'Apr'][z // 7]}-2024 9:00:00",
            2,
            2 * ASCENDING,
        ),
    ],
)
def test_doses_follow_the_time_of_exposure_though_the_stack_was_sorted(tmp_path, entries, given, expected):
    doses = find_doses(cryo_project(tmp_path, order=ASCENDING, mdoc=entries).series, DoseSettings(given))
    assert doses.before == pytest.approx(expected) and not doses.doubts


def test_views_that_were_removed_from_the_stack_still_count(tmp_path):
    series = cryo_project(tmp_path, order=ASCENDING[2:]).series
    assert find_doses(series, DoseSettings()).before == pytest.approx(3 * ASCENDING[2:])


def test_a_dose_of_zero_is_unknown_and_an_order_that_nothing_records_is_doubted(tmp_path):
    series = cryo_project(tmp_path, mdoc=lambda z: "ExposureDose = 0").series
    assert find_doses(series, DoseSettings()) is None
    assert not find_doses(series, DoseSettings(3)).doubts  # its views have not been sorted
    series = cryo_project(tmp_path, "sorted", order=ASCENDING, mdoc=None).series
    assert "Nothing records when" in find_doses(series, DoseSettings(3)).doubts[0]


def test_a_list_gives_the_dose_before_each_view(tmp_path):
    series, settings = cryo_project(tmp_path).series, DoseSettings(dose_file=str(tmp_path / "{name}.dose"))
    (tmp_path / "ts.dose").write_text(
        "tilt;dose (e/Å²)\n" + "".join(f"{ANGLES[z]:g};{z},5\n" for z in range(21)), "utf-8"
    )
    assert find_doses(series, settings).before == pytest.approx(np.arange(21) + 0.5)
    for text, cause in (("3.0\n3.1\n3.2\n" * 7, "no dose that adds up"), ("0\n3\n", "2 doses but ts has 21")):
        (tmp_path / "ts.dose").write_text(text)
        with pytest.raises(InputError, match=cause):
            find_doses(series, settings)


@pytest.mark.parametrize(
    ("name", "first", "given"), [("017", 134.379, None), ("tomo5", 0, None), ("serialem_dose_symmetric", 0, 3)]
)
def test_real_mdocs(name, first, given):
    file = shared_path(f"data/formats/mdoc/{name}.mdoc")
    angles = read_mdoc(file).angles
    doses = find_doses(
        tiltwright.TiltSeries(np.zeros((len(angles), 16, 16)), angles, files=(file,)), DoseSettings(given)
    )
    assert doses.before[0] == first and not doses.doubts
    assert abs(angles[doses.before.argmin()]) < 10 < 39 < abs(angles[doses.before.argmax()])


def ctffind_rows(views, tail):
    return "".join(
        f"{row + 1:.6f} {DEFOCI[z]} {DEFOCI[z] - 500} 40 {np.pi / 2} 0.1 {tail}\n" for row, z in enumerate(views)
    )


def imod_rows(views):
    rows = (
        f"{row} {row} {ANGLES[z]} {ANGLES[z]} {DEFOCI[z] / 10} {DEFOCI[z] / 10 - 50} 40 90"
        for row, z in enumerate(views, 1)
    )
    return "5 0 0. 0. 0. 3\n" + "\n".join(rows)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("ts_ctffind.txt", ctffind_rows(range(21), "7.5")),
        ("ts_ctffind.txt", ctffind_rows(range(21), "7.5 85 0 900")),
        ("ts_CTF.txt", ctffind_rows(range(21), "7.5 -1")),
        ("ts_ctf.txt", ctffind_rows(ASCENDING, "10.0")),
        ("ts.defocus", imod_rows(range(21))),
        ("ts.defocus", imod_rows(ASCENDING)),
    ],
    ids=["ctffind4", "ctffind5", "aretomo3", "aretomo2", "imod", "imod-sorted"],
)
def test_each_programs_fit_reaches_the_right_view(tmp_path, name, text):
    series = cryo_project(tmp_path).series
    (tmp_path / name).write_text(text)
    found = find_defocus(series, NONE_EXCLUDED, None, None)
    assert found.u == pytest.approx(DEFOCI) and found.v == pytest.approx(DEFOCI - 500)
    assert found.angles == pytest.approx(40) and found.phases == pytest.approx(90)


def test_aretomo3s_file_for_imod_shows_that_it_sorted_the_views_and_has_the_larger_defocus_second(tmp_path):
    series, tilts = cryo_project(tmp_path).series, ANGLES + 7  # with its tilt offset
    rows = (
        f"{i} {i} {tilts[z]} {tilts[z]} {DEFOCI[z] / 10 - 50} {DEFOCI[z] / 10} 40" for i, z in enumerate(ASCENDING, 1)
    )
    (tmp_path / "ts_CTF_Imod.txt").write_text("1  0  0.0  0.0  0.0  3\n" + "\n".join(rows))
    (tmp_path / "ts_CTF.txt").write_text(ctffind_rows(ASCENDING, "7.5 1"))
    for name in ("ts_CTF.txt", "ts_CTF_Imod.txt"):
        found = find_defocus(series, NONE_EXCLUDED, None, str(tmp_path / name))
        assert (found.u, found.v, found.angles) == (
            pytest.approx(DEFOCI),
            pytest.approx(DEFOCI - 500),
            pytest.approx(40),
        )


def test_ctffinds_optics_and_imods_ranges(tmp_path):
    series, fit, ranges = cryo_project(tmp_path, order=ASCENDING).series, tmp_path / "a.txt", tmp_path / "a.defocus"
    optics = "# acceleration\xa0voltage: 120.0 keV ; spherical aberration: 0.01 mm ; amplitude contrast: 0.10\n"
    fit.write_text(optics + ctffind_rows(range(21), "7.5"), "utf-8")
    found = find_defocus(series, NONE_EXCLUDED, None, str(fit))
    assert found.optics == Optics(120, 0.01, 0.1)
    fit.write_text(ctffind_rows(range(20), "7.5"))
    with pytest.raises(InputError, match="20 rows but ts has 21"):
        find_defocus(series, NONE_EXCLUDED, None, str(fit))

    ranges.write_text("1 10 -60 -6 3000 2\n11 20 0 54 4000\n")
    assert find_defocus(series, np.arange(21) == 20, None, str(ranges)).u[:20].tolist() == [3e4] * 10 + [4e4] * 10
    with pytest.raises(InputError, match="no underfocus for views 21 "):
        find_defocus(series, NONE_EXCLUDED, None, str(ranges))


@pytest.mark.parametrize(("voltage", "critical"), [(300, 14.138), (200, 11.310)])
def test_a_wave_of_ten_angstroms_falls_to_1_over_e_at_twice_its_critical_exposure(voltage, critical):
    wave = np.tile(np.cos(2 * np.pi * (np.arange(40, dtype=np.float32) + 0.5) * 2.5 / 10), (31, 1))
    for view in (wave, wave.T):
        assert dose_weighted(5 + view, 2 * critical, 2.5, voltage) == pytest.approx(5 + view / np.e, abs=1e-3)


@pytest.mark.parametrize("binning", [1, 2])
def test_known_doses_weight_the_volume_unless_that_is_switched_off(tmp_path, binning):
    project = cryo_project(tmp_path)
    views = [dose_weighted(project.series.view(z), 3 * z, PIXEL, 200) for z in range(21)]
    by_hand = tiltwright.Project(tiltwright.TiltSeries(np.array(views), ANGLES), project.history, 1)
    weighted, plain, expected = (
        tiltwright.reconstruct_volume(each, settings={"binning": binning, "dose_weighting": switch})
        for each, switch in ((project, None), (project, False), (by_hand, None))
    )
    assert (weighted - expected).std() < 0.2 * (plain - expected).std()


def test_weighting_is_refused_only_where_it_was_asked_for(tmp_path):
    resin = cryo_project(tmp_path, mdoc=lambda z: "ExposureDose = 200").series
    weigh, (note,) = dose_weighting(resin, VolumeSettings())
    assert weigh is None and "4000 e/Å², too much for a frozen specimen" in note
    assert dose_weighting(resin, VolumeSettings(dose_weighting=True))[0] is not None
    (tmp_path / "ts.mrc.mdoc").unlink()
    assert "ts.mrc.mdoc is no longer there" in dose_weighting(resin.replace(doses=None), VolumeSettings())[1][0]
    unknown = cryo_project(tmp_path, "bare", mdoc=None).series
    assert dose_weighting(unknown, VolumeSettings()) == (None, ())
    with pytest.raises(InputError, match="No file gives the doses of bare"):
        dose_weighting(unknown, VolumeSettings(dose_weighting=True))


def test_half_volumes_share_a_box_and_no_view(tmp_path):
    project, file = cryo_project(tmp_path), tmp_path / "ts.tiltwright.json"
    tiltwright.save_project(project, file)
    assert main(["reconstruct", str(file), "--out", str(tmp_path / "v.mrc"), "--halves", "--thickness", "20"]) == 0
    whole, even, odd = (mrcfile.read(tmp_path / f"v{half}.mrc") for half in ("", "_even", "_odd"))
    for half, others in ((even, project.alignment.included[1::2]), (odd, project.alignment.included[::2])):
        alone = tiltwright.align_series(project, "none", start=project.alignment.excluding(others))
        np.testing.assert_allclose(half, tiltwright.reconstruct_volume(alone, settings={"thickness": 20}), atol=1e-5)
    assert np.corrcoef((even + odd).ravel(), whole.ravel())[0, 1] > 0.98


@pytest.mark.parametrize("opener", [tiltwright.open_series, browse_series])
def test_the_order_of_exposure_and_the_doses_are_kept_with_a_sorted_stack(tmp_path, opener):
    series = opener(cryo_project(tmp_path, order=ASCENDING).series.path)
    assert series.exposure_order.tolist() == ASCENDING.tolist()
    assert series.doses == pytest.approx(3 * ASCENDING)

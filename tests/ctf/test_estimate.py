from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support.rings import ice
from support.shared import shared_path

import tiltwright
from tiltwright.cli import main
from tiltwright.ctf.estimate import NoRingsError, estimate_ctf, fit_spectra
from tiltwright.ctf.focus import Measured
from tiltwright.ctf.settings import CtfSettings
from tiltwright.ctf.spectra import PolarGrid, Spectra
from tiltwright.model.alignment import Alignment
from tiltwright.model.ctf import Optics
from tiltwright.model.progress import Progress
from tiltwright.workflow.ctf import ctf_facts, ctf_notes, ring_curves, ring_pretilt, with_ctf
from tiltwright.workflow.project.history import Step


@cache
def measured(hand):
    return with_ctf(ice(hand)[0], CtfSettings(), Progress())


@pytest.mark.parametrize("hand", [-1, 1])
def test_the_defoci_the_astigmatism_and_the_slope_are_found(hand):
    project, ctf = measured(hand), measured(hand).ctf
    assert ctf.defoci == pytest.approx(ice(hand)[1], abs=100)
    assert (ctf.u - ctf.v) / 2 == pytest.approx(500, abs=50)
    assert ctf.angles == pytest.approx(120, abs=3)
    assert (ctf.hand(project.alignment), ring_pretilt(project)) == (hand, pytest.approx(9, abs=2))
    assert ctf.hand(project.alignment.with_negated_tilts()) == -hand
    assert any("mirror image" in note for note in ctf_notes(project)) == (hand == 1)
    assert not ctf.fit.doubtful.any() and (ctf.fit.limits < 9).all()
    assert np.corrcoef(*ring_curves(ctf, 5)[1:])[0, 1] > 0.8


def test_a_phase_shift_is_fitted_if_asked_for():
    project, defoci = ice(phase=70.0)
    ctf = with_ctf(project, CtfSettings(phase_shift=True), Progress()).ctf
    assert ctf.phases == pytest.approx(70, abs=6)
    assert ctf.defoci == pytest.approx(defoci, abs=200)


def test_views_without_rings_are_marked_and_lean_on_the_others():
    project, defoci = ice()
    views = np.array(project.series.data)
    views[1], views[2], views[3, :40] = np.random.default_rng(1).normal(size=views.shape[1:]), 7, np.nan
    project = replace(project, series=project.series.replace(data=views))
    project = with_ctf(project.with_step(Step("manual", project.alignment.excluding([6]))), CtfSettings(), Progress())
    assert project.ctf.defoci[[0, 3, 4, 5]] == pytest.approx(defoci[[0, 3, 4, 5]], abs=100)
    assert project.ctf.defoci[1:3] == pytest.approx(np.median(defoci), abs=5000)
    assert np.isnan(project.ctf.defoci[6]) and ring_curves(project.ctf, 6) is None
    assert ctf_facts(project)["Doubtful views"] == "2 (no. 2-3)"


@pytest.mark.parametrize("kind", ["noise", "lattice", "blank"])
def test_no_rings_are_invented(kind):
    project, _ = ice()
    views = np.random.default_rng(2).normal(size=project.series.data.shape) * (kind != "blank")
    if kind == "lattice":
        views += 0.5 * (np.arange(750) % 23 < 3)[None] + 0.5 * (np.add.outer(np.arange(500), np.arange(750)) % 31 < 3)
    with pytest.raises(NoRingsError, match="no Thon rings"):
        with_ctf(replace(project, series=project.series.replace(data=views)), CtfSettings(), Progress())


def test_real_views_at_10_angstroms_show_no_rings():
    series = tiltwright.open_series(shared_path("data/mycoplasma/gold.mrc"), axis=-4.3)
    with pytest.raises(NoRingsError, match="finer pixels"):
        estimate_ctf(series, series.unaligned(), Optics(), CtfSettings(), Progress())


def test_real_spectra_give_what_ctffind_found():
    data = np.load(shared_path("data/thon-rings/spectra.npz"))
    grid, optics = PolarGrid(512, 1.4), Optics(200, 1.4, 0.1)
    for amplitudes, (u, v, angle) in zip(data["spectra"][::3], data["ctffind"][::3], strict=True):
        power = grid.binned(np.fft.ifftshift(amplitudes.astype(float)) ** 2)
        spectra = Spectra.of_powers(grid, power[None, None], np.ones((1, 1)), np.zeros((1, 2)))
        ctf = fit_spectra(Measured(spectra, Alignment.unaligned([0.0]), optics), CtfSettings(), Progress())
        assert (ctf.u[0], ctf.v[0]) == pytest.approx((u, v), abs=50)
        assert ctf.angles[0] == pytest.approx(angle, abs=5)
        assert not ctf.fit.is_slope_clear


def test_python_warns_of_assumed_optics_and_needs_a_pixel_size():
    project, defoci = ice()
    with pytest.warns(UserWarning, match="Cs 2.7"):
        assert tiltwright.estimate_ctf(project, settings={"voltage": 300}).ctf.defoci == pytest.approx(defoci, abs=100)
    with pytest.raises(tiltwright.TiltwrightError, match="needs the pixel size"):
        tiltwright.estimate_ctf(replace(project, series=project.series.replace(pixel_size=None)))


def test_the_command_stores_the_fit_or_another_programs_and_plots_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    project, defoci = ice()
    tiltwright.save_project(project, "ice.tiltwright.json")
    assert main(["ctf", "ice.tiltwright.json"]) == 0
    assert tiltwright.load_project("ice.tiltwright.json").ctf.defoci == pytest.approx(defoci, abs=100)
    assert "Defocus hand:    -1" in capsys.readouterr().out
    assert Path("ice.ctf.html").read_text("utf-8").count("Plot: Rings of view") == 3

    before = Path("ice.tiltwright.json").read_bytes()
    assert main(["ctf", "ice.tiltwright.json", "--set", "ctf.min_defocus=70000"]) == 2
    assert "no Thon rings" in capsys.readouterr().err
    assert Path("ice.tiltwright.json").read_bytes() == before

    np.savetxt("fit.txt", [[view + 1, 21000 + view, 20000, 10, 0, 0.1, 7] for view in range(7)])
    assert main(["ctf", "ice.tiltwright.json", "--defocus-file", "fit.txt"]) == 0
    assert tiltwright.load_project("ice.tiltwright.json").ctf.u.tolist() == list(range(21000, 21007))
    assert "fit.txt" in Path("ice.ctf.html").read_text("utf-8")

"""Each program's own equation for the defocus, applied to what is exported for it."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import starfile
import tifffile
from support.files import project_of
from support.handover import ANGLES, EXCLUDED, PIXEL, cryo_project, taken

from tiltwright.io.handover.defocus import read_defocus
from tiltwright.io.reading import open_series
from tiltwright.model.ctf import Ctf, Optics, RingFit
from tiltwright.workflow.export import export_project
from tiltwright.workflow.export.warp import WarpSettings

ASCENDING = np.argsort(ANGLES)
USED = np.delete(np.arange(21), EXCLUDED)
DEFOCI = 30000 + 100 * ANGLES


def with_ctf(project, rise=1):
    """At positive tilts the defocus rises towards the right of the aligned views, or falls if `rise` is -1."""
    alignment, gaps = project.alignment, np.where(project.alignment.excluded, np.nan, 1)
    gradients = rise * PIXEL * np.tan(np.radians(ANGLES))[:, None] * alignment.cameras[:, :, 0] * gaps[:, None]
    fit = RingFit(gradients, 7 * gaps, gaps / 2, gaps < 0, np.ones(2), np.ones((21, 2)), True)
    ctf = Ctf((DEFOCI - 200) * gaps, (DEFOCI + 200) * gaps, 30 * gaps, 45 * gaps, Optics(200, 0.01, 0.1), fit=fit)
    return replace(project, ctf=ctf)


def at_origin(project):
    return DEFOCI + np.sum(project.ctf.fit.gradients * project.alignment.shifts, axis=1)


@pytest.mark.parametrize("rise", [1, -1])
def test_relion_gets_the_defoci_the_optics_and_the_hand(tmp_path, rise):
    project = with_ctf(cryo_project(tmp_path), rise)
    assert not any("hand" in each or "target" in each for each in export_project(project, tmp_path, "relion").warnings)
    general, views = starfile.read(tmp_path / "tomograms.star").iloc[0], starfile.read(tmp_path / "tilt_series/ts.star")
    assert (general.rlnVoltage, general.rlnSphericalAberration, general.rlnAmplitudeContrast) == (200, 0.01, 0.1)
    assert views.rlnDefocusU.to_numpy() == pytest.approx(at_origin(project)[project.alignment.included] - 200)
    assert set(zip(views.rlnDefocusAngle, views.rlnPhaseShift, strict=True)) == {(30, 45)}
    depth_on_the_right = -np.sin(np.radians(30))
    assert np.sign(general.rlnTomoHand * depth_on_the_right) == rise


@pytest.mark.parametrize("rise", [1, -1])
def test_imod_gets_a_defocus_file_and_is_told_which_way_the_slope_goes(tmp_path, rise):
    project = with_ctf(cryo_project(tmp_path), rise)
    export_project(project, tmp_path / "out", "imod")
    script = dict(line.partition(" ")[::2] for line in (tmp_path / "out/ctfcorrection.com").read_text().splitlines())
    assert (script["PixelSize"], script["Voltage"], script.get("InvertTiltAngles")) == (
        "0.25",
        "200",
        {-1: "1"}.get(rise),
    )
    rows = np.loadtxt(tmp_path / "out" / script["DefocusFile"], skiprows=1)
    assert rows[USED, 4] == pytest.approx(at_origin(project)[USED] / 10 - 20, abs=0.01) and np.isfinite(rows).all()
    back = read_defocus(tmp_path / "out/ts.defocus", project.series, project.alignment.excluded)
    assert back.v[USED] == pytest.approx(at_origin(project)[USED] + 200, abs=0.1)
    assert (set(back.angles), set(back.phases)) == ({30}, {45})


def test_the_astigmatism_of_a_file_that_imod_reads_upside_down_is_mirrored(tmp_path):
    tifffile.imwrite(tmp_path / "ts.tif", np.asarray(taken().series.data, np.float32))
    export_project(
        with_ctf(project_of(open_series(tmp_path / "ts.tif", ANGLES), taken().truth)), tmp_path / "o", "imod"
    )
    assert set(np.loadtxt(tmp_path / "o/ts.defocus", skiprows=1)[:, 6]) == {-30}


def test_aretomo_gets_a_row_for_every_view_with_the_larger_defocus_first(tmp_path):
    export_project(with_ctf(cryo_project(tmp_path)), tmp_path / "out", "aretomo")
    rows = np.loadtxt(tmp_path / "out/ts_CTF.txt")
    assert rows[:, 0].tolist() == list(range(1, 22)) and rows[:, 1].min() > 0
    expected = [[each + 200, each - 200, -60, np.pi / 4, 0.5, 7] for each in DEFOCI[USED]]
    assert rows[USED, 1:7] == pytest.approx(np.array(expected), abs=1e-3)


@pytest.mark.parametrize(("rise", "dont_invert"), [(1, False), (-1, False), (1, True)])
def test_warp_gets_grids_in_its_own_order_and_the_slope(tmp_path, rise, dont_invert):
    project = with_ctf(cryo_project(tmp_path), rise)
    export_project(project, tmp_path / "out", "warp", settings=WarpSettings(dont_invert=dont_invert))
    root, is_used = ElementTree.parse(tmp_path / "out/ts.xml").getroot(), np.isin(ASCENDING, USED)
    defoci, delta, angle, phase = (
        np.array([float(node.get("Value")) for node in root.find(f"GridCTF{ending}")])[is_used]
        for ending in ("", "DefocusDelta", "DefocusAngle", "Phase")
    )
    assert 1e4 * defoci == pytest.approx(at_origin(project)[ASCENDING][is_used], abs=0.1)
    assert (set(delta), set(angle), set(phase)) == ({-0.04}, {30}, {0.25})
    assert float(root.find("CTF/Param[@Name='Voltage']").get("Value")) == 200
    last_tilt = np.loadtxt(tmp_path / "out/ts/ts.tlt")[-1]  # of the view that is the highest here
    rise_in_warp = np.sin(np.radians(last_tilt)) * (-1 if root.get("AreAnglesInverted") == "True" else 1)
    assert np.sign(rise_in_warp) == rise


def test_a_view_that_came_back_after_the_fit_borrows_a_defocus_and_is_named(tmp_path):
    project = with_ctf(cryo_project(tmp_path))
    back = project.with_step(replace(project.step, alignment=project.alignment.excluding([3], False)))
    assert "Views 4 were not fitted" in export_project(back, tmp_path / "out", "aretomo").warnings[-1]
    assert abs(np.loadtxt(tmp_path / "out/ts_CTF.txt")[3, 1] - 200 - DEFOCI[3]) == 600

import re
import sys
from dataclasses import replace
from pathlib import Path
from unittest.mock import MagicMock

import numpy as np
import pytest
from cryoet_alignment.io.warp.alignment import WarpAlignment, WarpAlignmentEntry
from support.handover import ANGLES, CHIRAL, EXCLUDED, PIXEL, SHAPES, assert_same_views, cryo_project, read_alignment

import tiltwright
from tiltwright.model.errors import InputError
from tiltwright.workflow.export import export_project
from tiltwright.workflow.export.warp import WarpSettings
from tiltwright.workflow.project.edits import with_exclusions

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ASCENDING = np.argsort(ANGLES)
IN_USE = ~np.isin(ASCENDING, EXCLUDED)


def read_folder(out):
    return [np.loadtxt(out / f"ts/ts{ending}") for ending in (".xf", ".tlt", "_cutviews0.rawtlt")]


@pytest.mark.parametrize("shape", SHAPES)
def test_lines_are_in_warps_order_and_sign(tmp_path, shape):
    project = cryo_project(tmp_path, shape=shape)
    assert f"--alignment_angpix {PIXEL}" in export_project(project, tmp_path, "warp").warnings[-1]
    xf, tilts, cut = read_folder(tmp_path)
    raw = project.alignment.project(CHIRAL)[:, ASCENDING[IN_USE]] - 0.5  # Warp's centres are at n / 2
    aligned = np.einsum("vij,pvj->pvi", xf[:, :4].reshape(-1, 2, 2), raw) + xf[:, 4:]
    x, y, z = CHIRAL.T[..., None] - 0.5
    assert abs(aligned[..., 0] - (x * np.cos(np.radians(tilts)) - z * np.sin(np.radians(tilts)))).max() < 0.01
    assert abs(aligned[..., 1] - y).max() < 0.01
    assert sorted(cut) == sorted(-ANGLES[EXCLUDED])


@pytest.mark.parametrize("shape", SHAPES)
def test_warpylib_projects_as_we_do_and_its_xml_comes_back(tmp_path, monkeypatch, shape):
    for unused in ("torch_projectors", "torch_subpixel_crop"):  # binaries that only reconstruction needs
        monkeypatch.setitem(sys.modules, unused, MagicMock())
    warpylib = pytest.importorskip("warpylib", reason="needs warpylib, which brings PyTorch")
    import torch

    project = cryo_project(tmp_path, shape=shape)
    export_project(project, tmp_path, "warp")
    theirs = warpylib.TiltSeries(n_tilts=len(ANGLES))
    theirs.angles = torch.tensor(-ANGLES[ASCENDING], dtype=torch.float32)
    theirs.use_tilt = torch.tensor(~np.isin(-ANGLES[ASCENDING], read_folder(tmp_path)[2]))
    theirs.image_dimensions_physical = PIXEL * torch.tensor(shape[::-1])
    theirs.volume_dimensions_physical = torch.full((3,), 200.0)
    theirs.import_alignments(str(tmp_path / "ts/ts.xf"), PIXEL, str(tmp_path / "ts/ts.tlt"))
    found = theirs.get_position_in_all_tilts_single(torch.tensor(PIXEL * (CHIRAL - 0.5) + 100, dtype=torch.float32))
    found = found.numpy()[..., :2] / PIXEL - (np.array(shape[::-1]) - 1) / 2
    assert abs(found - project.alignment.project(CHIRAL)[:, ASCENDING])[:, IN_USE].max() < 0.01

    theirs.save_meta(str(tmp_path / "ts.xml"))
    assert_same_views(tiltwright.import_alignment(project.series, tmp_path / "ts.xml").alignment, project.alignment)


def test_a_stack_of_ts_stack_keeps_its_order_and_signs(tmp_path):
    project = cryo_project(tmp_path / "tiltstack/ts", order=ASCENDING[::-1], mdoc=None)
    assert "mirror image" in export_project(project, tmp_path, "warp").warnings[0]
    descending = ANGLES[ASCENDING][IN_USE][::-1]
    assert read_folder(tmp_path)[1].tolist() == descending.tolist()
    export_project(project, tmp_path, "warp", settings=WarpSettings(from_ts_stack=False, dont_invert=True))
    assert read_folder(tmp_path)[1].tolist() == descending[::-1].tolist()


def test_views_that_are_brought_back_leave_the_list(tmp_path):
    project = cryo_project(tmp_path)
    for each in (project, with_exclusions(project, [], EXCLUDED)):
        export_project(each, tmp_path, "warp")
    assert (tmp_path / "ts/ts_cutviews0.rawtlt").read_text() == ""


def test_one_of_two_views_at_one_angle_cannot_be_excluded(tmp_path):
    project = cryo_project(tmp_path)
    twice = project.series.replace(angles=np.where(np.arange(21) == 3, 0.1, ANGLES))
    with pytest.raises(InputError, match="view 4 of ts is excluded and view 1"):
        export_project(replace(project, series=twice), tmp_path, "warp")


def write_xml(path, truth, more=""):
    """As Warp holds a series whose angles ts_import sorted and negated."""
    shifts = truth.project(np.full((1, 3), 0.5))[0] - 0.5  # from its centre of the view to that of the volume
    entries = [
        WarpAlignmentEntry(
            z_index=place,
            tilt_angle=-truth.tilts[view],
            tilt_axis_angle=truth.rotations[view],
            tilt_axis_offset_x=PIXEL * shifts[view, 0],
            tilt_axis_offset_y=PIXEL * shifts[view, 1],
        )
        for place, view in enumerate(ASCENDING)
    ]
    sizes = {"image_dimensions_physical": [56 * PIXEL, 48 * PIXEL], "volume_dimensions_physical": [99, 99, 99]}
    text = str(WarpAlignment(n_tilts=21, pixel_size_a=PIXEL, entries=entries, **sizes))
    more += "<UseTilt>" + "\n".join(map(str, IN_USE)) + "</UseTilt>"
    path.write_text(text.replace("</TiltSeries>", f"{more}</TiltSeries>"), encoding="utf-8-sig", newline="\r\n")
    return path


def test_the_images_show_which_view_is_which_and_the_hand_is_warps(tmp_path):
    project = cryo_project(tmp_path)
    file = write_xml(tmp_path / "ts.xml", project.alignment)
    assert_same_views(tiltwright.import_alignment(project.series, file).alignment, project.alignment)

    stacked = cryo_project(tmp_path / "warp", order=ASCENDING, mdoc=None)
    found = tiltwright.import_alignment(stacked.series.replace(angles=-ANGLES[ASCENDING]), file).alignment
    half_turn = np.array([-1, -1, 1])
    assert found.tilts == pytest.approx(-ANGLES[ASCENDING])
    assert abs(found.project(CHIRAL * half_turn) - stacked.alignment.project(CHIRAL)).max() < 0.01


def test_the_shift_of_a_whole_view_is_kept_from_the_grids_and_the_rest_is_costed(tmp_path):
    project = cryo_project(tmp_path)
    nodes = "".join(
        f'<Node X="{x}" Y="0" Z="{z}" Value="{PIXEL * (z + 3 * (-1) ** x)}"/>' for z in range(21) for x in (0, 1)
    )
    grid = f'<GridMovementX Width="2" Height="1" Depth="21">{nodes}</GridMovementX>'
    step = read_alignment(write_xml(tmp_path / "ts.xml", project.alignment, grid), project.series)
    assert (project.alignment.shifts - step.alignment.shifts)[ASCENDING, 0] == pytest.approx(np.arange(21), abs=1e-6)
    assert "3.00 px RMS" in step.notes[1]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("TiltSeries", "Movie", "not Warp's file of a tilt series"),
        ("</TiltSeries>", "", "cut short"),
        ("<AxisAngle>", "<AxisAngle>1\n", "21 angles but 22 values of AxisAngle"),
        ("<Angles>", "<Angles>NaN\n", "'NaN', which is no number"),
        ('"140, 120"', '"140, 70"', "is for views of"),
    ],
)
def test_a_bad_xml_is_refused_with_the_cause(tmp_path, old, new, cause):
    project = cryo_project(tmp_path)
    file = write_xml(tmp_path / "ts.xml", project.alignment)
    file.write_text(file.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(InputError, match=cause):
        read_alignment(file, project.series)


def after_importing(warnings, held):
    """Warp's angles and which views it uses, after the commands that an export gives. It now holds `held`."""
    held = held.copy()
    for folder in re.findall(r"--alignments (\S+)", warnings[-1]):
        file, tilts = Path(folder, "ts/ts_cutviews0.rawtlt"), np.loadtxt(f"{folder}/ts/ts.tlt")
        cut = np.array(file.read_text().split() if file.exists() else [], float)
        is_used = ~(abs(held[:, None] - cut) < 0.2).any(axis=1)
        assert len(np.loadtxt(f"{folder}/ts/ts.xf")) == is_used.sum()
        held[is_used] = tilts
    return held, is_used


@pytest.mark.parametrize("has_xml", [False, True])
def test_the_right_views_are_dropped_though_warps_angles_are_a_step_off(tmp_path, has_xml):
    project = cryo_project(tmp_path)
    file = write_xml(tmp_path / "held.xml", project.alignment.replace(tilts=ANGLES + 6))
    settings = WarpSettings(xml=str(file) if has_xml else None)
    warnings = export_project(project, tmp_path / "out", "warp", settings=settings).warnings
    angles, is_used = after_importing(warnings, -ANGLES[ASCENDING] - 6)
    assert is_used.tolist() == IN_USE.tolist()
    assert angles[IN_USE] == pytest.approx(-ANGLES[ASCENDING][IN_USE])


def test_a_stack_that_lacks_warps_unused_views_takes_its_xml_and_goes_back(tmp_path):
    file = write_xml(tmp_path / "ts.xml", cryo_project(tmp_path / "whole").alignment)
    stacked = cryo_project(tmp_path / "tiltstack/ts", order=ASCENDING[IN_USE], mdoc=None)
    project = tiltwright.import_alignment(stacked.series.replace(angles=-stacked.series.angles), file)
    assert abs(project.alignment.project(CHIRAL * [-1, -1, 1]) - stacked.alignment.project(CHIRAL)).max() < 0.01
    warnings = export_project(with_exclusions(project, [0], []), tmp_path / "out", "warp").warnings
    expected = IN_USE & (np.cumsum(IN_USE) > 1)
    assert after_importing(warnings, -ANGLES[ASCENDING])[1].tolist() == expected.tolist()

from dataclasses import replace

import mrcfile
import numpy as np
import pytest
import starfile
from cryoet_alignment.io.relion.alignment import RelionAlignment, projection_matrix
from support.files import project_of
from support.handover import ANGLES, CHIRAL, PIXEL, SHAPES, assert_same_views, cryo_project, read_alignment

import tiltwright
from tiltwright.cli.app import main
from tiltwright.cli.export import _with_order_asked
from tiltwright.model.errors import InputError
from tiltwright.reconstruct.settings import Placement
from tiltwright.workflow.export import export_project, missing_settings
from tiltwright.workflow.export.relion import RelionSettings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("shape", SHAPES)
def test_relions_matrices_put_each_voxel_on_our_pixel(tmp_path, monkeypatch, shape):
    project = cryo_project(tmp_path, shape=shape)
    export_project(project, tmp_path / "out", "relion", settings=RelionSettings(separate_views=False))
    monkeypatch.chdir(tmp_path / "out")
    read = RelionAlignment.from_file("tomograms.star")
    images = starfile.read("tilt_series/ts.star")["rlnMicrographName"]
    voxels = np.column_stack([CHIRAL + (np.array(read.volume_size_px) - 1) / 2, np.ones(len(CHIRAL))])
    pixels = project.alignment.project(CHIRAL) + (np.array(shape[::-1]) - 1) / 2
    assert len(read.entries) == 19
    for row, image in zip(read.entries, images, strict=True):
        number, stack = image.split("@")
        numbers = (row.x_tilt, row.y_tilt, row.z_rot, row.x_shift_angst, row.y_shift_angst)
        matrix = projection_matrix(*numbers, read.volume_size_px, shape[::-1], read.pixel_size_a)
        assert abs((voxels @ matrix.T)[:, :2] - pixels[:, int(number) - 1]).max() < 0.01
        np.testing.assert_array_equal(mrcfile.read(stack)[int(number) - 1], project.series.view(int(number) - 1))
        assert row.pre_exposure == 3 * (int(number) - 1)


def test_figures_come_from_the_mdoc_and_what_is_assumed_is_said(tmp_path):
    project = replace(cryo_project(tmp_path), placement=Placement(8, 5.0, 12.0, -6.0))
    warnings = " ".join(export_project(project, tmp_path, "relion").warnings)
    general = starfile.read(tmp_path / "tomograms.star").iloc[0]
    assert (general.rlnVoltage, general.rlnSphericalAberration, general.rlnAmplitudeContrast) == (200, 2.7, 0.07)
    assert general.rlnTomoSizeZ == 34  # 8 + 2 x 5 + 56 tan 12° + 48 tan 6°
    assert set(starfile.read(tmp_path / "tilt_series/ts.star").rlnDefocusU) == {35000}
    assert "assumed: Cs 2.7 mm, amplitude contrast 0.07." in warnings
    assert "only the target" in warnings and "relion.hand" in warnings


def test_unknown_figures_are_all_named_and_nothing_is_written(tmp_path):
    project = cryo_project(tmp_path, mdoc=None)
    project = replace(project, series=project.series.replace(pixel_size=None))
    with pytest.raises(InputError, match=r"relion\.pixel_size=.*relion\.dose=.*relion\.defocus="):
        export_project(project, tmp_path / "out", "relion")
    assert not any((tmp_path / "out").iterdir())
    export_project(project, tmp_path / "out", "relion", settings=RelionSettings(dose=2, defocus=2e4, pixel_size=7))
    with mrcfile.open(tmp_path / "out/tilt_series/ts.mrcs") as stack:
        assert stack.voxel_size.x == 7


def test_many_projects_share_one_table_and_later_exports_add_to_it(tmp_path, capsys):
    for name in ("007", "b c", "d"):
        tiltwright.save_project(cryo_project(tmp_path, name, mdoc=None), tmp_path / f"{name}.tiltwright.json")

    def export(names, *settings):
        files = [str(tmp_path / f"{name}.tiltwright.json") for name in names]
        options = [word for each in ("dose=3", "defocus=30000", *settings) for word in ("--set", f"relion.{each}")]
        return main(["export", *files, "--out", str(tmp_path / "out"), "--format", "relion", *options])

    assert export(["007", "b c"]) == 0
    assert capsys.readouterr().err.count("assumed: 300 kV") == 1
    assert export(["d", "b c"], "hand=1", "voltage=200") == 0
    table = starfile.read(tmp_path / "out/tomograms.star", parse_as_string=["rlnTomoName"])
    rows = table[["rlnTomoName", "rlnTomoHand", "rlnVoltage"]].to_numpy().tolist()
    assert rows == [["007", -1, 300], ["b_c", 1, 200], ["d", 1, 200]]
    assert all((tmp_path / "out" / file).is_file() for file in table.rlnTomoTiltSeriesStarFile)


def test_nothing_of_another_series_or_program_is_replaced(tmp_path):
    twins = [cryo_project(tmp_path / folder) for folder in "ab"]
    with pytest.raises(InputError, match="Two of the series would be written as ts"):
        export_project(twins, tmp_path, "relion")
    (tmp_path / "tomograms.star").write_text(theirs := "data_global\nloop_\n_rlnTomoName #1\nother\n")
    with pytest.raises(InputError, match="comes from another program"):
        export_project(twins[0], tmp_path, "relion")
    assert (tmp_path / "tomograms.star").read_text() == theirs


@pytest.mark.parametrize("shape", SHAPES)
def test_what_is_exported_comes_back_into_any_order_of_the_stack(tmp_path, shape):
    project = cryo_project(tmp_path, shape=shape)
    export_project([cryo_project(tmp_path, "other"), project], tmp_path / "out", "relion")
    ascending = cryo_project(tmp_path / "sorted", shape=shape, order=np.argsort(ANGLES))
    for each in (project, ascending):
        assert_same_views(tiltwright.import_alignment(each.series, tmp_path / "out").alignment, each.alignment)


def test_a_job_of_relions_own_is_read_for_a_binned_stack(tmp_path):
    """Its rows name one file a view, its paths start at the project, and a spreadsheet's habits do no harm."""
    project, job = cryo_project(tmp_path), tmp_path / "AlignTiltSeries/job005"
    export_project(project, tmp_path / "out", "relion")
    RelionAlignment.from_file(tmp_path / "out/tomograms.star").to_file(job / "aligned.star")
    text = (job / "aligned.star").read_text().replace("tilt_series/", "AlignTiltSeries/job005/tilt_series/")
    (job / "aligned.star").write_text(text, encoding="utf-16", newline="\r\n")
    binned = project.series.replace(data=np.asarray(project.series.data)[:, ::2, ::2], pixel_size=2 * PIXEL)
    step = read_alignment(job / "aligned.star", binned)
    assert_same_views(step.alignment.replace(shifts=2 * step.alignment.shifts), project.alignment)
    assert "shifts were scaled" in step.notes[1]

    alone = read_alignment(job / "tilt_series/ts.star", project.series).alignment
    assert_same_views(alone.recentred([-0.5, -0.5, -0.5]), project.alignment)


def test_files_that_do_not_fit_are_refused_with_the_cause(tmp_path):
    project = cryo_project(tmp_path)
    export_project([project, cryo_project(tmp_path, "b")], tmp_path, "relion")
    table, views = tmp_path / "tomograms.star", tmp_path / "tilt_series/ts.star"
    with pytest.raises(InputError, match="no series called c; it lists ts, b"):
        read_alignment(table, project.series.replace(name="c"))
    with pytest.raises(InputError, match="do not match"):
        read_alignment(table, project.series.replace(angles=ANGLES / 2))
    text = views.read_text()
    for damaged, cause in ((text.replace("ZRot", "Z"), "no column rlnTomoZRot"), (text.rstrip()[:-30], "Row 19 ")):
        views.write_text(damaged)
        with pytest.raises(InputError, match=cause):
            read_alignment(table, project.series)
    views.unlink()
    with pytest.raises(InputError, match=r"tilt_series/ts\.star, which is missing"):
        read_alignment(table, project.series)


@pytest.mark.parametrize("format", ["relion", "warp"])
def test_the_cost_of_a_lost_magnification_is_given(tmp_path, format):
    project = cryo_project(tmp_path)
    zoomed = project.alignment.replace(magnifications=1 + 0.01 * (-1) ** np.arange(21))
    warning = export_project(project_of(project.series, zoomed), tmp_path, format).warnings[0]
    cost = float(warning.partition("costs ")[2].split()[0])
    # All of it counts along the axis; across it, moving the points makes up for some.
    assert 0.01 * 48 / np.sqrt(12) < cost < 0.01 * np.hypot(48, 56) / np.sqrt(12)


def test_every_name_exports_stays_distinct_and_reads_back(tmp_path):
    names = ["Ti_α", "Ti_β", "样品", "_u", "#1", "data_x", "global", "nan", "a b", "a_b", "A_B", "é" * 90]  # noqa: RUF001
    base, settings = cryo_project(tmp_path), RelionSettings(separate_views=False)
    moved = [base.alignment.shifted((number, 0)) for number in range(len(names))]
    projects = [project_of(base.series.replace(name=name), each) for name, each in zip(names, moved, strict=True)]
    for project in (*projects, projects[-3]):
        assert not any(
            "kept" in each for each in export_project(project, tmp_path / "out", "relion", settings=settings).warnings
        )
    assert len(starfile.read(tmp_path / "out/tomograms.star")) == len(names)
    for project in projects:
        assert_same_views(read_alignment(tmp_path / "out", project.series).alignment, project.alignment)


def test_views_whose_defocus_is_only_nominal_get_files_that_the_ctf_job_can_read(tmp_path):
    project = cryo_project(tmp_path)
    assert any("denoising" in each for each in export_project(project, tmp_path / "out", "relion").warnings)
    names = starfile.read(tmp_path / "out/tilt_series/ts.star").rlnMicrographName
    for name, view in zip(names, project.alignment.included, strict=True):
        np.testing.assert_array_equal(np.squeeze(mrcfile.read(tmp_path / "out" / name)), project.series.view(view))
    assert (tmp_path / "out/tilt_series/ts.mrcs").is_symlink()


@pytest.mark.parametrize("as_stack", [True, False])
def test_even_and_odd_sums_go_to_relion_as_links(tmp_path, as_stack):
    project, sums = cryo_project(tmp_path), tmp_path / "sums"
    views, shares = np.asarray(project.series.data), {"": 1, "Even": 0.25, "Odd": 0.75}
    sums.mkdir()
    for ending, share in zip(("", "_EVN", "_ODD"), shares.values(), strict=True):
        for number, images in enumerate([views] if as_stack else views):
            mrcfile.write(sums / f"ts{number}{ending}.mrc", share * images, voxel_size=PIXEL)
    series = tiltwright.open_series(sums / "ts0.mrc" if as_stack else sums, ANGLES).replace(name="ts")
    settings = RelionSettings(dose=3, defocus=3e4, separate_views=not as_stack)
    files = export_project(project_of(series, project.alignment), tmp_path / "out", "relion", settings=settings).files
    assert all(file.is_symlink() for file in files if file.suffix != ".star")
    table = starfile.read(tmp_path / "out/tilt_series/ts.star")
    for half, share in shares.items():
        names = table[f"rlnTomoMicrographName{half}" if half else "rlnMicrographName"]
        for name, view in zip(names, project.alignment.included, strict=True):
            number, _, file = name.rpartition("@")
            images = mrcfile.read(tmp_path / "out" / file)
            np.testing.assert_array_equal(images[int(number) - 1] if number else images, share * views[view])


def test_the_pretilt_is_offered_and_then_turns_the_volume_as_ours_is_turned(tmp_path):
    project = replace(cryo_project(tmp_path), placement=Placement(20, pretilt=9.0))
    assert any("tilted by 9.0°" in each for each in export_project(project, tmp_path / "a", "relion").warnings)
    export_project(project, tmp_path / "b", "relion", settings=RelionSettings(pretilt=True))
    table = starfile.read(tmp_path / "b/tilt_series/ts.star")
    assert (table.rlnTomoYTilt - table.rlnTomoNominalStageTiltAngle).to_numpy() == pytest.approx(9)
    assert starfile.read(tmp_path / "b/tomograms.star").rlnTomoSizeZ[0] == 20


def test_an_unknown_order_of_exposure_is_asked_for(tmp_path, monkeypatch):
    project = cryo_project(tmp_path, order=np.argsort(ANGLES), mdoc=None)
    assert missing_settings(project, "relion", RelionSettings()) == ("dose", "defocus", "order")
    settings = RelionSettings(dose=3, defocus=3e4)
    assert missing_settings(project, "relion", replace(settings, order="hagen")) == ()
    monkeypatch.setattr("typer.prompt", lambda *_, **__: "dose-symmetric:0:1:down")
    export_project(_with_order_asked([project], "relion", settings), tmp_path, "relion", settings=settings)
    table = starfile.read(tmp_path / "tilt_series/ts.star")
    assert ANGLES[(table.rlnMicrographPreExposure / 3).astype(int)].tolist() == table.rlnTomoYTilt.tolist()

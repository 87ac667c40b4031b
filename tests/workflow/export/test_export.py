import csv
import re
from dataclasses import replace

import mrcfile
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage
from support.files import project_of, write_shaken
from support.handover import read_alignment
from support.truth import simulated

from tiltwright.io.reading import open_series
from tiltwright.io.tracks import read_tracks
from tiltwright.model.errors import Cancelled, InputError
from tiltwright.model.progress import Progress
from tiltwright.model.result import Assessment
from tiltwright.model.tracks import Tracks
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.markers import alignment_error, box_of_points
from tiltwright.reconstruct.settings import Placement
from tiltwright.workflow.api import reconstruct_volume
from tiltwright.workflow.export import export_project
from tiltwright.workflow.project.edits import mirrored, with_exclusions, with_imported
from tiltwright.workflow.project.steps import new_project
from tiltwright.workflow.report.html import report_html
from tiltwright.workflow.report.results import write_alignment
from tiltwright.workflow.report.summary import handedness
from tiltwright.workflow.volume.preview import preview_volume

POINTS = box_of_points((12, 12, 12))


@pytest.fixture
def project(tmp_path):
    series = open_series(write_shaken(tmp_path), pixel_size=4.0)
    return with_exclusions(project_of(series), [3, 4, 9], [])


@pytest.fixture
def tiff_project(tmp_path):
    tifffile.imwrite(tmp_path / "particle.tif", simulated("tiny").series.data)
    return project_of(open_series(tmp_path / "particle.tif", simulated("tiny").series.angles))


def entries(script):
    return dict(line.partition(" ")[::2] for line in script.read_text().splitlines())


def newstack(view, xf):
    """What IMOD documents that its newstack does with one line of an .xf."""
    inverse, centre = np.linalg.inv(xf[:4].reshape(2, 2))[::-1, ::-1], (np.array(view.shape) - 1) / 2
    return ndimage.affine_transform(view, inverse, centre - inverse @ (centre + xf[:3:-1]), mode="mirror")


def assert_alike(found, expected):
    inner = np.s_[..., 10:-10, 10:-10]
    assert abs(found - expected)[inner].max() < 0.002 * np.ptp(expected)


def test_the_imod_folder_reproduces_the_aligned_stack(project, tmp_path):
    out = tmp_path / "out"
    for format in ("imod", "imod", "stack"):
        export_project(project, out, format)
    newst, tilt = entries(out / "newst.com"), entries(out / "tilt.com")
    raw, xf = open_series(out / newst["InputFile"]).data, np.loadtxt(out / newst["TransformFile"])
    assert (tilt["InputProjections"], tilt["EXCLUDELIST"], tilt["FULLIMAGE"]) == (
        newst["OutputFile"],
        "4-5,10",
        "56 48",
    )
    assert np.loadtxt(out / tilt["TILTFILE"]) == pytest.approx(project.alignment.tilts)
    assert np.loadtxt(out / tilt["XTILTFILE"]).shape == (25,)
    expected = np.array([newstack(raw[index], xf[index]) for index in project.alignment.included])
    assert_alike(mrcfile.read(out / "particle_aligned.mrc"), expected)
    assert mrcfile.validate(out / "particle_aligned.mrc")


def test_a_crop_cuts_the_stack_and_follows_the_specimen_when_mirrored(project, tmp_path):
    cropped = project.cropped((-20, 8, -5, 15))
    whole, part, turned = (
        mrcfile.read(export_project(each, tmp_path, "stack").files[0]) for each in (project, cropped, mirrored(cropped))
    )
    np.testing.assert_array_equal(part, whole[:, 19:39, 8:36])
    np.testing.assert_allclose(turned[:, ::-1, ::-1], part, atol=0.01)
    assert "whole views" in export_project(cropped, tmp_path, "imod").warnings[-1]
    with pytest.raises(InputError, match="crop lies outside"):
        export_project(project.cropped((40, 60, 0, 9)), tmp_path, "movie")


def test_a_placed_volume_holds_the_same_matter_when_mirrored(project, tmp_path):
    placed = replace(project, placement=Placement(8, 5.0, 12.0, -6.0, (-20, 8, -5, 15)))
    assert "as it lies" in export_project(placed, tmp_path, "aretomo").warnings[-1]
    volume, inverted = reconstruct_volume(placed), reconstruct_volume(mirrored(placed))
    assert volume.shape == (8, 20, 28)
    np.testing.assert_allclose(inverted[::-1, ::-1, ::-1], volume, atol=0.02 * volume.max())


def test_the_imod_folder_of_a_tiff_refers_to_reversed_rows(tiff_project, tmp_path):
    assert "upside down" in export_project(tiff_project, tmp_path / "out", "imod").warnings[0]
    view, truth = simulated("tiny").series.view(7), simulated("tiny").truth
    as_imod_aligns = newstack(view[::-1], np.loadtxt(tmp_path / "out/particle.xf")[7])
    assert_alike(as_imod_aligns[::-1], newstack(view, truth.xf[7]))


def test_tracks_go_with_the_imod_folder(tiff_project, tmp_path):
    tracks = Tracks.found(simulated("tiny").truth.project(POINTS[:2]))
    export_project(tiff_project.with_step(replace(tiff_project.step, tracks=tracks)), tmp_path / "out", "imod")
    back = read_tracks(tmp_path / "out/particle_raw.fid", tiff_project.series)[0]
    assert back.positions == pytest.approx(tracks.positions, abs=1e-3)


def test_exporting_beside_the_results_leaves_their_xf_alone(tiff_project, tmp_path):
    write_alignment(tiff_project, tmp_path / "out")
    export_project(tiff_project, tmp_path / "out", "imod")
    assert np.loadtxt(tmp_path / "out/particle.xf") == pytest.approx(simulated("tiny").truth.xf, abs=1e-3)
    assert entries(tmp_path / "out/newst.com")["TransformFile"] == "particle_imod.xf"


def test_a_series_that_imod_cannot_read_is_written_out_under_a_harmless_name(tmp_path):
    flat = np.full((48, 56), 2, np.float32)
    project = project_of(simulated("tiny").series.replace(name="a b\n$echo `id`", flat=flat))
    export_project(project, tmp_path, "imod")
    raw = entries(tmp_path / "newst.com")["InputFile"]
    assert re.fullmatch(r"[\w.]+", raw)
    assert np.median(mrcfile.read(tmp_path / raw) / simulated("tiny").series.data) == 0.5


@pytest.mark.parametrize(("format", "suffix"), [("stack", ".mrc"), ("tiff", ".tif")])
def test_the_stack_is_sorted_and_opens_with_its_angles(project, tmp_path, format, suffix):
    export_project(project, tmp_path, format)
    stack = open_series(tmp_path / f"particle_aligned{suffix}")
    assert stack.angles.tolist() == sorted(np.delete(project.alignment.tilts, [3, 4, 9]))
    assert stack.pixel_size == 4


def test_table_and_movie(project, tmp_path):
    rows = list(csv.DictReader(export_project(project, tmp_path, "csv").files[0].read_text().splitlines()))
    assert [float(row["shift_y_px"]) for row in rows] == pytest.approx(project.alignment.shifts[:, 1])
    assert [row["view"] for row in rows if row["excluded"] == "1"] == ["4", "5", "10"]
    with Image.open(export_project(project, tmp_path, "movie").files[0]) as movie:
        assert (movie.n_frames, movie.size) == (22, (56, 48))


def test_aretomo_says_what_it_cannot_hold(project, tmp_path):
    assert "magnification" in export_project(project, tmp_path, "aretomo").warnings[0]
    rigid = project_of(project.series, project.alignment.replace(magnifications=np.ones(25)))
    assert export_project(rigid, tmp_path / "rigid", "aretomo").warnings == ()


def test_a_cancelled_export_leaves_nothing(project, tmp_path):
    progress = Progress(lambda update: progress.cancel() if update.fraction > 0.5 else None)
    with pytest.raises(Cancelled):
        export_project(project, tmp_path / "out", "stack", progress)
    assert not any((tmp_path / "out").iterdir())


def test_an_export_does_not_replace_the_angle_file(tmp_path):
    stack = write_shaken(tmp_path)
    stack.with_suffix(".rawtlt").rename(stack.with_suffix(".tlt"))
    with pytest.raises(InputError, match=r"overwrite the input particle\.tlt"):
        export_project(project_of(open_series(stack)), tmp_path, "imod")


def imported(project, path):
    prepared = PreparedSeries(project.series)
    return with_imported(new_project(prepared), prepared, path, Progress())


@pytest.mark.parametrize(
    ("format", "name", "limit"), [("imod", "particle.xf", 0.01), ("aretomo", "particle.aln", 0.15)]
)
def test_what_is_exported_imports_with_its_exclusions(project, tmp_path, format, name, limit):
    export_project(project, tmp_path / "out", format)
    back = read_alignment(tmp_path / "out" / name, project.series)
    assert alignment_error(back.alignment, simulated("tiny").truth, POINTS) < limit
    assert np.flatnonzero(back.alignment.excluded).tolist() == [3, 4, 9]


def test_the_images_decide_which_row_order_an_xf_of_a_tiff_means(tiff_project, tmp_path):
    export_project(tiff_project, tmp_path / "imod", "imod")
    write_alignment(tiff_project, tmp_path / "ours")
    for folder in ("imod", "ours"):
        back = imported(tiff_project, tmp_path / folder / "particle.xf")
        assert alignment_error(back.alignment, simulated("tiny").truth, POINTS) < 0.01


def test_negated_tilts_are_imported_with_their_hand(project, tmp_path):
    truth = simulated("tiny").truth
    export_project(project_of(project.series, truth.replace(tilts=-truth.tilts)), tmp_path / "out", "imod")
    result = imported(project, tmp_path / "out/particle.xf")
    back = result.alignment
    assert "imported" in handedness(result)
    assert back.tilts == pytest.approx(truth.tilts)
    assert back.project(-POINTS) == pytest.approx(truth.project(POINTS), abs=0.01)


def test_mirroring_inverts_the_volume_and_undoes_itself(project):
    prepared, other = PreparedSeries(project.series), mirrored(project)
    volume, inverted = (preview_volume(prepared, each.alignment)[0] for each in (project, other))
    assert abs(inverted[::-1, ::-1, ::-1] - volume).max() < 0.01 * volume.max() < abs(inverted - volume).max()
    assert handedness(other).startswith("mirrored")
    assert mirrored(other).alignment.xf == pytest.approx(project.alignment.xf)
    assert handedness(mirrored(other)) == handedness(project)


def test_mirroring_takes_the_measured_slab_through_the_centre(project):
    slab = Assessment("good", (), 0.1, 0.1, np.zeros(25), np.zeros(25), 12.0, 3.0, height=5.0, pitch=2.0)
    turned = mirrored(project.with_assessment(project.step, slab)).assessment
    assert (turned.height, turned.pretilt, turned.pitch) == (-5, 3, 2)


def test_the_report_needs_no_other_file_and_keeps_text_as_text():
    series = simulated("tiny").series.replace(name="<script>a</script>", notices=("{{ 7 * 7 }} & <b>",))
    html = report_html(project_of(series), PreparedSeries(series), Progress())
    assert "<script" not in html
    assert "{{ 7 * 7 }} &amp; &lt;b&gt;" in html
    sources = re.findall(r'(?:src|href)="([^,"]*)', html)
    assert sources.count("data:image/png;base64") == 6
    assert set(sources) == {"data:image/png;base64", "data:image/svg+xml;base64"}

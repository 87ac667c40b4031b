"""Local motion on its way out and in. No package applies these files, so the tests have the programs' equations."""

import re
from dataclasses import replace

import alnfile
import numpy as np
import pytest
import tifffile
from cryoet_alignment.io.aretomo3 import AreTomo3ALN
from support.files import project_of
from support.handover import ANGLES, CHIRAL, PIXEL, SHAPES, assert_same_views, cryo_project, read_alignment, taken
from support.volumes import bending, recorded

from tiltwright.io.reading import open_series
from tiltwright.model.alignment import rotation_matrices
from tiltwright.model.progress import Progress
from tiltwright.quality.markers import alignment_error, box_of_points
from tiltwright.reconstruct.settings import Placement
from tiltwright.simulate.deform import deformed
from tiltwright.simulate.specimens import section
from tiltwright.workflow.export import export_project
from tiltwright.workflow.project.edits import with_imported

SIZE = (70, 56, 20)


def moving(project, amount=0.8):
    return project_of(project.series, deformed(project.alignment, SIZE, amount))


def figures(text):
    return [float(number) for number in re.findall(r"(\d+\.\d\d) px", text)]


def where_tilt_reads(folder, points):
    """The raw places (points, views, 2) that tilt and newstack add into points (X, Y, Z) of tilt's volume."""
    script = dict(line.partition(" ")[::2] for line in (folder / "tilt.com").read_text().splitlines())
    tilts = np.loadtxt(folder / script["TILTFILE"]) + float(script["OFFSET"])
    head, body = (folder / script["LOCALFILE"]).read_text().split("\n", 1)
    counts, first, steps = np.array(head.split()[:6], int).reshape(3, 2)
    areas = np.array(body.split(), float).reshape(counts[1], counts[0], 8, len(tilts))
    aligned = np.zeros((len(points), len(tilts), 2))
    for (x, y, z), total in zip(points, aligned, strict=True):
        place = ([x, y] + (np.array(script["FULLIMAGE"].split(), int) + 1) / 2 - first) / steps
        for corner in place.astype(int) + np.array([[0, 0], [0, 1], [1, 0], [1, 1]]):
            area = areas[corner[1], corner[0]]
            tilt, pitch = np.radians([tilts + area[0], area[1] - float(script["XAXISTILT"])])
            across = x * np.cos(tilt) + (y * np.sin(pitch) + z * np.cos(pitch)) * np.sin(tilt)
            along = y * np.cos(pitch) - z * np.sin(pitch)
            a11, a12, a21, a22, dx, dy = area[2:].reshape(-1, 6).T
            found = np.column_stack([a11 * across + a12 * along + dx, a21 * across + a22 * along + dy])
            total += np.prod(1 - abs(place - corner)) * found
    xf = np.loadtxt(folder / "ts.xf")
    return np.einsum("vij,pvj->pvi", np.linalg.inv(xf[:, :4].reshape(-1, 2, 2)), aligned - xf[:, 4:])


def in_specimen(points, placement):
    points = points.copy()
    points[:, 1:] = points[:, 1:] @ rotation_matrices(placement.pitch).T
    points[:, ::2] = points[:, ::2] @ rotation_matrices(-placement.pretilt).T
    return points


def where_aretomo_reads(file, aligned):
    """The views in use, and the raw places (points, those views, 2) of aligned places (points, 2)."""
    table, patches = alnfile.read(file), alnfile.read(file, alignment_type="local")
    sides, raw = AreTomo3ALN.from_file(file).RawSize[:2], []
    for index, row in enumerate(table.itertuples()):
        own = patches[(patches.sec_idx == index) & (patches.is_reliable >= 0.9)]
        turned = aligned @ rotation_matrices(row.rot).T
        weights = np.exp(-100 * np.sum(((turned[:, None] - own[["center_x", "center_y"]].values) / sides) ** 2, axis=2))
        local = weights @ own[["shift_x", "shift_y"]].values / weights.sum(axis=1, keepdims=True)
        raw.append(turned + local + (row.tx, row.ty))
    return table["sec"].to_numpy() - 1, np.stack(raw, axis=1)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("placement", [Placement(20), Placement(20, -4.0, 8.0, -6.0)])
def test_tilt_follows_the_motion_at_every_depth(tmp_path, shape, placement):
    project = replace(moving(cryo_project(tmp_path, shape=shape)), placement=placement)
    (warning,) = export_project(project, tmp_path / "out", "imod").warnings
    points, found = in_specimen(CHIRAL, placement), where_tilt_reads(tmp_path / "out", CHIRAL)
    assert abs(found - project.alignment.project(points)).max() < 0.01
    assert abs(found - project.alignment.rigid.project(points)).max() > 0.5
    assert figures(warning) == [0]
    back = read_alignment(tmp_path / "out", project.series).alignment
    assert_same_views(back, project.alignment)


def test_the_areas_hold_for_views_at_and_beyond_a_right_angle(tmp_path):
    project = cryo_project(tmp_path)
    project = moving(project_of(project.series, project.alignment.replace(tilts=2.5 * ANGLES)))
    export_project(project, tmp_path / "out", "imod")
    assert abs(where_tilt_reads(tmp_path / "out", CHIRAL) - project.alignment.project(CHIRAL)).max() < 0.01


def test_the_motion_of_a_file_that_imod_reads_upside_down_is_reversed_too(tmp_path):
    tifffile.imwrite(tmp_path / "ts.tif", np.asarray(taken().series.data, np.float32))
    placement = Placement(20, pitch=6.0)
    project = moving(project_of(open_series(tmp_path / "ts.tif", ANGLES), taken().truth))
    export_project(replace(project, placement=placement), tmp_path / "out", "imod")
    found = where_tilt_reads(tmp_path / "out", CHIRAL * (1, -1, 1)) * (1, -1)
    assert abs(found - project.alignment.project(in_specimen(CHIRAL, placement))).max() < 0.01


def test_areas_of_a_stack_with_no_pixel_size_say_1_so_that_tilt_scales_them(tmp_path):
    export_project(moving(project_of(taken().series.replace(pixel_size=None), taken().truth)), tmp_path, "imod")
    assert next(tmp_path.glob("*local.xf")).read_text().split()[7] == "1"


def etomo_folder(tmp_path, pixel_size):
    """Four areas, as tiltalign lists them without x tilts and with Z factors. Those on the right shift by (1, -0.5)."""
    project, folder = cryo_project(tmp_path), tmp_path / "etomo"
    export_project(project, folder, "imod")
    areas = ["0 " * 21 + "\n" + "0 0 " * 21 + "\n" + f"1 0 0 1 {x} {-x / 2}\n" * 21 for x in (0, 1, 0, 1)]
    (folder / "tslocal.xf").write_text(f"2 2 0 0 28 24 0 {pixel_size} 1\n{''.join(areas)}")
    (folder / "tilt.com").write_text((folder / "tilt.com").read_text().replace("MODE", "LOCALFILE\ttslocal.xf\nMODE"))
    return project, folder


def test_areas_found_on_a_binned_stack_are_scaled(tmp_path):
    project, folder = etomo_folder(tmp_path, 2 * PIXEL)
    recalibrated = project.series.replace(pixel_size=4.0)
    moves = read_alignment(folder, recalibrated).alignment.displacements(CHIRAL)
    assert abs(moves - (CHIRAL[:, :1, None] + 28.5) / 56 * np.array([2, -1])).max() < 0.01


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("tslocal.xf", " 5.0 ", " 3.3 ", "no binning"),
        ("tslocal.xf", "2 2 0", "3 2 0", "does not hold 3 x 2 areas"),
        ("tslocal.xf", "28 24", "0 24", "grid of areas"),
        ("tslocal.xf", "-0.5", "*****", "not a table of numbers"),
        ("tilt.com", "tslocal", "lost", "lost.xf"),
        ("tilt.com", "FULLIMAGE 56", "FULLIMAGE 112", "another size"),
    ],
)
def test_areas_that_cannot_be_trusted_are_left_out_with_the_reason(tmp_path, file, old, new, words):
    project, folder = etomo_folder(tmp_path, 2 * PIXEL)
    (folder / file).write_text((folder / file).read_text().replace(old, new))
    step = read_alignment(folder, project.series)
    assert step.alignment.motion is None and "left out" in step.notes[-1] and words in step.notes[-1]


@pytest.mark.parametrize("shape", SHAPES)
def test_aretomo_reads_the_views_where_we_do_magnification_included(tmp_path, shape):
    project = cryo_project(tmp_path, shape=shape)
    scaled = project.alignment.replace(magnifications=np.linspace(0.99, 1.01, 21), skews=np.full(21, 0.01))
    project = moving(project_of(project.series, scaled), amount=0.3)
    views, found = where_aretomo_reads(export_project(project, tmp_path, "aretomo").files[0], CHIRAL[:, :2])
    wanted = project.alignment.to_raw(np.repeat(CHIRAL[:, None, :2], 21, axis=1))
    assert views.tolist() == sorted(project.alignment.included)
    assert abs(found - wanted[:, views]).max() < 0.01


def test_a_local_block_comes_in_without_its_bad_patches_at_this_series_binning(tmp_path):
    project = cryo_project(tmp_path)
    file = export_project(project, tmp_path, "aretomo").files[0]
    rng, rows = np.random.default_rng(0), []
    for view, patch in np.ndindex(19, 25):
        centre, is_good = (np.array(divmod(patch, 5)) - 2) * (10, 9), rng.random() > 0.1
        shift = np.sin(centre[::-1] / 20 + view) if is_good else (90, 90)
        rows.append(f"{view} {patch} {centre[0]} {centre[1]} {shift[0]:.2f} {shift[1]:.2f} {is_good:.1f}\n")
    text = file.read_text().replace("NumPatches = 0", "NumPatches = 25")
    file.write_text(f"{text}# Local Alignment\n{''.join(rows)}")
    views, wanted = where_aretomo_reads(file, CHIRAL[:, :2])
    aligned = np.repeat(CHIRAL[:, None, :2], 21, axis=1)
    step = read_alignment(file, project.series)
    assert abs(step.alignment.to_raw(aligned)[:, views] - wanted).max() < 0.06
    assert figures(step.notes[-1])[0] <= 0.02
    assert step.alignment.motion.times == pytest.approx(np.linspace(0, 1, 21))
    binned = read_alignment(file, project.series.replace(data=np.asarray(project.series.data)[:, ::2, ::2]))
    assert binned.alignment.project(CHIRAL / 2) == pytest.approx(step.alignment.project(CHIRAL) / 2)

    for damaged in (rows[:-1], [*rows[:-1], rows[-1][:9]], [row[:-4] + "0.0\n" for row in rows]):
        file.write_text(f"{text}# Local Alignment\n{''.join(damaged)}")
        step = read_alignment(file, project.series)
        assert "left out" in step.notes[-1]
        assert_same_views(step.alignment, project.alignment)


def test_each_format_says_what_it_loses(tmp_path):
    project = moving(cryo_project(tmp_path))
    truth, points = project.alignment, box_of_points((26, 23, 10))
    said = {
        format: figures(export_project(project, tmp_path / format, format).warnings[0])
        for format in ("aretomo", "relion", "warp", "csv", "stack")
    }
    whole = alignment_error(truth.rigid, truth, points)
    depth = alignment_error(read_alignment(tmp_path / "aretomo/ts.aln", project.series).alignment, truth, points)
    assert 0.1 < depth < 0.8 * whole
    assert said.pop("aretomo") == pytest.approx([depth, whole], rel=0.2)
    assert said.pop("stack") == pytest.approx([depth], rel=0.2)
    assert all(each == pytest.approx([whole], rel=0.2) for each in said.values())


def test_an_imported_motion_is_judged_and_survives_reversed_rows(tmp_path):
    truth = bending()
    source = recorded(section(96, seed=2, thickness=0.3), truth, (96, 96), "slab")
    tifffile.imwrite(tmp_path / "ts.tif", np.asarray(source.prepared.series.data, np.float32))
    series = open_series(tmp_path / "ts.tif", truth.tilts)
    export_project(project_of(series, truth), tmp_path / "out", "imod")
    step = with_imported(project_of(series, truth.rigid), source.prepared, tmp_path / "out", Progress()).step
    assert any("rows reversed" in note for note in step.notes)
    assert abs(step.alignment.project(CHIRAL) - truth.project(CHIRAL)).max() < 0.02

from dataclasses import replace

import imodmodel
import mrcfile
import numpy as np
import pytest
import tifffile
from cryoet_alignment.io.imod import ImodAlignment
from scipy import ndimage
from support.files import project_of, write_mrc
from support.handover import (
    ANGLES,
    CHIRAL,
    EXCLUDED,
    PIXEL,
    SHAPES,
    assert_same_views,
    cryo_project,
    read_alignment,
    taken,
)

from tiltwright.io.reading import open_series
from tiltwright.io.tracks import write_tracks
from tiltwright.model.alignment import rotation_matrices
from tiltwright.model.errors import InputError
from tiltwright.model.tracks import Tracks
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.reconstruct.box import VolumeBox
from tiltwright.reconstruct.settings import Placement, VolumeSettings
from tiltwright.workflow.export import export_project

VIEWS = np.asarray(taken().series.data, np.float32)


def exported(path, out, **known):
    project = project_of(open_series(path, ANGLES, **known), taken().truth)
    return export_project(project, out, "imod").warnings


def where_imod_reads(folder, voxels):
    """The centred raw positions that tilt and newstack add into (x, y, z) voxels of the volume after clip rotx."""
    files = ImodAlignment.read(base_name=str(folder / "ts"))
    script = files.tiltcom
    (columns, rows), depth = script.FULLIMAGE, script.THICKNESS
    x = voxels[:, 0] + 0.5 - columns // 2 - script.SHIFT[0]
    upright = np.column_stack([voxels[:, 1] + 0.5 - rows / 2, voxels[:, 2] + 0.5 - depth // 2 + script.SHIFT[1]])
    y, z = (upright @ rotation_matrices(-script.XAXISTILT).T).T
    raw = []
    for line, tilt in zip(files.xf.alignments, np.radians(np.add(files.tlt.angles, script.OFFSET)), strict=True):
        aligned = np.column_stack([x * np.cos(tilt) + z * np.sin(tilt), y])
        raw.append((aligned - (line.sx, line.sy)) @ np.linalg.inv(line.rot_matrix()).T)
    return np.stack(raw, axis=1), script


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("placement", [Placement(20), Placement(20, 5.0, 12.0), Placement(20, -4.0, 8.0, -6.0)])
def test_imods_voxels_are_ours(tmp_path, shape, placement):
    project = replace(cryo_project(tmp_path, shape=shape), placement=placement)
    export_project(project, tmp_path / "out", "imod")
    voxels = CHIRAL + np.array([20, 20, 10])
    found, script = where_imod_reads(tmp_path / "out", voxels)
    along = placement.height * np.tan(np.radians(placement.pitch))  # tilt cannot shift a volume in y
    offset = np.array([0, -along * np.cos(np.radians(placement.pitch)), along * np.sin(np.radians(placement.pitch))])
    to_specimen = VolumeBox.of(VolumeSettings().placed(placement), shape).to_specimen
    points = (np.column_stack([(voxels + offset)[:, ::-1], np.ones(len(voxels))]) @ to_specimen.T)[:, :3]
    assert abs(found - project.alignment.project(points)).max() < 0.01
    assert ([view - 1 for view in script.EXCLUDELIST2], script.THICKNESS) == (EXCLUDED, 20)


def test_the_pitch_of_a_file_that_imod_reads_upside_down_is_reversed_too(tmp_path):
    tifffile.imwrite(tmp_path / "ts.tif", VIEWS)
    project = project_of(open_series(tmp_path / "ts.tif", ANGLES), taken().truth)
    export_project(replace(project, placement=Placement(20, pitch=6.0)), tmp_path / "out", "imod")
    found, _ = where_imod_reads(tmp_path / "out", np.array([[30.0, 47 - 40, 3]]))
    point = VolumeBox.of(VolumeSettings(thickness=20, pitch=6.0), SHAPES[0]).to_specimen @ [3, 40, 30, 1]
    assert abs(found * (1, -1) - taken().truth.project(point[None, :3])).max() < 0.01


@pytest.mark.parametrize(("value", "words"), [(np.nan, "NaN"), (1e6, "hot")])
def test_one_bad_pixel_turns_the_link_into_a_repaired_copy(tmp_path, value, words):
    path, raw = write_mrc(tmp_path / "ts.mrc", VIEWS), tmp_path / "out/ts_raw.mrc"
    assert exported(path, tmp_path / "out") == () and raw.is_symlink()
    spoilt = VIEWS.copy()
    spoilt[17, 5, 6] = value
    assert words in exported(write_mrc(path, spoilt), tmp_path / "out")[-1]
    assert not raw.is_symlink() and abs(mrcfile.read(raw) - VIEWS).max() < 0.2 * np.ptp(VIEWS)
    np.testing.assert_array_equal(open_series(path).data, spoilt)


def test_a_link_that_the_series_was_opened_through_is_not_replaced(tmp_path):
    link = tmp_path / "ts_raw.mrc"
    link.symlink_to(write_mrc(tmp_path / "half.mrc", VIEWS.astype(np.float16)))
    project = project_of(open_series(link, ANGLES).replace(name="ts"), taken().truth)
    with pytest.raises(InputError, match="overwrite the input"):
        export_project(project, tmp_path, "imod")


def test_float16_and_a_pixel_size_outside_the_main_header_are_written_out(tmp_path):
    exported(write_mrc(tmp_path / "half.mrc", VIEWS.astype(np.float16)), tmp_path / "out")
    assert mrcfile.read(tmp_path / "out/half_raw.mrc").dtype == np.float32

    records = np.zeros((len(VIEWS), 32), np.float32)
    records[:, 0], records[:, 11] = ANGLES, 3.4e-10
    exported(write_mrc(tmp_path / "fei.mrc", VIEWS, extended=records.tobytes(), fields=[(128, "hh", 0, 32)]), tmp_path)
    with mrcfile.open(tmp_path / "fei_raw.mrc") as copy:
        assert copy.voxel_size.x == pytest.approx(3.4)


def test_a_repair_does_not_change_the_hand_of_a_tiff(tmp_path):
    tifffile.imwrite(tmp_path / "ts.tif", VIEWS)
    exported(tmp_path / "ts.tif", tmp_path / "linked")
    exported(tmp_path / "ts.tif", tmp_path / "copied", pixel_size=PIXEL)
    assert (tmp_path / "linked/ts_raw.tif").is_symlink()
    assert (tmp_path / "linked/ts.xf").read_text() == (tmp_path / "copied/ts.xf").read_text()
    np.testing.assert_array_equal(mrcfile.read(tmp_path / "copied/ts_raw.mrc"), VIEWS[:, ::-1])


@pytest.mark.parametrize(
    ("mean", "unit", "zero", "logarithm", "entry"),
    [(2, 1, 0, True, [1]), (9000, 2, -32768, None, [32770]), (9000, 1, 0, False, [])],
)
def test_tilt_takes_the_logarithm_where_we_do_after_adding_one_count(tmp_path, mean, unit, zero, logarithm, entry):
    smooth = ndimage.gaussian_filter(VIEWS, (0, 4, 4))
    counts = unit * np.random.default_rng(0).poisson(mean * np.exp(-0.3 * smooth / smooth.max())) + zero
    project = project_of(open_series(write_mrc(tmp_path / "ts.mrc", counts.astype(np.int16)), ANGLES), taken().truth)
    export_project(replace(project, preparation=PreparationSettings(logarithm=logarithm)), tmp_path, "imod")
    lines = (tmp_path / "tilt.com").read_text().splitlines()
    assert [float(line[4:]) for line in lines if line.startswith("LOG")] == pytest.approx(entry, abs=0.3)
    assert lines.index("DONE") < lines.index("FalloffIsTrueSigma 0")


def test_a_model_has_the_scale_of_the_stack_that_it_is_for(tmp_path):
    project, tracks = cryo_project(tmp_path), Tracks.found(taken().truth.project(CHIRAL))
    recalibrated = replace(project, series=project.series.replace(pixel_size=4.0))
    export_project(recalibrated.with_step(replace(project.step, tracks=tracks)), tmp_path / "out", "imod")
    write_tracks(tmp_path / "own.fid", tracks, recalibrated.series)
    for model, stack in (("out/ts_raw.fid", "out/ts_raw.mrc"), ("own.fid", "ts.mrc")):
        with mrcfile.open(tmp_path / stack) as file:
            assert imodmodel.ImodModel.from_file(tmp_path / model).minx.cscale == file.voxel_size.tolist()


def test_an_etomo_folder_gives_its_final_alignment(tmp_path):
    project, folder = cryo_project(tmp_path), tmp_path / "etomo"
    export_project(project, folder, "imod")
    for decoy in ("ts_fid.xf", "tslocal.xf", "rotation.xf"):
        (folder / decoy).write_text("1 0 0 1 5 5\n" * len(ANGLES))
    for other in ("ts_fid.tlt", "ts.edf"):
        (folder / other).write_text((folder / "ts.tlt").read_text())
    np.savetxt(folder / "ts.xtilt", np.linspace(-2, 2, len(ANGLES)))
    (folder / "tilt.com").write_text((folder / "tilt.com").read_text().replace("MODE", "LOCALFILE\ttslocal.xf\nMODE"))
    step = read_alignment(folder / "ts.edf", project.series)
    assert_same_views(step.alignment, project.alignment)
    assert "tilt about x" in step.notes[1] and "tslocal.xf are left out" in step.notes[2]

    (folder / "newst.com").unlink()
    assert_same_views(read_alignment(folder, project.series).alignment, project.alignment)
    (folder / "ts.xf").unlink()
    with pytest.raises(InputError, match="no finished alignment"):
        read_alignment(folder, project.series)


def test_the_series_name_chooses_among_two_axes(tmp_path):
    project, folder = cryo_project(tmp_path, "tsb"), tmp_path / "etomo"
    export_project(project, folder, "imod")
    for name in ("newst", "tilt"):
        (folder / f"{name}.com").rename(folder / f"{name}b.com")
    (folder / "newsta.com").write_text("$newstack -StandardInput\nTransformFile\ttsa.xf\n")
    (folder / "tsa.xf").write_text("1 0 0 1 5 5\n" * len(ANGLES))
    assert_same_views(read_alignment(folder, project.series).alignment, project.alignment)
    with pytest.raises(InputError, match=r"several alignments: tsa\.xf, tsb\.xf"):
        read_alignment(folder, project.series.replace(name="other"))

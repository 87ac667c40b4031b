"""Alignments and angles that come from elsewhere give the same geometry as our own."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support.files import project_of, write_mdoc, write_shaken
from support.handover import read_alignment
from support.truth import simulated

from tiltwright import TiltSeries, align_series, open_series
from tiltwright.io.imod import tlt_text, xf_text
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress
from tiltwright.model.tracks import Tracks
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.markers import alignment_error, box_of_points
from tiltwright.workflow.project.edits import with_imported
from tiltwright.workflow.project.file import load_project, save_project
from tiltwright.workflow.project.history import Step
from tiltwright.workflow.project.steps import new_project


@pytest.fixture(scope="module")
def prepared():
    return PreparedSeries(simulated("tiny").series.replace(axis=12.0))


def imported(prepared, folder, alignment, tilts):
    (folder / "a.xf").write_text(xf_text(alignment.xf))
    (folder / "a.tlt").write_text(tlt_text(tilts))
    return with_imported(new_project(prepared), prepared, folder / "a.xf", Progress()).step


def test_a_projects_shifts_and_tracks_are_scaled_to_a_binned_copy(tmp_path):
    series, truth, file = simulated("tiny").series, simulated("tiny").truth, tmp_path / "a.tiltwright.json"
    tracks = Tracks.found(truth.project(np.array([[4.0, 6, 2]])), diameter=6)
    save_project(project_of(series).with_step(Step("manual", truth, tracks=tracks)), file)
    step = read_alignment(file, series.replace(data=series.data[:, ::2, ::2]))
    assert step.alignment.shifts == pytest.approx(truth.shifts / 2)
    assert (step.tracks.positions, step.tracks.diameter) == (pytest.approx(tracks.positions / 2), 3)
    assert "2 times as wide" in step.notes[-1]
    with pytest.raises(InputError, match="views of 48 x 56 pixels, but these are 48 x 40"):
        read_alignment(file, series.replace(data=series.data[:, :, :40]))


@pytest.mark.parametrize("factor", [1, 0.25, 2])
def test_an_xf_for_another_binning_is_recognised_by_its_fit(prepared, tmp_path, factor):
    truth = simulated("tiny").truth
    step = imported(prepared, tmp_path, truth.replace(shifts=truth.shifts * factor), truth.tilts)
    assert step.alignment.shifts == pytest.approx(truth.shifts, abs=0.01)
    assert any("scaled" in note for note in step.notes) == (factor != 1)


def test_an_xf_that_is_simply_wrong_is_not_scaled(prepared, tmp_path):
    wrong = simulated("tiny").truth.replace(shifts=simulated("tiny").truth.shifts[::-1])
    step = imported(prepared, tmp_path, wrong, wrong.tilts)
    assert step.alignment.shifts == pytest.approx(wrong.shifts, abs=0.01)
    assert "records no image size" in step.notes[-1]


def test_wrapped_tilts_of_an_import_or_an_old_project_join_the_series(prepared, tmp_path):
    truth, file = simulated("tiny").truth, tmp_path / "b.tiltwright.json"
    assert imported(prepared, tmp_path, truth, truth.tilts % 360).alignment.tilts == pytest.approx(truth.tilts)
    project = project_of(simulated("tiny").series)
    save_project(replace(project, history=(Step("manual", truth.replace(tilts=truth.tilts % 360)),), current=0), file)
    record = json.loads(file.read_text())
    record["series"]["angles"] = (truth.tilts % 360).tolist()
    file.write_text(json.dumps(record))
    assert load_project(file).alignment == truth


def test_wrapped_and_clean_lists_of_one_series_agree(tmp_path):
    stack, angles = write_shaken(tmp_path), simulated("tiny").series.angles
    stack.with_suffix(".rawtlt").write_text(tlt_text(angles % 360))
    write_mdoc(stack.with_suffix(".mdoc"), angles + 360)
    series = open_series(stack)
    assert (series.angles.tolist(), series.notices) == (angles.tolist(), ())
    assert series.sources["angles"] == "particle.rawtlt, less whole turns"


def test_a_descending_series_wrapped_at_360_aligns_like_the_clean_one():
    series = simulated("tiny").series
    order = np.argsort(series.angles)
    clean = align_series(TiltSeries(series.data[order], series.angles[order], axis=12))
    staged = align_series(TiltSeries(series.data[order[::-1]], series.angles[order[::-1]] % 360, axis=12))
    ascending = staged.alignment.of_views(np.arange(len(series))[::-1])
    assert alignment_error(ascending, clean.alignment, box_of_points((12, 12, 12))) < 0.01
    assert ascending.tilts == pytest.approx(clean.alignment.tilts, abs=0.05)

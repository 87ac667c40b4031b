"""Views that the images' refinement left far off, and gold that is too faint to decide."""

from dataclasses import replace

import numpy as np
import pytest
from support.truth import aligned, simulated, true_error

from tiltwright.align.auto import outcome
from tiltwright.align.auto.method import AutoSettings, outcome_from
from tiltwright.align.landmarks.beads import BeadSettings, fit_to_gold
from tiltwright.align.landmarks.gold import find_gold
from tiltwright.align.markers.refine import refine_on_markers
from tiltwright.align.markers.search import Given
from tiltwright.align.specimen_box import SpecimenBox
from tiltwright.judge.uncertainty import uncertainty_of
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.model.tracks import Tracks

RUN = np.arange(8, 11)


def with_run_moved(alignment, pixels):
    return alignment.shifted(np.isin(np.arange(len(alignment)), RUN)[:, None] * [pixels, 0])


def test_a_run_of_views_far_off_is_brought_back():
    start = with_run_moved(simulated("section").truth, 20)
    fit = refine_on_markers(aligned("section")[1], start, 2.0, SpecimenBox(150, 128, 40), Given(), Progress())
    assert true_error("section", fit.alignment) < 0.2
    assert len(fit.lost) == 0


@pytest.mark.parametrize("exclude", [True, False])
def test_views_beyond_reach_are_excluded_or_else_doubted(monkeypatch, exclude):
    def from_a_bad_start(prepared, start, *others):
        return refine_on_markers(prepared, with_run_moved(start, 45), *others)

    monkeypatch.setattr(outcome, "refine_on_markers", from_a_bad_start)
    prepared = aligned("section")[1]
    found = outcome_from(prepared, prepared.unaligned(), AutoSettings(exclude=exclude, local=False), None, Progress())
    assert found.markers.lost.tolist() == RUN.tolist()
    assert np.flatnonzero(found.result.alignment.excluded).tolist() == RUN.tolist() * exclude
    assert (uncertainty_of(found, prepared.side, Progress()).alignment < 0.5) == exclude


def test_markers_overrule_a_refinement_that_is_sure_and_wrong(monkeypatch):
    prepared, truth = aligned("section")[1], simulated("section").truth
    drifted = truth.shifted(np.outer(2 * np.cos(np.radians(4 * truth.tilts)), [1, 0.5]))
    model = outcome.Model("consistency", drifted, 0.02, SpecimenBox(150, 128, 40), SpecimenBox(100, 100, 20).probes)
    monkeypatch.setattr(outcome, "_models", lambda *_: [model])
    found = outcome_from(prepared, prepared.unaligned(), AutoSettings(local=False), None, Progress())
    assert true_error("section", found.result.alignment) < 0.2 * true_error("section", drifted)


@pytest.mark.parametrize(("seen", "step"), [(0.2, 0), (0.8, 1.5)])
def test_tracks_of_gold_that_are_short_or_follow_noise_do_not_get_the_last_word(monkeypatch, seen, step):
    project, prepared = aligned("gold")
    paths, rng = project.alignment.project(np.random.default_rng(0).uniform(-50, 50, (30, 3))), np.random.default_rng(1)
    paths += np.cumsum(rng.normal(0, step, paths.shape), axis=1)
    paths[rng.random(paths.shape[:2]) > seen] = np.nan
    scraps = replace(Tracks.found(paths + rng.normal(0, 1.5, paths.shape)), diameter=5.0)
    monkeypatch.setattr(outcome, "_tracked_gold", lambda *_: scraps)
    found = outcome_from(prepared, prepared.unaligned(), AutoSettings(local=False), None, Progress())
    assert true_error("gold", found.result.alignment) < 0.15


def test_gold_that_the_first_view_to_track_does_not_show_is_refused():
    project, prepared = aligned("gold")
    unseen = replace(find_gold(prepared, project.alignment), strength=np.inf)
    with pytest.raises(UnsuitableMethodError, match="shows no beads"):
        fit_to_gold(prepared, unseen, project.alignment, BeadSettings(), Progress())


def test_a_given_alignment_that_its_refinement_contradicts_cannot_vouch_for_itself():
    prepared, truth = aligned("section")[1], simulated("section").truth
    found = outcome_from(prepared, truth, AutoSettings(local=False), None, Progress())
    assert found.start.is_input and uncertainty_of(found, prepared.side, Progress()).alignment < 0.3
    elsewhere = truth.shifted(np.outer(2 * np.cos(np.radians(6 * truth.tilts)), [1, 1]))
    contradicted = replace(found, markers=replace(found.markers, alignment=elsewhere))
    assert uncertainty_of(contradicted, prepared.side, Progress()).alignment > 0.4 * true_error("section", elsewhere)

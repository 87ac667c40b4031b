"""Proposals that are far off, and tracks that mislead."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.truth import aligned, simulated, true_error

from tiltwright.align.auto.fit import fitted
from tiltwright.align.auto.method import AutoSettings, outcome_from, unaided_outcome
from tiltwright.align.auto.model import combined_model
from tiltwright.align.auto.outcome import UserMarkers
from tiltwright.align.landmarks.beads import BeadSettings, fit_to_gold
from tiltwright.align.landmarks.gold import find_gold
from tiltwright.align.reprojection.geometry import Geometry
from tiltwright.judge.uncertainty import uncertainty_of
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.model.tracks import Tracks

RUN = np.arange(8, 11)


@cache
def usual():
    prepared = aligned("section")[1].for_aligning
    return prepared, unaided_outcome(prepared, Progress())


def wave(alignment, turns, pixels):
    return alignment.shifted(np.outer(np.cos(np.radians(turns * alignment.tilts)), pixels))


def with_run_moved(alignment, pixels):
    return alignment.shifted(np.isin(np.arange(len(alignment)), RUN)[:, None] * [pixels, 0])


def fitted_from(spoil, uncertainty, exclude=True):
    prepared, found = usual()
    proposal = replace(found.model.proposal, alignment=spoil(found.model.alignment))
    model, users = replace(found.model, proposal=proposal, uncertainty=uncertainty), UserMarkers.none(len(prepared))
    return fitted(prepared, found.start, found.refinement, model, None, users, exclude, Progress())


def test_a_run_of_views_far_off_is_brought_back():
    found = fitted_from(lambda alignment: with_run_moved(alignment, 20), 2.0).result.alignment
    assert true_error("section", found) < 0.2
    assert not found.excluded.any()


@pytest.mark.parametrize("exclude", [True, False])
def test_views_beyond_reach_are_excluded_or_else_doubted(exclude):
    found = fitted_from(lambda alignment: with_run_moved(alignment, 45), 0.1, exclude)
    assert np.flatnonzero(found.result.alignment.excluded).tolist() == RUN.tolist() * exclude
    assert (uncertainty_of(found, usual()[0].side, Progress()).alignment < 0.5) == exclude


def test_markers_overrule_a_proposal_that_is_five_times_too_sure():
    found = fitted_from(lambda alignment: wave(alignment, 4, [2, 1]), 0.3)
    assert true_error("section", found.result.alignment) < 0.2 * true_error("section", found.model.alignment)


def test_markers_that_a_far_too_sure_proposal_leaves_out_still_bear_witness():
    found = fitted_from(lambda alignment: wave(alignment, 4, [2, 1]), 0.02)
    estimate = uncertainty_of(found, usual()[0].side, Progress()).alignment
    assert estimate > 0.5 * true_error("section", found.result.alignment)


def test_distant_views_take_a_drift_out_of_a_refinement_that_is_sure_and_wrong():
    prepared, found = usual()
    drifted = replace(found.refinement, alignment=wave(found.refinement.alignment, 5, [2, 0]))
    model = combined_model(prepared, found.start, drifted)
    assert true_error("section", model.alignment) < 0.4 * true_error("section", drifted.alignment)


@pytest.mark.parametrize(("seen", "step"), [(0.2, 0), (0.8, 1.5)])
def test_tracks_that_are_short_or_follow_noise_do_not_spoil_the_fit(seen, step):
    project, prepared = aligned("gold")
    paths, rng = project.alignment.project(np.random.default_rng(0).uniform(-50, 50, (30, 3))), np.random.default_rng(1)
    paths += np.cumsum(rng.normal(0, step, paths.shape), axis=1)
    paths[rng.random(paths.shape[:2]) > seen] = np.nan
    users = UserMarkers(Tracks.found(paths + rng.normal(0, 1.5, paths.shape)), Tracks.empty(len(prepared)))
    found = outcome_from(prepared, prepared.unaligned(), AutoSettings(local=False), users, Progress())
    assert true_error("gold", found.result.alignment) < 0.15


def test_gold_that_the_first_view_to_track_does_not_show_is_refused():
    project, prepared = aligned("gold")
    unseen = replace(find_gold(prepared, project.alignment), strength=np.inf)
    with pytest.raises(UnsuitableMethodError, match="shows no beads"):
        fit_to_gold(prepared, unseen, project.alignment, BeadSettings(), Progress())


def test_a_fit_of_solids_that_collapses_a_view_gives_way_and_does_not_blame_the_input():
    geometry = Geometry(simulated("tiny").truth)
    step = np.zeros((len(geometry.alignment), len(geometry.names)))
    step[4, geometry.names.index("stretch")] = -1.2
    with pytest.raises(UnsuitableMethodError):
        geometry.move(step)


def test_a_given_alignment_that_its_refinement_contradicts_cannot_vouch_for_itself():
    prepared, truth = usual()[0], simulated("section").truth
    found = outcome_from(prepared, truth, AutoSettings(local=False), None, Progress())
    assert true_error("section", found.result.alignment) < 0.06
    assert uncertainty_of(found, prepared.side, Progress()).alignment < 0.3
    elsewhere = wave(truth, 6, [2, 2])
    contradicted = replace(found, markers=replace(found.markers, alignment=elsewhere))
    assert uncertainty_of(contradicted, prepared.side, Progress()).alignment > 0.4 * true_error("section", elsewhere)

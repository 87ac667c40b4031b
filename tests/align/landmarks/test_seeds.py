import numpy as np
from support.landmarks import true_beads
from support.truth import case_of

from tiltwright.align.landmarks.bundle import residuals_under
from tiltwright.align.landmarks.seeds import completed, resumed, with_seed
from tiltwright.model.progress import Progress
from tiltwright.model.tracks import Tracks


def test_a_seed_beside_a_bead_in_a_tilted_view_is_centred_and_followed():
    case, bead = case_of("gold"), true_beads()[0]
    view = int(case.truth.included[5])
    tracks = with_seed(case.prepared, Tracks.empty(len(bead)), case.truth, view, bead[view] + [1.2, -1], Progress())
    assert np.linalg.norm(tracks.positions[0] - bead, axis=1).max() < 0.3
    assert np.flatnonzero(tracks.fixed[0]).tolist() == [view]


def test_a_seed_on_plain_texture_is_followed_under_a_rough_alignment():
    case = case_of("slab")
    view = int(case.truth.included[20])
    tracks = with_seed(
        case.prepared, Tracks.empty(len(case.truth)), case.shaken(), view, np.array([9, -14]), Progress()
    )
    assert tracks.seen.mean() > 0.9
    assert np.nanmean(np.linalg.norm(residuals_under(tracks, case.truth), axis=-1)) < 1


def test_tracking_resumes_outwards_from_a_corrected_point_and_stops_at_a_fixed_one():
    case, (bead, other) = case_of("gold"), true_beads()[:2]
    order = case.truth.included
    positions = bead.copy()
    positions[order[20:]] = other[order[20:]]
    positions[order[3]] += 2
    tracks = Tracks.found(positions[None]).placed(0, order[26], other[order[26]])
    tracks = tracks.placed(0, order[14], bead[order[14]]).placed(0, order[20], bead[order[20]] + 0.5)
    mended = resumed(case.prepared, tracks, case.truth, 0, order[20], Progress()).positions[0]
    np.testing.assert_allclose(mended[order[21:26]], bead[order[21:26]], atol=0.3)
    untouched = [*order[:21], *order[26:]]
    np.testing.assert_array_equal(mended[untouched], tracks.positions[0, untouched])


def test_bare_seeds_are_completed():
    case, beads = case_of("gold"), true_beads()[:2]
    seeds = Tracks.found(np.where((abs(case.truth.tilts) < 1)[:, None], beads, np.nan))
    np.testing.assert_allclose(completed(case.prepared, seeds, case.truth, Progress()).positions, beads, atol=0.3)

from functools import cache

import numpy as np
import pytest
from support.awkward import rock
from support.truth import simulated

import tiltwright
from tiltwright.align.correlation import CorrelationSettings, align_by_correlation
from tiltwright.align.search.candidates import about_best_axis
from tiltwright.align.thick.depth import is_thick
from tiltwright.align.thick.walk import walk_through
from tiltwright.model.progress import Progress
from tiltwright.model.turns import axis_gap
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.markers import alignment_error, box_of_points
from tiltwright.simulate.acquire import Stage, acquire

PROBES = box_of_points((40, 30, 40))
RANGES = {"limited": np.arange(-69, 70, 3), "full turn": np.arange(0, 360, 4)}


@cache
def interior(tilts, axis=1):
    stage = Stage(axis=axis, shift=5)
    taken = acquire(rock(144, 35, 1.0), RANGES[tilts], (96, 144), stage, counts=20000, bright_field=True)
    return taken, PreparedSeries(taken.series)


def test_a_limited_range_does_not_make_a_rock_a_sheet():
    assert is_thick(interior("limited")[1], RANGES["limited"])
    sheet = simulated("section").series
    assert not is_thick(PreparedSeries(sheet), sheet.angles)


@pytest.mark.parametrize(("tilts", "axis"), [("limited", 1), ("limited", -56), ("full turn", 1)])
def test_the_axis_is_found_closely_enough_for_the_walk(tilts, axis):
    prepared = interior(tilts, axis)[1]
    assert axis_gap(about_best_axis(prepared, prepared.unaligned(), Progress()).alignment.axis, axis) < 1


@pytest.mark.parametrize("tilts", RANGES)
def test_the_walk_holds_where_correlation_wanders(tilts):
    taken, prepared = interior(tilts)
    correlated = align_by_correlation(prepared, prepared.unaligned(), CorrelationSettings(), Progress()).alignment
    walked = walk_through(prepared, correlated, Progress())
    assert alignment_error(correlated, taken.truth, PROBES) > 1.5
    assert alignment_error(walked, taken.truth, PROBES) < 0.6


def test_one_click_aligns_an_interior_scan_of_limited_range():
    taken, _ = interior("limited")
    project = tiltwright.align_series(taken.series)
    assert alignment_error(project.alignment, taken.truth, PROBES) < 0.2
    assert project.assessment.verdict == "good"

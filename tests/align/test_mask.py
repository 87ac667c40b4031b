from functools import cache

import numpy as np
import pytest
from support.files import write_mrc
from support.truth import simulated, true_error

import tiltwright
from tiltwright.align.masking import painted_outlines
from tiltwright.cli import main
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.workflow.project.history import Step
from tiltwright.workflow.project.masks import ignoring_in_views, ignoring_in_volume
from tiltwright.workflow.project.steps import new_project

CRYSTAL = np.array([[15.0, -20, 22]])


@cache
def with_crystal():
    """A section with a body above it that flashes and shakes, and that body's path."""
    taken, rng = simulated("section"), np.random.default_rng(0)
    views, path = np.asarray(taken.series.data, np.float32).copy(), taken.truth.project(CRYSTAL)[0]
    y, x = np.indices(views.shape[1:]) - 63.5
    for view, (across, down) in zip(views, path + rng.normal(0, 1, path.shape), strict=True):
        view *= np.exp(-rng.uniform(0.04, 0.1) * np.sqrt(np.maximum(64 - (x - across) ** 2 - (y - down) ** 2, 0)))
    return taken.series.replace(data=views), path


def circle_in(view):
    return view, (*(with_crystal()[1][view] + 63.5), 12)


@pytest.mark.parametrize("view", [20, 35])
def test_an_outline_in_one_view_of_an_unaligned_series_is_followed_through_all(view):
    series, path = with_crystal()
    prepared = PreparedSeries(series)
    project, masked = ignoring_in_views(new_project(prepared), prepared, [circle_in(view)], Progress())
    ((_, followed),) = project.preparation.mask
    assert np.linalg.norm(followed - path, axis=1).max() < 4
    for index in (0, 20, 40):
        column, row = np.rint(path[index] + 63.5).astype(int)
        around = np.s_[row - 6 : row + 7, column - 6 : column + 7]
        assert np.ptp(masked.for_aligning.view(index)[around]) < 0.2 * np.ptp(masked.view(index)[around])
        np.testing.assert_array_equal(masked.view(index), prepared.view(index))


def test_what_is_inside_a_body_outlined_in_the_volume_has_no_say():
    series, truth = with_crystal()[0], simulated("section").truth
    square = CRYSTAL + 13 * np.array([[-1, 0, -1], [1, 0, -1], [1, 0, 1], [-1, 0, 1]])
    seen = []
    for each in (series, simulated("section").series):
        prepared = PreparedSeries(each, PreparationSettings(background=False, hot_pixels=False))
        _, masked = ignoring_in_volume(new_project(prepared).with_step(Step("manual", truth)), prepared, square)
        seen.append([masked.stack(1), masked.for_aligning.stack(1)])
    shown, aligned_on = (np.ptp(first - second) for first, second in zip(*seen, strict=True))
    assert aligned_on < 0.01 * shown


def test_the_command_stores_the_mask_in_the_project(tmp_path):
    series, path = with_crystal()
    write_mrc(tmp_path / "ts.mrc", np.asarray(series.data))
    column, row, radius = circle_in(20)[1]
    line = f"align {tmp_path}/ts.mrc --angles=-60:60:3 --out {tmp_path}/o --ignore 21:{column},{row},{radius}"
    assert main(line.split()) == 0
    project = tiltwright.load_project(tmp_path / "o/ts.tiltwright.json")
    assert np.linalg.norm(project.preparation.mask[0][1] - path, axis=1).max() < 4
    assert true_error("section", project.alignment) < 0.15


@pytest.mark.parametrize(
    ("outline", "cause"),
    [
        ((99, (9, 9, 3)), "no view 100"),
        ((0, (900, 9, 3)), "outside"),
        ((0, (9, 9, 0)), "radius"),
        ((0, (9, 9)), "circle"),
    ],
)
def test_an_outline_that_makes_no_sense_is_refused(outline, cause):
    prepared = PreparedSeries(simulated("tiny").series)
    with pytest.raises(InputError, match=cause):
        ignoring_in_views(new_project(prepared), prepared, [outline], Progress())


def test_a_mask_that_is_damaged_or_another_series_is_refused():
    with pytest.raises(InputError, match="damaged"):
        PreparationSettings(mask=[[1, 2]])
    settings = PreparationSettings(mask=[([(0, 0), (5, 0), (0, 5)], [(0, 0)] * 7)])
    with pytest.raises(InputError, match="made for 7 views"):
        _ = PreparedSeries(simulated("tiny").series, settings).for_aligning


def test_each_painted_part_gives_an_outline_that_holds_it():
    painted = np.zeros((21, 41), int)
    painted[2:5, 3:9] = painted[15, 30] = 2
    bounds = sorted((*each.min(axis=0), *each.max(axis=0)) for each in painted_outlines(painted))
    assert bounds == [(-18, -9, -11, -5), (9, 4, 11, 6)]

import numpy as np
import pytest
from support.shared import shared_path
from support.truth import simulated

import tiltwright
from tiltwright.cli.cures import option_for
from tiltwright.io.angles import parse_range, read_angles
from tiltwright.judge.angles import Unlikeness, check_angles
from tiltwright.judge.cures import Cure, cure_for
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import particle
from tiltwright.workflow.report.summary import handedness

SCHEMES = {
    "sweep": np.arange(31),
    "bidirectional": np.r_[15:31, 14:-1:-1],
    "from one side": np.r_[10:31, 9:-1:-1],
    "dose-symmetric": np.argsort(abs(np.arange(31) - 15.1), kind="stable"),
}


def about_angles(series, angles, axis=0.0):
    prepared = PreparedSeries(series.replace(angles=angles))
    return check_angles(Unlikeness(prepared), prepared.unaligned().with_axis(axis))


@pytest.mark.parametrize("taken", SCHEMES)
@pytest.mark.parametrize("listed", SCHEMES)
def test_the_order_of_the_views_is_found_whatever_order_the_angles_have(taken, listed):
    series = simulated("small section").series
    found = about_angles(series.replace(data=series.data[SCHEMES[taken]]), series.angles[SCHEMES[listed]])
    if taken == listed:
        assert found == []
    else:
        assert [finding.kind for finding in found] == ["order"]
        right, cure = series.angles[SCHEMES[taken]], np.array(found[0].angles)
        assert np.allclose(cure, right) or (taken != "sweep" and np.allclose(cure, -right))


def test_one_bad_view_does_not_pass_for_a_wrong_order():
    data = np.array(simulated("small section").series.data)
    data[15] = np.rot90(data[2])
    assert (
        about_angles(simulated("small section").series.replace(data=data), simulated("small section").series.angles)
        == []
    )


@pytest.mark.parametrize(("last", "factor"), [(357, 0.5), (177, 2), (357, 1), (177, 1)])
def test_a_full_turn_is_told_from_a_half(last, factor):
    angles = np.arange(0, last + 1, 3)
    series = acquire(particle(96, 4, 0.35), angles, (96, 96), Stage(axis=20, shift=3)).series
    found = about_angles(series, factor * angles, 20)
    assert [finding.kind for finding in found] == ["turn"] * (factor != 1)
    assert all(np.allclose(finding.angles, angles) for finding in found)


def test_radians_in_an_array_are_named_and_converted():
    series = simulated("small section").series
    judged = tiltwright.align_series(series.replace(angles=np.radians(series.angles))).assessment
    assert (judged.verdict, judged.findings[0].kind) == ("poor", "radians")
    assert cure_for(judged.findings[0]).angles == pytest.approx(series.angles)


def test_views_that_all_look_alike_are_said_not_to_confirm_the_order():
    ball = np.exp(-np.sum((np.indices((64, 64)) - 32) ** 2, axis=0) / 100)
    views = np.random.default_rng(0).poisson(10 + 500 * np.tile(ball, (31, 1, 1)))
    found = about_angles(tiltwright.TiltSeries(views), np.linspace(-60, 60, 31))
    assert [(finding.kind, finding.verdict) for finding in found] == [("angles_unchecked", "good")]


@pytest.mark.parametrize(
    ("name", "given", "right"), [("particle", -33, 33), ("section", 14, -14), ("section", 70, -14)]
)
def test_a_users_wrong_axis_is_kept_but_named(name, given, right):
    series = simulated("small section").series if name == "section" else simulated(name).series
    judged = tiltwright.align_series(series.replace(axis=given)).assessment
    assert judged.verdict != "good"
    assert cure_for(judged.findings[0]).axis == pytest.approx(right, abs=1)


def test_a_rejected_axis_does_not_vouch_for_the_hand():
    project = tiltwright.align_series(
        simulated("small section").series.replace(axis=76.0, sources={"axis": "the header"})
    )
    assert project.assessment.verdict == "good"
    assert handedness(project).startswith("unknown")


@pytest.mark.parametrize(
    ("case", "axis", "kind", "verdict"),
    [
        ("wrong-sign-axis-called-good", -24, "axis", "poor"),
        ("bidirectional-order-called-good", None, "order", "poor"),
        ("right-series-called-poor", 5, "error", "good"),
    ],
)
def test_the_known_cases(case, axis, kind, verdict):
    judged = tiltwright.align_series(tiltwright.open_series(shared_path(f"cases/{case}/ts.mrc"), axis=axis)).assessment
    assert (judged.findings[0].kind, judged.verdict) == (kind, verdict)


def test_each_cure_has_an_option_that_gives_it_back(tmp_path):
    series = simulated("small section").series
    assert option_for(Cure("", axis=-24.2), series, tmp_path) == "--axis=-24.2"
    assert option_for(Cure("", exclude=(0, 3, 4, 5)), series, tmp_path) == "--exclude 1,4-6"
    sweep = option_for(Cure("", angles=tuple(series.angles)), series, tmp_path)
    assert parse_range(sweep.removeprefix("--angles="), 31) == pytest.approx(series.angles)
    mixed = series.angles[SCHEMES["bidirectional"]]
    file = option_for(Cure("", angles=tuple(mixed)), series, tmp_path).removeprefix("--angles ")
    assert read_angles(tmp_path / file)[0] == pytest.approx(mixed)

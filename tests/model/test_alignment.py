from pathlib import Path

import numpy as np
import pytest

import tiltwright
from tiltwright.model.alignment import Alignment, fit_orbits, orbit_basis
from tiltwright.model.errors import InputError
from tiltwright.simulate.acquire import Stage

ANGLES = np.arange(-60, 61, 10)
POINTS = np.array([[10.0, 20, 30], [-40, 5, -8]])


@pytest.fixture
def shaken():
    rigid = Stage(axis=84, shift=20, rotation=2, magnification=0.02, tilt=1).geometry(ANGLES)
    return rigid.replace(stretches=np.linspace(-0.02, 0.03, 13), skews=np.linspace(0.01, -0.01, 13))


def test_a_point_projects_as_in_imod():
    assert Alignment.unaligned([30], axis=85).project(POINTS)[0, 0] == pytest.approx([-17.862, 25.313], abs=1e-3)


def test_the_xf_takes_raw_points_to_aligned_ones(shaken):
    raw, xf = shaken.project(POINTS)[0], shaken.xf
    aligned = np.einsum("vij,vj->vi", xf[:, :4].reshape(-1, 2, 2), raw) + xf[:, 4:]
    tilts = np.radians(shaken.tilts)
    assert aligned[:, 0] == pytest.approx(10 * np.cos(tilts) + 30 * np.sin(tilts))
    assert aligned[:, 1] == pytest.approx(20)


def test_an_xf_round_trip_keeps_stretch_and_skew(shaken):
    back = Alignment.from_xf(shaken.xf, shaken.tilts)
    for name in ("shifts", "rotations", "magnifications", "stretches", "skews"):
        assert getattr(back, name) == pytest.approx(getattr(shaken, name))


def test_shifting_moves_the_aligned_content_by_that_much(shaken):
    raw = shaken.project(POINTS)
    assert shaken.shifted([3, -2]).to_aligned(raw) == pytest.approx(shaken.to_aligned(raw) + np.array([3, -2]))


def test_recentring_moves_the_volume_and_not_the_images(shaken):
    assert shaken.recentred(POINTS[0]).project(POINTS - POINTS[0]) == pytest.approx(shaken.project(POINTS))


def test_the_axis_is_not_averaged_across_the_wrap():
    alignment = Alignment.unaligned([0, 1]).replace(rotations=[179, -179])
    assert alignment.axis % 360 == pytest.approx(180)


def test_views_in_use_come_by_ascending_tilt():
    assert Alignment.unaligned([0, 3, -3, 6, -6]).excluding([1]).included.tolist() == [4, 2, 0, 3]


def test_a_horizontal_axis_swaps_the_aligned_shape():
    assert Alignment.unaligned(ANGLES, 10).aligned_shape((100, 200)) == (100, 200)
    assert Alignment.unaligned(ANGLES, -85).aligned_shape((100, 200)) == (200, 100)


def test_orbits_are_fitted_across_gaps():
    across = POINTS[:, [0, 2]] @ orbit_basis(ANGLES).T
    across[0, 2:7] = np.nan
    assert fit_orbits(across, ANGLES) == pytest.approx(POINTS[:, [0, 2]])


def test_an_alignment_cannot_be_changed_in_place(shaken):
    with pytest.raises(ValueError, match="read-only"):
        shaken.shifts[0] = 0


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"tilts": np.full(13, np.nan)}, "finite"),
        ({"shifts": np.zeros((12, 2))}, "shape"),
        ({"magnifications": np.zeros(13)}, "collapses"),
    ],
)
def test_impossible_numbers_are_refused(shaken, changes, cause):
    with pytest.raises(InputError, match=cause):
        shaken.replace(**changes)


def test_only_the_model_reads_the_cameras():
    source = Path(tiltwright.__file__).parent
    readers = [file for file in source.rglob("*.py") if ".cameras" in file.read_text(encoding="utf-8")]
    assert readers == [source / "model" / "alignment.py"]

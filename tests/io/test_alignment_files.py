import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.shared import shared_path

from tiltwright.io.aretomo import aln_text, read_aln
from tiltwright.io.imod import parse_views, read_imod_alignment, read_xf, tlt_text, views_text, xf_text
from tiltwright.model.alignment import Alignment
from tiltwright.model.errors import InputError
from tiltwright.simulate.acquire import Stage

seeded = settings(derandomize=True, max_examples=30, deadline=None, database=None)
CORNERS_OF_8K = 4096.0 * np.array([[1, 1, 0.2], [-1, 1, -0.2], [1, -1, 1]])


def random_alignment(seed, axis, magnification):
    tilts = np.random.default_rng(seed).permutation(np.arange(-60, 61, 10))
    return Stage(axis, 500, 2, magnification, 0.5).geometry(tilts, seed)


@seeded
@given(st.integers(0, 10**6), st.floats(-180, 180))
def test_xf_and_tlt_keep_a_hundredth_of_a_pixel_on_the_largest_detector(tmp_path_factory, seed, axis):
    alignment, path = random_alignment(seed, axis, 0.02), tmp_path_factory.getbasetemp() / "round.xf"
    path.write_text(xf_text(alignment.xf))
    path.with_suffix(".tlt").write_text(tlt_text(alignment.tilts))
    back = read_imod_alignment(path, None)[0]
    assert abs(back.project(CORNERS_OF_8K) - alignment.project(CORNERS_OF_8K)).max() < 0.01


@seeded
@given(st.integers(0, 10**6), st.floats(-180, 180), st.sets(st.integers(0, 12), max_size=4))
def test_aln_round_trip_in_any_file_order(tmp_path_factory, seed, axis, dark):
    alignment, path = (
        random_alignment(seed, axis, 0).excluding(list(dark)),
        tmp_path_factory.getbasetemp() / "round.aln",
    )
    path.write_text(aln_text(alignment, (100, 200)))
    back = read_aln(path, (13, 100, 200))[0]
    assert np.array_equal(back.excluded, alignment.excluded)
    assert abs(back.project(CORNERS_OF_8K) - alignment.project(CORNERS_OF_8K))[:, back.included].max() < 0.02


@seeded
@given(st.sets(st.integers(0, 30)))
def test_lists_of_views_round_trip(indices):
    assert parse_views(views_text(np.array(sorted(indices), int))) == sorted(indices)


def test_aln_convention_and_binning(tmp_path):
    rows = "".join(f"{z} -12.6611 1 24.786 -2.677 1 1 1 0 {tilt}\n" for z, tilt in ((2, -30), (0, 30)))
    (tmp_path / "a.aln").write_text(f"# RawSize = 200 100 3\n# DarkFrame = 1 1 0.00\n{rows}")
    alignment = read_aln(tmp_path / "a.aln")[0]
    assert alignment.xf[0] == pytest.approx([0.9756836, -0.2191838, 0.2191838, 0.9756836, -24.770, -2.821], abs=1e-3)
    assert (alignment.tilts.tolist(), alignment.excluded.tolist()) == ([30, 0, -30], [False, True, False])
    assert read_aln(tmp_path / "a.aln", (3, 50, 100))[0].shifts == pytest.approx(alignment.shifts / 2)


def test_an_identity_among_turned_views_is_a_dark_view(tmp_path):
    xf = random_alignment(0, 85, 0).xf
    xf[4] = 1, 0, 0, 1, 0, 0
    (tmp_path / "a.xf").write_text(xf_text(xf))
    assert np.flatnonzero(read_imod_alignment(tmp_path / "a.xf", np.arange(13))[0].excluded).tolist() == [4]


def test_real_files():
    formats = shared_path("data/formats")
    from_one = read_aln(formats / "aretomo/global_no_local.aln")[0]
    converted = Alignment.from_xf(read_xf(formats / "aretomo/global_no_local.xf"), from_one.tilts)
    assert from_one.shifts == pytest.approx(converted.shifts, abs=0.01)
    # That .xf turns by +ROT, where AreTomo's own turns by -ROT.
    assert (from_one.axis, converted.axis) == pytest.approx((-95.404, 95.404))
    assert read_aln(formats / "aretomo/model_0.aln")[0].tilts[60] == -59.99
    with pytest.raises(InputError, match="cut short: it lists 8 of its 90 views"):
        read_aln(formats / "aretomo/test.aln")
    for name in ("BBa", "TS_001"):
        path = formats / f"imod/{name}.xf"
        assert read_imod_alignment(path, None)[0].xf == pytest.approx(np.loadtxt(path), abs=1e-9)

from dataclasses import astuple, replace

import numpy as np
import pytest
from support.shared import shared_path
from support.volumes import correlation, sloping, sloping_section, with_alignment

from tiltwright.io.reading import open_series
from tiltwright.model.alignment import Alignment
from tiltwright.model.errors import InputError, UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.model.result import Assessment
from tiltwright.model.series import TiltSeries
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.reconstruct.position import find_position, position_from_lines, with_position
from tiltwright.reconstruct.settings import VolumeSettings
from tiltwright.workflow.export.thickness import volume_thickness
from tiltwright.workflow.volume.make import reconstruct


def lines_on_faces(ys):
    """On the faces of `sloping_section`."""
    normal, middle = sloping(7, -4)[:, 2], sloping(7, 0) @ [0, 0, 5]

    def point(x, y, face):
        return x, y, (face + normal @ (middle - [x, y, 0])) / normal[2]

    return np.array([[point(-50, y, face), point(40, y, face)] for y in ys for face in (-12, 12)])


def test_a_slab_is_found():
    source, _ = sloping_section()
    found = find_position(source.prepared, source.alignment, Progress())
    assert (found.pretilt, found.pitch, found.height) == pytest.approx((7, -4, 5), abs=1.3)  # about a pixel at the edge
    assert found.thickness == pytest.approx(24, abs=2)


def test_gold_on_its_faces_does_not_hide_a_real_cell():
    series = open_series(shared_path("data/mycoplasma/gold.mrc"))
    alignment = Alignment.from_xf(np.loadtxt(shared_path("data/mycoplasma/warp.xf")), series.angles)
    found = find_position(PreparedSeries(series), alignment, Progress())
    assert 135 < found.thickness < 175  # the centres of the beads on its two faces are about 165 px apart


def judged(source, thickness=None):
    assessment = Assessment("good", (), 0.1, 0.1, np.zeros(41), np.zeros(41), thickness)
    assessment = with_position(assessment, source.prepared, source.alignment, Progress())
    return with_alignment(source, source.alignment, assessment=assessment)


def test_the_verdict_the_volume_and_the_exports_give_one_account_of_a_slab_that_is_off_centre():
    source = judged(sloping_section()[0], thickness=70)
    position, assessment = source.position(Progress()), source.project.assessment
    assert astuple(position) == (assessment.thickness, assessment.height, assessment.pretilt, assessment.pitch)
    assert (position.thickness, position.height) == pytest.approx((24, 5), abs=2)
    depth = source.settled(VolumeSettings(), Progress())[0].thickness
    assert depth == volume_thickness(source.project, positioned=True) == volume_thickness(source.project, False)
    assert depth >= 2 * (5 + 12 + 64 * np.tan(np.radians([7, 4])).sum())


def test_a_slab_that_the_verdict_has_is_found_even_if_no_faces_show():
    source, _ = sloping_section()
    noise = source.project.series.replace(data=np.random.default_rng(0).normal(size=(41, 128, 128)))
    source = judged(replace(source, prepared=PreparedSeries(noise, source.prepared.settings)), thickness=30)
    assert source.position(Progress()).thickness == 30


def test_noise_is_no_slab():
    noise = TiltSeries(np.random.default_rng(0).normal(size=(31, 64, 64)), np.arange(-60, 61, 4))
    with pytest.raises(UnsuitableMethodError, match="no slab"):
        find_position(PreparedSeries(noise), noise.unaligned(), Progress())


def test_lines_give_the_position_whichever_way_they_were_drawn():
    lines = lines_on_faces([-40, 0, 40])
    lines[::3] = lines[::3, ::-1]
    assert astuple(position_from_lines(lines[::-1])) == pytest.approx((24, 5, 7, -4))


def test_lines_in_one_section_leave_the_pitch_alone():
    found = position_from_lines(lines_on_faces([0]))
    assert (found.pretilt, found.pitch) == pytest.approx((7, 0))


@pytest.mark.parametrize("count", [0, 1, 3])
def test_lines_come_in_pairs(count):
    with pytest.raises(InputError, match="two lines"):
        position_from_lines(lines_on_faces([-40, 40])[:count])


def test_a_positioned_slab_lies_flat():
    source, flat = sloping_section()
    volume = reconstruct(source, position_from_lines(lines_on_faces([-40, 40])).applied(VolumeSettings()), Progress())
    assert volume.data.shape == (32, 128, 128)
    assert correlation(volume.data[5:-5, 8:-8], flat.voxels((32, 128, 128))[5:-5, 8:-8]) > 0.8
    assert volume.box.to_specimen[:3, :3] == pytest.approx(sloping(7, -4)[:, ::-1])


def test_by_default_a_slab_is_left_as_it_lies_but_not_cut():
    source, _ = sloping_section()
    upright, flat = (source.settled(VolumeSettings(flatten=each), Progress())[0] for each in (False, True))
    reach = 5 + 12 + 64 * np.tan(np.radians([7, 4])).sum()
    assert 2 * reach <= upright.thickness < 3 * reach
    assert upright.pretilt == 0
    assert flat.thickness < 42

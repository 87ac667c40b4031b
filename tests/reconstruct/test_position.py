from dataclasses import astuple

import numpy as np
import pytest
from support.volumes import correlation, sloping, sloping_section

from tiltwright.model.errors import InputError, UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.model.series import TiltSeries
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.reconstruct.position import find_position, position_from_lines
from tiltwright.reconstruct.settings import VolumeSettings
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
    assert (found.pretilt, found.pitch, found.height) == pytest.approx((7, -4, 5), abs=1.2)  # about a pixel at the edge
    assert 24 <= found.thickness <= 30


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

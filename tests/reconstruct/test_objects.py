import numpy as np
import pytest

from tiltwright.io.volume_mesh import write_mesh
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress
from tiltwright.reconstruct import objects
from tiltwright.reconstruct.objects import Field, body_between, surface_of
from tiltwright.simulate.phantom import Phantom

BALL = Phantom(np.array([[4.0, -3.0, 2.0, 12.0, 1.0]])).voxels((41, 41, 41))
BALL_VOLUME = 4 / 3 * np.pi * 12**3


def circle(z, y, x, radius):
    turns = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    return np.column_stack([np.full(60, z), y + radius * np.sin(turns), x + radius * np.cos(turns)])


@pytest.mark.parametrize("most_voxels", [10**6, 10**4])
def test_an_isosurface_is_in_place_whether_binned_or_not(monkeypatch, most_voxels):
    monkeypatch.setattr(objects, "MESH_VOXELS", most_voxels)
    mesh = Field.of(BALL).surface(0.5)
    assert mesh.vertices.mean(axis=0) == pytest.approx([22, 17, 24], abs=0.1)
    assert mesh.enclosed == pytest.approx(BALL_VOLUME, rel=0.08)


def test_a_surface_is_closed_at_the_faces_and_empty_above_the_maximum():
    field = Field.of(np.ones((10, 10, 10)))
    assert field.surface(0.5).enclosed == pytest.approx(1000, rel=0.03)
    assert field.surface(2).enclosed == 0


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_two_circles_that_do_not_overlap_make_a_leaning_cone(axis):
    contours = [np.roll(each, axis, axis=1) for each in (circle(5, 15, 15, 10), circle(35, 40, 38, 5))]
    body = body_between(contours, (50, 50, 50), Progress())
    expected = np.pi * np.sum(np.linspace(10, 5, 31) ** 2)
    assert body.sum() == pytest.approx(expected, rel=0.04)
    assert np.argwhere(body.take(20, axis)).mean(axis=0) == pytest.approx(np.roll([27.5, 26.5], axis == 1), abs=0.2)
    assert surface_of(body).enclosed == pytest.approx(expected, rel=0.08)


def test_a_contour_inside_another_is_a_hole():
    body = body_between([circle(z, 20, 20, radius) for z in (2, 12) for radius in (12, 6)], (16, 40, 40), Progress())
    assert body[7, 20, 29] and not body[7, 20, 20]


@pytest.mark.parametrize(
    ("contours", "words"),
    [
        ([], "two slices"),
        ([circle(3, 9, 9, 4)], "two slices"),
        ([circle(3, 9, 9, 4), circle(8, 9, 9, 4)[:, ::-1]], "parallel"),
    ],
)
def test_contours_that_make_no_body(contours, words):
    with pytest.raises(InputError, match=words):
        body_between(contours, (20, 20, 20), Progress())


def read_stl(path):
    records = np.frombuffer(path.read_bytes()[84:], [("numbers", "<f4", (4, 3)), ("spare", "<u2")])
    assert len(records) == int.from_bytes(path.read_bytes()[80:84], "little")
    return records["numbers"][:, 1:].astype(float)


def read_obj(path):
    lines = [line.split() for line in path.read_text().splitlines()]
    points, faces = (np.array([line[1:] for line in lines if line[0] == kind], float) for kind in "vf")
    return points[faces.astype(int) - 1]


@pytest.mark.parametrize(("name", "read"), [("ball.stl", read_stl), ("ball.OBJ", read_obj)])
def test_mesh_files_are_x_y_z_and_face_outwards(tmp_path, name, read):
    mesh = Field.of(BALL).surface(0.5)
    write_mesh(tmp_path / name, mesh.vertices * 2, mesh.faces, "nm")
    triangles = read(tmp_path / name)
    assert triangles.mean(axis=(0, 1)) == pytest.approx([48, 34, 44], abs=0.2)
    assert np.linalg.det(triangles).sum() / 6 == pytest.approx(8 * BALL_VOLUME, rel=0.03)

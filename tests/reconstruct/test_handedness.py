"""IMOD's equations, written out here, so that no convention of Tiltwright's can vouch for itself.

aligned = (X cos t + Z sin t, Y)      raw = m R(phi) aligned + s      .xf: aligned = A raw + d
"""

import mrcfile
import numpy as np
import pytest
from scipy import ndimage

from tiltwright.cli import main
from tiltwright.io.reading import open_series
from tiltwright.model.alignment import Alignment
from tiltwright.workflow.project.file import save_project
from tiltwright.workflow.project.history import Project, Step

# A screw of four blobs, told apart by their density. Its mirror image cannot be turned into it.
POINTS = np.array([[-9.0, -13.0, -6.0], [10.0, -5.0, -7.0], [7.0, 4.0, 10.0], [-8.0, 13.0, 5.0]])
DENSITIES = [1.0, 1.6, 2.2, 2.8]
TILTS = np.arange(-72.0, 73, 4)
ROWS, COLUMNS = 72, 64


def rotation(degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cos, -sin], [sin, cos]])


def aligned_places(points, tilt):
    return np.column_stack(
        [points[:, 0] * np.cos(np.radians(tilt)) + points[:, 2] * np.sin(np.radians(tilt)), points[:, 1]]
    )


def record(folder, phi):
    """Write the series and its true .xf. Returns the blobs' raw places, (views, blobs, 2)."""
    shifts = np.random.default_rng(0).uniform(-4, 4, (len(TILTS), 2))
    raw = np.array(
        [aligned_places(POINTS, tilt) @ rotation(phi).T + shift for tilt, shift in zip(TILTS, shifts, strict=True)]
    )
    x, y = np.meshgrid(np.arange(COLUMNS) - (COLUMNS - 1) / 2, np.arange(ROWS) - (ROWS - 1) / 2)
    squares = (x - raw[..., 0, None, None]) ** 2 + (y - raw[..., 1, None, None]) ** 2
    views = 10 + 100 * np.einsum("b,vbyx->vyx", DENSITIES, np.exp(-squares / (2 * 2.5**2)))
    mrcfile.write(folder / "screw.mrc", np.random.default_rng(1).normal(views, 0.5).astype(np.float32))
    np.savetxt(folder / "screw.rawtlt", TILTS)
    np.savetxt(folder / "true.xf", [[*rotation(-phi).ravel(), *(-rotation(-phi) @ shift)] for shift in shifts])
    return raw


def reconstructed_blobs(folder):
    """The (X, Y, Z) of the blobs in the volume, by ascending density."""
    assert main(["reconstruct", str(folder / "out/screw.tiltwright.json"), "--out", str(folder / "volume.mrc")]) == 0
    volume = mrcfile.read(folder / "volume.mrc")
    labels, count = ndimage.label(volume > 0.22 * volume.max())
    assert count == len(POINTS)
    order = np.argsort(ndimage.maximum(volume, labels, range(1, count + 1))) + 1
    return (np.array(ndimage.center_of_mass(volume, labels, order)) - (np.array(volume.shape) - 1) / 2)[:, ::-1]


def test_the_equations_give_the_published_example():
    aligned = aligned_places(np.array([[10.0, 20.0, 30.0]]), 30)[0]
    assert [*aligned, *rotation(85) @ aligned] == pytest.approx([23.660, 20, -17.862, 25.313], abs=1e-3)


@pytest.mark.parametrize("phi", [-12, 85, 170])
def test_a_true_xf_puts_every_blob_in_its_place(tmp_path, phi):
    record(tmp_path, phi)
    imported = Step("imported", Alignment.from_xf(np.loadtxt(tmp_path / "true.xf"), TILTS))
    save_project(Project(open_series(tmp_path / "screw.mrc"), (imported,)), tmp_path / "out/screw.tiltwright.json")
    found = reconstructed_blobs(tmp_path)
    assert found == pytest.approx(POINTS, abs=0.15)
    assert mrcfile.read(tmp_path / "volume.mrc").shape[1:] == ((COLUMNS, ROWS) if phi == 85 else (ROWS, COLUMNS))


def test_our_own_xf_maps_raw_to_aligned_and_keeps_the_hand(tmp_path):
    raw = record(tmp_path, 20)
    options = ["--out", str(tmp_path / "out"), "--axis", "20", "--method", "mass"]
    assert main(["align", str(tmp_path / "screw.mrc"), *options]) == 0
    found = reconstructed_blobs(tmp_path)
    assert found - found.mean(axis=0) == pytest.approx(POINTS - POINTS.mean(axis=0), abs=0.3)
    assert np.linalg.det(found[1:] - found[0]) == pytest.approx(np.linalg.det(POINTS[1:] - POINTS[0]), rel=0.05)
    for line, tilt, places in zip(
        np.loadtxt(tmp_path / "out/screw.xf"), np.loadtxt(tmp_path / "out/screw.tlt"), raw, strict=True
    ):
        assert places @ line[:4].reshape(2, 2).T + line[4:] == pytest.approx(aligned_places(found, tilt), abs=0.3)

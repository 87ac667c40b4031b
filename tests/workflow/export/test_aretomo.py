import alnfile
import numpy as np
import pytest
from support.files import project_of
from support.handover import CHIRAL, SHAPES, cryo_project

from tiltwright.workflow.export import export_project


@pytest.mark.parametrize("shape", SHAPES)
def test_alnfile_brings_the_points_onto_their_orbits(tmp_path, shape):
    project = cryo_project(tmp_path, shape=shape)
    table = alnfile.read(export_project(project, tmp_path, "aretomo").files[0])
    views, xf, tilts = table["sec"].to_numpy() - 1, alnfile.df_to_xf(table), np.radians(table["tilt"].to_numpy())
    aligned = np.einsum("vij,pvj->pvi", xf[..., :2], project.alignment.project(CHIRAL)[:, views]) + xf[..., 2]
    x, y, z = CHIRAL.T[..., None]
    assert views.tolist() == project.alignment.included.tolist()
    assert abs(aligned[..., 0] - (x * np.cos(tilts) + z * np.sin(tilts))).max() < 0.01
    assert abs(aligned[..., 1] - y).max() < 0.01


def test_the_turn_within_a_skew_is_kept(tmp_path):
    project = cryo_project(tmp_path)
    skewed = project.alignment.replace(skews=np.full(21, 0.04))
    table = alnfile.read(export_project(project_of(project.series, skewed), tmp_path, "aretomo").files[0])
    a11, a12, a21, a22 = skewed.xf[skewed.included, :4].T
    assert table["rot"].to_numpy() == pytest.approx(np.degrees(np.arctan2(a12 - a21, a11 + a22)), abs=1e-3)

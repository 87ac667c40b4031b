from dataclasses import replace

import alnfile
import numpy as np
import pytest
from cryoet_alignment.io.aretomo3 import AreTomo3ALN
from support.files import project_of
from support.handover import ANGLES, CHIRAL, EXCLUDED, SHAPES, cryo_project

from tiltwright.reconstruct.settings import Placement
from tiltwright.workflow.export import export_project
from tiltwright.workflow.export.pretilt import PretiltSettings


@pytest.mark.parametrize("shape", SHAPES)
def test_alnfile_brings_the_points_onto_their_orbits(tmp_path, shape):
    project = cryo_project(tmp_path, shape=shape)
    table = alnfile.read(export_project(project, tmp_path, "aretomo").files[0])
    views = np.flatnonzero(~project.alignment.excluded)  # AreTomo gives the rows to these in turn
    xf, tilts = alnfile.df_to_xf(table), np.radians(table["tilt"].to_numpy())
    aligned = np.einsum("vij,pvj->pvi", xf[..., :2], project.alignment.project(CHIRAL)[:, views]) + xf[..., 2]
    x, y, z = CHIRAL.T[..., None]
    assert table["sec"].tolist() == (views + 1).tolist()
    assert abs(aligned[..., 0] - (x * np.cos(tilts) + z * np.sin(tilts))).max() < 0.01
    assert abs(aligned[..., 1] - y).max() < 0.01


def test_the_turn_within_a_skew_is_kept(tmp_path):
    project = cryo_project(tmp_path)
    skewed = project.alignment.replace(skews=np.full(21, 0.04))
    table = alnfile.read(export_project(project_of(project.series, skewed), tmp_path, "aretomo").files[0])
    a11, a12, a21, a22 = skewed.xf[~skewed.excluded, :4].T
    assert table["rot"].to_numpy() == pytest.approx(np.degrees(np.arctan2(a12 - a21, a11 + a22)), abs=1e-3)


def test_dark_frames_count_in_the_file_and_the_header_has_the_thickness_and_the_pretilt(tmp_path):
    project = replace(cryo_project(tmp_path), placement=Placement(20, pretilt=9.0))
    file = export_project(project, tmp_path, "aretomo", settings=PretiltSettings(True)).files[0]
    read = AreTomo3ALN.from_file(file)
    assert [each.section_idx for each in read.DarkFrames] == EXCLUDED
    assert [each.tilt for each in read.GlobalAlignments] == pytest.approx(np.delete(ANGLES, EXCLUDED) + 9)
    assert read.AlphaOffset == 9 and "# Thickness = 20\n" in file.read_text()

import numpy as np
import pytest
from support.files import project_of, write_mdoc
from support.handover import ANGLES, cryo_project
from support.shared import shared_path

import tiltwright
from tiltwright.io.handover.dose import find_doses
from tiltwright.model.dose import DoseSettings
from tiltwright.model.errors import InputError
from tiltwright.model.exposure import order_of_scheme
from tiltwright.model.motion import Motion
from tiltwright.workflow.project.history import Step
from tiltwright.workflow.project.script import as_script

ASCENDING = np.argsort(ANGLES)
TILTS = np.array([9.0, 6, 3, 0, -3, -6, -9, -12])


@pytest.mark.parametrize(
    ("scheme", "taken"),
    [
        ("Dose symmetric", [0, 3, -3, 6, -6, 9, -9, -12]),
        ("dose-symmetric:-3:2:down", [-3, -6, -9, 0, 3, -12, 6, 9]),
        ("hagen", [0, 3, -3, -6, 6, 9, -9, -12]),
        ("bidirectional:3:down", [3, 0, -3, -6, -9, -12, 6, 9]),
        ("ascending", sorted(TILTS)),
        ("file", list(TILTS)),
    ],
)
def test_a_scheme_gives_the_tilts_in_turn(scheme, taken):
    assert TILTS[np.argsort(order_of_scheme(scheme, TILTS))].tolist() == taken


@pytest.mark.parametrize("scheme", ["spiral", "hagen:0:2", "dose-symmetric:0:0", "hagen:nan", "hagen:40", "file:down"])
def test_a_wrong_scheme_is_refused(scheme):
    with pytest.raises(InputError, match="scheme"):
        order_of_scheme(scheme, TILTS)


def test_hagens_scheme_gives_the_doses_of_a_real_series():
    series = tiltwright.open_series(shared_path("data/mycoplasma/gold.mrc"), order="hagen")
    truth = np.loadtxt(shared_path("data/mycoplasma/views.csv"), delimiter=",", skiprows=1)[:, 1]
    assert find_doses(series, DoseSettings(3)).before.tolist() == truth.tolist()


def test_a_typed_order_wins_over_the_mdoc_and_stays_with_the_project(tmp_path):
    series = tiltwright.open_series(cryo_project(tmp_path).series.path, order="descending")
    tiltwright.save_project(project_of(series, series.unaligned()), tmp_path / "ts.tiltwright.json")
    project = tiltwright.load_project(tmp_path / "ts.tiltwright.json")
    assert find_doses(project.exposed_series, DoseSettings()).before == pytest.approx((60 - ANGLES) / 2)
    assert project.series.doses == pytest.approx((60 - ANGLES) / 2)
    assert "order='descending'" in as_script(project)


def test_a_list_of_the_angles_counts_views_that_left_the_stack(tmp_path):
    path = cryo_project(tmp_path, order=ASCENDING[ASCENDING != 1], mdoc=None).series.path
    (tmp_path / "order.csv").write_text("".join(f"{z + 1},{angle:.1f}\n" for z, angle in enumerate(ANGLES)))
    series = tiltwright.open_series(path, order=tmp_path / "order.csv")
    assert find_doses(series, DoseSettings(2)).before == pytest.approx(2 * ASCENDING[ASCENDING != 1])


@pytest.mark.parametrize(("action", "order"), [("auto", ASCENDING), ("imported", np.arange(21))])
def test_the_order_that_aligning_inferred_adds_up_the_doses_of_a_sorted_mdoc(tmp_path, action, order):
    write_mdoc(tmp_path / "ts.mdoc", ANGLES[ASCENDING], each=lambda z: "ExposureDose = 3")
    project = cryo_project(tmp_path, order=ASCENDING, mdoc=None)
    motion = Motion(np.tile(np.eye(3, 4), (21, 1, 1)), np.zeros((21, 2, 2, 2, 2)), ASCENDING / 20)
    project = project.with_step(Step(action, project.alignment.replace(motion=motion)))
    doses = find_doses(project.exposed_series, DoseSettings())
    assert doses.before == pytest.approx(3 * order) and doses.is_order_known == (action == "auto")
    assert ("inferred" in doses.doubts[0]) == (action == "auto")

import pickle

import numpy as np
import pytest
from support.files import ANGLES, project_of, views, write_mdoc, write_mrc

import tiltwright
from tiltwright.model.messages import kind_of, worded


def test_an_error_names_the_option_as_each_reader_knows_it():
    with pytest.raises(tiltwright.TiltwrightError) as caught:
        tiltwright.TiltSeries(views()).unaligned()
    error = pickle.loads(pickle.dumps(caught.value))  # as from a cluster's worker
    assert str(error).endswith("with `angles`.")
    assert error.message.command.endswith("with --angles.")
    assert error.message.window.endswith("in the Open stage.")


def test_a_notice_keeps_its_kind_and_wordings_in_a_project(tmp_path):
    stack = write_mrc(tmp_path / "ts.mrc", views())
    np.savetxt(tmp_path / "ts.rawtlt", ANGLES)
    write_mdoc(tmp_path / "ts.mrc.mdoc", -ANGLES)
    series = tiltwright.open_series(stack, axis=3)
    tiltwright.save_project(project_of(series, series.unaligned()), tmp_path / "a.tiltwright.json")
    loaded = tiltwright.load_project(tmp_path / "a.tiltwright.json").series
    (notice,) = loaded.notices
    assert kind_of(notice) == "disagreement"
    assert "--angles" in worded(notice, "command") and "--" not in notice + worded(notice, "window")
    assert loaded.is_given("axis") and not loaded.is_given("angles")
    assert "disagreement" not in map(kind_of, tiltwright.open_series(stack, ANGLES).notices)

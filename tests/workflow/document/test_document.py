"""What the window does, driven by a script."""

import subprocess
import sys

import numpy as np
import pytest
from support.truth import simulated

from tiltwright.model.errors import InputError
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.workflow.document.document import Document
from tiltwright.workflow.document.edits import set_crop, set_metadata, set_preparation


@pytest.fixture
def document():
    document = Document()
    document.open_series(simulated("tiny").series)
    return document


def test_a_document_needs_no_qt():
    code = "import sys, tiltwright.workflow.document.edits; sys.exit('qtpy' in sys.modules or 'napari' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_series_gets_its_project_once_it_has_angles():
    document, series = Document(), simulated("tiny").series
    document.open_series(series.replace(angles=None))
    assert document.project is None
    set_metadata(document, "angles", series.angles, PreparationSettings())
    np.testing.assert_array_equal(document.project.alignment.tilts, series.angles)


def test_undo_takes_back_an_edit_and_a_preparation_in_turn(document):
    document.edit(simulated("tiny").truth, "Moved.")
    set_preparation(document, PreparationSettings(binning=2))
    document.undo()
    assert (document.prepared.binning, document.project.alignment) == (1, simulated("tiny").truth)
    document.undo()
    assert document.project.alignment.is_unaligned and not document.can_undo
    document.redo()
    assert document.project.alignment == simulated("tiny").truth


def test_a_refusal_reaches_the_caller_and_changes_nothing(document):
    project = document.project
    with pytest.raises(InputError, match="angles"):
        set_metadata(document, "angles", "0:10:5", project.preparation)
    assert document.project is project


def test_the_listener_hears_when_earlier_work_is_resumed():
    heard = []
    document = Document(listener=heard.append)
    for _ in range(2):
        document.open_series(simulated("tiny").series)
    assert set(heard) == {"leaving", "project"}
    document.undo()
    assert heard[-1] == "resumed"


def test_a_volume_follows_the_crop_and_goes_with_its_series(document):
    document.edit(simulated("tiny").truth, "Moved.")
    set_crop(document, (-8, 8, -6, 6))
    document.volumes.reconstruct()
    assert document.volumes.volume.data.shape[1:] == (12, 16)
    document.undo()
    assert document.volumes.outdated
    document.open_series(simulated("tiny").series)
    assert document.volumes.volume is None

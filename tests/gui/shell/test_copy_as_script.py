import numpy as np
import tifffile
from support.window import settle, small_series

from tiltwright.align.correlation import CorrelationSettings
from tiltwright.gui.tools.hand.views_panel import nudged
from tiltwright.gui.tools.series.sources import Sources
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.workflow.document.edits import set_metadata, set_preparation
from tiltwright.workflow.project.history import Step
from tiltwright.workflow.project.script import as_script


def repeated(script, **names):
    exec(script, names)
    return names["alignment"]


def test_the_script_repeats_methods_and_changes_by_hand(empty_bench, tmp_path):
    bench, path = empty_bench, tmp_path / "it's mine.tif"
    tifffile.imwrite(path, small_series().series.data)
    bench.part(Sources).open_path(path)
    settle(bench)
    set_metadata(bench.document, "angles", "-75:75:5", PreparationSettings())
    settle(bench)
    bench.document.edit(bench.alignment.excluding([2]), "Excluded.")
    bench.aligning.run("correlation", CorrelationSettings(reference="neighbour", high_cut=0.3))
    settle(bench)
    set_preparation(bench.document, PreparationSettings(binning=2))
    settle(bench)
    bench.aligning.run("correlation")
    settle(bench)
    bench.document.edit(
        nudged(bench.alignment, 5, np.array([1.5, -2]), 0.3).excluding([2], False), "Nudged.\nimport nothing"
    )

    alignment = repeated(as_script(bench.project))
    np.testing.assert_allclose(alignment.xf, bench.alignment.xf, atol=1e-6)
    assert not alignment.excluded.any()


def test_the_script_takes_a_layer_and_spells_out_what_it_cannot_repeat(bench):
    bench.viewer.add_image(bench.series.data, name="mine")
    bench.add_step(Step("imported", small_series().truth))
    assert repeated(as_script(bench.project, "mine"), viewer=bench.viewer) == small_series().truth

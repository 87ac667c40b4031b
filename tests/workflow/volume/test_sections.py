import numpy as np
import pytest
from support.truth import simulated
from support.volumes import correlation, true_source

from tiltwright.io.volume import write_volume
from tiltwright.model.progress import Progress
from tiltwright.reconstruct.fourier import Gridding
from tiltwright.reconstruct.projector import Projector
from tiltwright.reconstruct.settings import ReconstructionSettings, VolumeSettings
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import particle
from tiltwright.workflow.project.drawings import Grid
from tiltwright.workflow.volume import sections
from tiltwright.workflow.volume.make import reconstruct
from tiltwright.workflow.volume.saved import grid_of_saved, is_saved_volume
from tiltwright.workflow.volume.sections import PLANES, BackProjection, Slab, Voxels


@pytest.fixture(scope="module")
def source():
    return true_source(simulated("tiny"))


@pytest.fixture(scope="module")
def voxels(source):
    volume = reconstruct(source, VolumeSettings(), Progress())
    return Voxels(volume.data, Grid.of(volume.box))


def test_a_slab_of_voxels_is_the_mean_of_its_layers_and_lies_where_they_do():
    data = np.random.default_rng(0).normal(size=(6, 8, 10)).astype(np.float32)
    voxels = Voxels(data, Grid((6, 8, 10), (-5.0, 1.0, 11.0), 2))
    section = voxels.section(Slab("YZ", 17, 6), Progress())
    np.testing.assert_allclose(section.image, data[:, :, 2:5].mean(axis=2), atol=1e-6)
    assert (section.centre, section.binning) == ((8, 0), 2)
    np.testing.assert_array_equal(voxels.section(Slab("XY", 1000), Progress()).image, data[-1])


@pytest.mark.parametrize("plane", PLANES)
@pytest.mark.parametrize("thickness", [1, 6])
def test_a_section_on_demand_is_that_of_the_real_volume(source, voxels, plane, thickness, monkeypatch):
    monkeypatch.setattr(sections, "SLAB_VOXELS", 2000)
    slab = Slab(plane, 4.5, thickness)
    found = BackProjection(source.prepared, source.alignment).section(slab, Progress())
    wanted = voxels.section(slab, Progress())
    assert (found.centre, found.binning) == (wanted.centre, 1)
    np.testing.assert_allclose(found.image, wanted.image, atol=0.02 * wanted.image.max())


def test_the_section_of_a_wide_scan_is_the_same_through_fourier_space():
    source = true_source(acquire(particle(512, radius=0.4), np.arange(900) / 5, (16, 512), Stage()))
    assert Gridding(Projector(source.alignment.tilts, 512, (512, 512))).suits(ReconstructionSettings())
    direct, slab = reconstruct(source, VolumeSettings(fourier=False), Progress()), Slab("XZ", 0.5)
    found = BackProjection(source.prepared, source.alignment).section(slab, Progress())
    wanted = Voxels(direct.data, Grid.of(direct.box)).section(slab, Progress())
    assert np.std(found.image - wanted.image) < 0.1 * wanted.image.std()


def test_a_series_too_large_for_memory_is_binned_until_one_zooms_in(source, voxels, monkeypatch):
    monkeypatch.setattr(sections, "HELD_PIXELS", 25 * 56 * 13)
    maker, whole = BackProjection(source.prepared, source.alignment), voxels.section(Slab("XY", 0.5), Progress())
    overview = maker.section(Slab("XY", 0.5), Progress())
    assert overview.binning == 2
    assert overview.image.mean() == pytest.approx(whole.image.mean(), rel=0.1)
    close = maker.section(Slab("XY", 0.5, rows=(0.5, 9.5)), Progress())
    assert (close.binning, close.centre) == (1, (0, 5))
    assert correlation(close.image, whole.image[24:34]) > 0.999


def test_a_saved_volume_is_known_and_put_back_in_its_crop(source, tmp_path):
    cropped = type(source)(source.project.cropped((-8, 20, -20, 10)), source.prepared)
    volume = reconstruct(cropped, VolumeSettings(binning=2, crop=cropped.project.crop), Progress(), tmp_path / "a.mrc")
    assert is_saved_volume(tmp_path / "a.mrc")
    assert grid_of_saved(tmp_path / "a.mrc", volume.box.shape, cropped) == Grid.of(volume.box)

    write_volume(tmp_path / "stack.mrc", source.project.series.data)
    np.savetxt(tmp_path / "stack.rawtlt", source.project.series.angles)
    assert not is_saved_volume(tmp_path / "stack.mrc")

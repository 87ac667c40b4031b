"""A volume that was saved earlier, put back where it lay in the specimen."""

from contextlib import suppress
from pathlib import Path

from tiltwright.io.mrc_header import is_labelled_as_volume
from tiltwright.io.reading import browse_series, open_views
from tiltwright.model.errors import InputError
from tiltwright.reconstruct.aligned import aligned_size
from tiltwright.reconstruct.box import VolumeBox
from tiltwright.reconstruct.settings import VolumeSettings
from tiltwright.workflow.project.drawings import Grid
from tiltwright.workflow.volume.source import Source

_BINNINGS = range(1, 17)


def is_saved_volume(path: Path) -> bool:
    """Whether its name or its header says that it is a volume, and nothing gives it tilt angles."""
    if ".volume" in path.suffixes[-2:-1]:
        return True
    if path.suffix.lower() == ".rec" or is_labelled_as_volume(path):
        return browse_series(path).angles is None
    return False


def grid_of_saved(path: Path, shape: tuple[int, ...], source: Source) -> Grid:
    """The project's own box if the volume has its size, and otherwise the middle of the specimen."""
    voxel, pixel = None, source.project.series.pixel_size
    with suppress(InputError):  # too thin to pass for a series, and so of unknown scale
        voxel = open_views(path).pixel_size
    scale = voxel / pixel if voxel and pixel else None
    for binning in _BINNINGS:
        if scale is None or abs(scale / binning - 1) < 0.01:
            settings = VolumeSettings(binning=binning, crop=source.project.crop, thickness=shape[0] * binning)
            with suppress(InputError):  # this binning leaves nothing of the crop
                box = VolumeBox.of(settings, aligned_size(source.prepared, source.alignment, binning))
                if box.shape == shape:
                    return Grid.of(box)
    return Grid.centred(shape, scale or 1.0)

"""HDF5 datasets whose values lie in other files: external links and virtual datasets.

Where HDF5 cannot find the source of a virtual dataset it fills in zeros and says nothing, so every source is looked
up here first.
"""

import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PureWindowsPath
from typing import Any

import h5py

from tiltwright.model.errors import InputError

_DEEPEST = 8
"""Virtual datasets may be made of others, and a damaged file may make one of itself."""


@contextmanager
def opened(path: Path, name: str) -> Iterator[Any]:
    with suppress(ImportError):
        import hdf5plugin  # noqa: F401  Importing it registers the compression filters of beamline detectors.
    with h5py.File(path, "r") as file:
        yield file[name]


@dataclass(frozen=True)
class Located:
    """This says where a dataset is and, if it is virtual, where each of its sources now lies."""

    path: Path
    name: str
    shape: tuple[int, ...]
    sources: tuple["Located | None", ...] = ()
    """None for a numbered pattern of files, which HDF5 reads only as far as they exist."""
    has_moved_sources: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        """It is pickled without the stand-in, which another computer could not see."""
        return Located, (self.path, self.name, self.shape, self.sources, self.has_moved_sources)

    def __call__(self) -> Any:
        """A context that yields the dataset."""
        return opened(*self._readable())

    @property
    def files(self) -> list[Path]:
        return [self.path, *(file for source in self.sources if source for file in source.files)]

    def _readable(self) -> tuple[Path, str]:
        return (self._stand_in, "data") if self.has_moved_sources else (self.path, self.name)

    @cached_property
    def _stand_in(self) -> Path:
        """A file with the same mapping onto the sources' present paths, since HDF5 cannot be told of a move."""
        folder = Path(tempfile.mkdtemp(prefix="tiltwright-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        with opened(self.path, self.name) as dataset, h5py.File(folder / "virtual.h5", "w") as file:
            layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            for mapping, source in zip(dataset.virtual_sources(), self.sources, strict=True):
                taken = mapping.src_space
                if source is None:
                    names = [str(self.path.parent / mapping.file_name), mapping.dset_name]
                    whole = mapping.vspace.get_regular_hyperslab()[3]
                else:
                    names = [str(each).replace("%", "%%") for each in source._readable()]
                    whole = source.shape
                if taken.get_select_type() == h5py.h5s.SEL_ALL:  # the file does not record how much "all" is
                    taken = h5py.h5s.create_simple(whole)
                layout.set_virtual(mapping.vspace, *map(os.fsencode, names), taken)
            h5py.h5d.create(file.id, b"data", dataset.id.get_type(), dataset.id.get_space(), dcpl=layout)
        return folder / "virtual.h5"


def member(group: h5py.Group, name: str) -> Any:
    """Return a member as `group.get` does, but also follow a link whose file has been moved next to this one."""
    item = group.get(name)
    if item is None and name in group and isinstance(link := group.get(name, getlink=True), h5py.ExternalLink):
        file = _find(link.filename, Path(group.file.filename).absolute())
        return file and h5py.File(file, "r").get(link.path)
    return item


def locate(dataset: h5py.Dataset, depth: int = 0) -> Located:
    """Refuses a virtual dataset any part of which would read as zeros for want of its source."""
    path = Path(dataset.file.filename).absolute()
    if not dataset.is_virtual:
        return Located(path, dataset.name, dataset.shape)
    if depth > _DEEPEST:
        raise InputError(f"The virtual dataset {dataset.name} of {path.name} is made of itself. Check the file.")
    sources: list[Located | None] = []
    recorded_as: dict[Path, str] = {}
    has_moved = False
    for mapping in dataset.virtual_sources():
        if "%b" in mapping.file_name + mapping.dset_name:
            sources.append(None)
            continue
        recorded = mapping.file_name.replace("%%", "%")
        file = path if recorded == "." else _find(recorded, path)
        in_place = recorded == "." or file == path.parent / recorded
        # Files of one name from two folders cannot both be the one that lies beside the dataset.
        if file is None or (not in_place and recorded_as.setdefault(file, recorded) != recorded):
            raise InputError(f"{path.name} takes {dataset.name} from {recorded}, which is missing. Copy that file too.")
        source = _source(path, file, mapping, depth)
        sources.append(source)
        has_moved |= not in_place or source.has_moved_sources or source.path != file
    return Located(path, dataset.name, dataset.shape, tuple(sources), has_moved)


def is_written(dataset: h5py.Dataset) -> bool:
    return bool(dataset.is_virtual or dataset.external or dataset.id.get_storage_size())


def _find(recorded: str, referrer: Path) -> Path | None:
    """The file as recorded, or else beside `referrer` under as much of its recorded path as is left."""
    folder = referrer.parent
    if (folder / recorded).is_file():
        return folder / recorded
    parts = PureWindowsPath(recorded).parts
    moved = (folder.joinpath(*parts[start:]) for start in range(len(parts)))
    return next((file for file in moved if file.is_file() and not file.samefile(referrer)), None)


def _source(path: Path, file: Path, mapping: Any, depth: int) -> Located:
    name = mapping.dset_name.replace("%%", "%")
    with opened(file, "/") as root:
        source = member(root, name)
        if not isinstance(source, h5py.Dataset):
            fault = "has no such dataset"
        elif not is_written(source) or not _covers(source, mapping):
            fault = "does not hold them all"
        else:
            return locate(source, depth + 1)
    raise InputError(
        f"{path.name} takes its values from {name} in {file.name}, which {fault}. "
        "Check that it is the right file, and that the scan was saved in full."
    )


def _covers(source: h5py.Dataset, mapping: Any) -> bool:
    taken = mapping.src_space
    if any(_is_unlimited(space) for space in (taken, mapping.vspace)):
        return True  # the virtual dataset ends where its source does
    if taken.get_select_type() == h5py.h5s.SEL_ALL:
        return bool(source.size >= mapping.vspace.get_select_npoints())
    last = taken.get_select_bounds()[1]
    return len(last) == source.ndim and all(index < length for index, length in zip(last, source.shape, strict=True))


def _is_unlimited(space: Any) -> bool:
    if space.get_select_type() != h5py.h5s.SEL_HYPERSLABS or not space.is_regular_hyperslab():
        return False
    _, _, count, block = space.get_regular_hyperslab()
    return h5py.h5s.UNLIMITED in (*count, *block)

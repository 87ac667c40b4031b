"""Which reader opens which file."""

from importlib import import_module
from pathlib import Path
from typing import Any

from tiltwright.io.atomic import is_zarr
from tiltwright.io.lazy import reading
from tiltwright.io.members import MEMBER, member_stem, split_member
from tiltwright.io.text import require_file
from tiltwright.model.errors import InputError
from tiltwright.model.plugins import plugin_names
from tiltwright.model.series import TiltSeries

# Named, not imported, so that opening an MRC file does not load HDF5, Zarr and RosettaSciIO.
_READERS = {
    "mrc.read_mrc": (".mrc", ".st", ".ali", ".mrcs", ".preali", ".rec"),
    "images.read_tiff": (".tif", ".tiff"),
    "images.read_picture": (".png",),
    "hdf5.read_hdf5": (".h5", ".hdf5", ".hdf", ".nxs", ".nx", ".emd"),
    "arrays.read_numpy": (".npy", ".npz"),
    "arrays.read_zarr": (".zarr",),
    "rosetta.read_with_rosetta": (".dm3", ".dm4", ".ser", ".emi", ".hspy"),
    "xradia.read_xradia": (".txrm", ".xrm"),
}
OWN_READERS = {suffix: reader for reader, suffixes in _READERS.items() for suffix in suffixes}
READERS = OWN_READERS | {
    f".{name}": "plugin_reader.read_by_plugin" for name in plugin_names("reader") if f".{name}" not in OWN_READERS
}
_LISTERS = {
    "hdf5.read_hdf5": "hdf5.stacks_in_hdf5",
    "arrays.read_numpy": "arrays.stacks_in_numpy",
    "arrays.read_zarr": "arrays.stacks_in_zarr",
}

_SIGNATURES = {b"II*\0": ".tif", b"MM\0*": ".tif", b"II+\0": ".tif", b"MM\0+": ".tif", b"\x89PNG": ".png"}


def read_file(path: Path) -> TiltSeries:
    """The views of one file, and what that file itself says about them. The path may choose one of its stacks."""
    file, member = split_member(path)
    with reading(file.name):
        suffix = ".zarr" if is_zarr(file) else _true_suffix(file)
        if member is None:
            return _function(READERS[suffix])(file)
        if READERS[suffix] not in _LISTERS:
            raise InputError(f"{file.name} holds only one stack. Leave out {MEMBER}{member}.")
        series = _function(READERS[suffix])(file, member)
        return series.replace(name=member_stem(path), member=member)


def stacks_in(path: Path) -> list[str]:
    """The names by which the stacks of an HDF5, NumPy or Zarr file can be chosen. Other files have none."""
    with reading(path.name):
        lister = _LISTERS.get(READERS.get(".zarr" if is_zarr(path) else path.suffix.lower(), ""))
        return [] if lister is None else _function(lister)(path)


def _function(name: str) -> Any:
    module, function = name.split(".")
    return getattr(import_module(f"tiltwright.io.{module}"), function)


def is_read_as(path: Path, suffix: str) -> bool:
    """Whether `path` is one file of the format that `suffix`, such as ".mrc", stands for."""
    return path.suffix.lower() in READERS and path.is_file() and READERS[_true_suffix(path)] == READERS[suffix]


def _true_suffix(path: Path) -> str:
    """Go by the content where it has a signature, since files get renamed."""
    require_file(path)
    with path.open("rb") as file:
        start = file.read(212)
    if start.startswith(b"version https://git-lfs"):
        raise InputError(f"{path.name} is a Git LFS pointer, not the data. Fetch it with git lfs pull.")
    if path.suffix.lower() in READERS.keys() - OWN_READERS.keys():  # such a format may well be a kind of TIFF
        return path.suffix.lower()
    suffix = ".mrc" if start[208:] == b"MAP " else _SIGNATURES.get(start[:4], path.suffix.lower())
    if suffix not in READERS:
        raise InputError(
            f"{path.name} is not a kind of file that holds a tilt series, unless it needs a plugin that is not "
            f"installed. Use: {' '.join(READERS)}."
        )
    if start[:4] not in _SIGNATURES and suffix in (".tif", ".tiff", ".png"):
        raise InputError(f"{path.name} is not a {suffix[1:].upper()} file, despite its name. Check the file.")
    return suffix

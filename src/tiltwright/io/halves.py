"""What motion correction leaves beside a sum: the sums of the even and of the odd frames, and a power spectrum."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from tiltwright.io.formats import read_file
from tiltwright.io.lazy import LazyStack
from tiltwright.io.recorded import ignoring, with_files
from tiltwright.model.arrays import Array, Stack
from tiltwright.model.errors import InputError
from tiltwright.model.series import TiltSeries

_HALVES = (("_EVN", "_ODD"), ("_even", "_odd"))
_ENDINGS = (*(ending for pair in _HALVES for ending in pair), "_PS", "_noDW", "_DW", "_DWS")


@dataclass(frozen=True)
class _Sums:
    """One file for each view, or one stack. None is opened until it is needed."""

    files: tuple[Path, ...]
    shape: tuple[int, ...]

    def __call__(self, index: int) -> Array:
        file, within = (self.files[0], index) if len(self.files) == 1 else (self.files[index], 0)
        data = read_file(file).data
        if data.shape != self.shape:
            raise InputError(
                f"{file.name} has the shape {data.shape}, but the sum that it is half of has {self.shape}. "
                "Bin or crop them alike, or move it away."
            )
        return data[within]


def with_halves(series: TiltSeries, files: Sequence[Path]) -> TiltSeries:
    """Return the series with the even and odd sums that lie beside `files`, which are its views or its one stack, if
    all are there.
    """
    pairs = [_halves_of(file) for file in files]
    found = [pair for pair in pairs if pair]
    if not found:
        return series
    if None in pairs:
        return ignoring(series, f"The even and odd sums are not used, since {files[pairs.index(None)].name} has none.")
    shape = (len(series) // len(files), *series.view_shape)
    even, odd = (LazyStack(each[0], series.data.shape, "f4", _Sums(each, shape)) for each in zip(*found, strict=True))
    return with_files(series, *(file for pair in found for file in pair)).replace(halves=(even, odd))


def files_of_half(half: Stack) -> tuple[Path, ...]:
    """One for each view, or the one stack. None at all for an array."""
    return half.read.files if isinstance(half, LazyStack) and isinstance(half.read, _Sums) else ()


def without_by_products(files: Sequence[Path]) -> list[Path]:
    """Return the files without the halves, spectra and weighted copies of the sums among them.

    Where there are such, a half or a spectrum also goes if its sum is yet to come, or was thrown away.
    """
    stems = {file.stem for file in files}

    def has_its_sum(file: Path) -> bool:
        return any(file.stem.endswith(ending) and file.stem.removesuffix(ending) in stems for ending in _ENDINGS)

    kept = [file for file in files if not has_its_sum(file)]
    return (
        [file for file in kept if not file.stem.endswith(("_EVN", "_ODD", "_PS"))] if len(kept) < len(files) else kept
    )


def _halves_of(file: Path) -> tuple[Path, Path] | None:
    """MotionCor and RELION add an ending to the name. Warp keeps the name, in the subfolders even and odd."""
    pairs = [tuple(file.parent / f"{file.stem}{ending}{file.suffix}" for ending in pair) for pair in _HALVES]
    pairs.append((file.parent / "even" / file.name, file.parent / "odd" / file.name))
    # Path.is_file raises where the ending makes the name too long.
    return next(((even, odd) for even, odd in pairs if all(map(os.path.isfile, (even, odd)))), None)

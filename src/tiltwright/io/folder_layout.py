"""Which files of a folder are its views, its flats and its darks, judged by their names."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from tiltwright.io.atomic import is_zarr
from tiltwright.io.file_names import in_order_of_names
from tiltwright.io.formats import READERS
from tiltwright.io.halves import without_by_products
from tiltwright.io.text import natural_key

# An .emi only describes the .ser beside it, and an .npz is a bundle of arrays.
_VIEW_SUFFIXES = READERS.keys() - {".emi", ".npz"}
_FLAT = re.compile(
    r"(?<![a-z])(flats?|whites?|refs?|refhst|ff|ob|open[ _-]?beam|bkg)(fields?)?(?![a-z])|bak_\d", re.IGNORECASE
)
_DARK = re.compile(r"(?<![a-z])(darks?|darkend|dc)(fields?|current)?(?![a-z])|drk_\d", re.IGNORECASE)
_CALIBRATION = re.compile(
    r"(?<![a-z])(gain(ref|map)?|defects?|(bad|hot|dead)[ _-]?pixels?|mask|bias|calib(ration)?|overview|preview)"
    r"(?![a-z])",
    re.IGNORECASE,
)
_SIGN = re.compile(r"(?<![a-z])(n|m|p|neg|pos|minus|plus)(?![a-z])")
_MOST_STRANGERS = 0.1
"""If over this share of a folder's images are named in another way, they are likely a second part of the series."""
_MAIN_FOLDER = 4
"""The folder of views holds at least so many times the images of any other beside it."""


@dataclass(frozen=True)
class Layout:
    views: list[Path] = field(default_factory=list)
    flats: list[Path] = field(default_factory=list)
    darks: list[Path] = field(default_factory=list)
    others: list[Path] = field(default_factory=list)
    """Images that are none of these, such as a gain reference."""


def layout_of(folder: Path) -> Layout:
    """A folder holds its views itself, or else in a subfolder with those of the flats or darks beside it."""
    own = _own_layout(folder)
    if own.views:
        return own
    inner = {each: _images(each) for each in _subfolders(folder)}
    flats, darks = ([each for each in inner if inner[each] and word.search(each.name)] for word in (_FLAT, _DARK))
    flats = [each for each in flats if each not in darks]
    rest = sorted(inner.keys() - {*flats, *darks}, key=lambda each: -len(inner[each]))
    counts = [*(len(inner[each]) for each in rest), 0, 0]
    if not (flats or darks) or counts[0] < max(_MAIN_FOLDER * counts[1], 3):
        return own
    main = _own_layout(rest[0])
    flats, darks = ([file for each in folders for file in inner[each]] for folders in (flats, darks))
    return Layout(main.views, flats + main.flats, darks + main.darks, main.others)


def folder_of_views(folder: Path) -> Path:
    views = layout_of(folder).views
    return views[0].parent if views else folder


def is_views_of_scan(folder: Path) -> bool:
    """Whether the folder above opens as these views with the flats or darks beside them."""
    with suppress(OSError):
        beside = _subfolders(folder.parent)
        has_calibration = any(word.search(each.name) for each in beside for word in (_FLAT, _DARK))
        return has_calibration and folder_of_views(folder.parent) == folder
    return False


def _subfolders(folder: Path) -> list[Path]:
    found = (each for each in folder.iterdir() if not each.name.startswith(".") and each.is_dir())
    return sorted((each for each in found if not is_zarr(each)), key=lambda each: natural_key(each.name))


def _images(folder: Path) -> list[Path]:
    """Return the images of the folder's most common format, in natural order."""
    images = [
        file
        for file in sorted(folder.iterdir(), key=lambda file: natural_key(file.name))
        if file.suffix.lower() in _VIEW_SUFFIXES and not file.name.startswith(".") and file.is_file()
    ]
    # Where the movies lie beside their sums, there are as many of each.
    counts = Counter(READERS[file.suffix.lower()] for file in images)
    usual = max(counts, key=lambda reader: (counts[reader], reader == READERS[".mrc"]), default=None)
    return without_by_products([file for file in images if READERS[file.suffix.lower()] == usual])


def _own_layout(folder: Path) -> Layout:
    images = _images(folder)
    # A word that most names share, as in "dark_field_012", describes the views.
    named = ([file for file in images if word.search(file.stem)] for word in (_CALIBRATION, _FLAT, _DARK))
    others, flats, darks = (files if 2 * len(files) < len(images) else [] for files in named)
    flats = [file for file in flats if file not in {*others, *darks}]  # a "gain_ref" or a "dark_ref" is no flat
    taken = {*others, *flats, *darks}
    views = [file for file in images if file not in taken]
    strangers = _strangers(views)
    others = [file for file in others if file not in darks] + strangers
    return Layout(in_order_of_names([file for file in views if file not in strangers]), flats, darks, others)


def _strangers(files: list[Path]) -> list[Path]:
    """The few whose names begin with another word, where the rest are numbered without a gap."""
    words = [tuple(re.findall(r"[^\W\d_]+", _SIGN.sub("", file.stem.lower()))[:1]) for file in files]
    usual = max(counts := Counter(words), key=counts.__getitem__, default=())
    strangers = [file for file, word in zip(files, words, strict=True) if word != usual]
    if not 0 < len(strangers) <= _MOST_STRANGERS * len(files):
        return []
    numbers = [re.findall(r"\d{1,9}", file.stem) for file, word in zip(files, words, strict=True) if word == usual]
    counters = (sorted(map(int, place)) for place in zip(*numbers, strict=False))
    return strangers if any(each == list(range(each[0], each[0] + len(each))) for each in counters) else []

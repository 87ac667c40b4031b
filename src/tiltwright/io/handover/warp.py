"""The XML file that Warp keeps for each tilt series."""

from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from tiltwright.io.angles import checked_degrees
from tiltwright.io.binned_copies import shift_scale
from tiltwright.io.handover.imported import NEGLIGIBLE_PIXELS, Imported
from tiltwright.io.handover.pairing import paired_alignments
from tiltwright.io.lazy import require_view_count
from tiltwright.io.nested import read_xml
from tiltwright.io.tables import parse_number
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, Mask
from tiltwright.model.ctf import Ctf
from tiltwright.model.errors import InputError
from tiltwright.model.messages import WITH_PIXEL_SIZE
from tiltwright.model.series import TiltSeries


@dataclass(frozen=True, eq=False)
class WarpFile:
    """A tilt series as Warp holds it now."""

    path: Path
    root: Element
    angles: Array
    unused: Mask

    @classmethod
    def read(cls, path: Path) -> "WarpFile":
        root, name = _root(path), path.name
        words = (root.findtext("Angles") or "").split()
        require_view_count(len(words), name)
        if not words:
            raise InputError(f"{name} lists no angles. Give the XML of a tilt series, not that of a movie.")
        angles = checked_degrees(_numbers(words, "Angles", name), name)
        unused = [word.lower() == "false" for word in (root.findtext("UseTilt") or "True " * len(words)).split()]
        if len(unused) != len(words):
            raise InputError(f"{name} has {len(words)} angles but {len(unused)} entries in UseTilt. Check the file.")
        return cls(path, root, angles, np.array(unused))


def centre_offsets(alignment: Alignment) -> Array:
    """Warp's shifts less ours, in pixels. It puts the centres of the views and of the volume at n / 2."""
    return alignment.project(np.full((1, 3), 0.5))[0] - alignment.shifts - 0.5


def read_warp(path: Path, series: TiltSeries) -> Imported:
    file, name = WarpFile.read(path), path.name
    root, angles = file.root, file.angles
    rotations, *offsets = (
        _for_each_view(root, tag, len(angles), name) for tag in ("AxisAngle", "AxisOffsetX", "AxisOffsetY")
    )
    pixel_size, notes = _pixel_size(root, series, name), []
    movements, local = zip(*(_movement(root, f"GridMovement{axis}", len(angles), name) for axis in "XY"), strict=True)
    local += tuple(np.mean(_nodes(root, f"GridVolumeWarp{axis}", name)[1] ** 2) for axis in "XYZ")
    if (cost := np.sqrt(sum(local)) / pixel_size) > NEGLIGIBLE_PIXELS:
        notes.append(f"Warp's local motion is left out. It moves the nodes of its grids by {cost:.2f} px RMS.")
    # Warp projects X cos t - Z sin t, so the same specimen needs the opposite tilts here.
    level = _numbers([root.get("LevelAngleY", "0")], "LevelAngleY", name)
    shifts = (np.column_stack(offsets) - np.column_stack(movements)) / pixel_size
    rows = Alignment.unaligned(-(angles + level)).replace(rotations=rotations, shifts=shifts, excluded=file.unused)
    rows = rows.replace(shifts=shifts - centre_offsets(rows))
    if len(series) < len(rows) and not file.unused.all():  # ts_stack leaves the unused views out of its stack
        rows, angles = rows.of_views(np.flatnonzero(~file.unused)), angles[~file.unused]
    return Imported([rows] if series.angles is None else paired_alignments(rows, -angles, series, name), notes, [path])


def xml_with_ctf(earlier: WarpFile | None, ctf: Ctf, views: Array, pixel_size: float, hand: int | None) -> str:
    """Warp's file with the CTF of our `views`, in its order. It takes what the file lacks from its .tomostar."""
    root = Element("TiltSeries") if earlier is None else deepcopy(earlier.root)
    if hand is not None:
        root.set("AreAnglesInverted", str(hand < 0))
    grids = {
        "": ctf.defoci / 1e4,
        "DefocusDelta": (ctf.u - ctf.v) / 1e4,
        "DefocusAngle": ctf.angles,
        "Phase": ctf.phases / 180,
    }
    for ending, values in grids.items():
        grid = _child(root, f"GridCTF{ending}")
        grid.clear()
        grid.attrib |= {"Width": "1", "Height": "1", "Depth": str(len(views))}
        for place, value in enumerate(values[views]):
            SubElement(grid, "Node", X="0", Y="0", Z=str(place), Value=f"{value:z.6f}")
    middle, optics, element = views[len(views) // 2], ctf.optics, _child(root, "CTF")
    whole = dict(zip(("Defocus", "DefocusDelta", "DefocusAngle", "PhaseShift"), grids.values(), strict=True))
    figures = {"Voltage": optics.voltage, "Cs": optics.cs, "Amplitude": optics.amplitude_contrast}
    figures |= {name: values[middle] for name, values in whole.items()} | ({} if earlier else {"PixelSize": pixel_size})
    for name, value in figures.items():
        _child(element, "Param", Name=name).set("Value", f"{value:z.6f}")
    ElementTree.indent(root, "\t")
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _child(parent: Element, tag: str, **attributes: str) -> Element:
    """The one that is there, or else a new one."""
    found = [each for each in parent.findall(tag) if attributes.items() <= each.attrib.items()]
    return found[0] if found else SubElement(parent, tag, attributes)


def _root(path: Path) -> Element:
    root = read_xml(path)
    if root.tag != "TiltSeries":
        raise InputError(f"{path.name} is not Warp's file of a tilt series. Give the NAME.xml that it keeps for one.")
    return root


def _numbers(words: list[str], what: str, name: str) -> Array:
    values = [parse_number(word) for word in words]
    if None in values:
        raise InputError(f"{what} in {name} holds {words[values.index(None)]!r}, which is no number. Check the file.")
    return np.array(values, float)


def _for_each_view(root: Element, tag: str, views: int, name: str) -> Array:
    values = _numbers((root.findtext(tag) or "").split(), tag, name)
    if len(values) != views:
        raise InputError(f"{name} has {views} angles but {len(values)} values of {tag}. Check that it is aligned.")
    return values


def _pixel_size(root: Element, series: TiltSeries, name: str) -> float:
    """Return the pixel size of the series, in Warp's ångströms.

    The width of Warp's views gives it whatever the binning or calibration.
    """
    field = _numbers(root.get("ImageDimensionsAngstrom", "0, 0").split(","), "ImageDimensionsAngstrom", name)
    if len(field) == 2 and field.min() > 1 and field.max() < 1e12:
        columns = series.view_shape[1]
        shift_scale(name, (round(field[1] / field[0] * columns), columns), series.view_shape)  # refuses another shape
        return float(field[0] / columns)
    if series.pixel_size is None:
        raise InputError(
            f"The shifts in {name} are in ångströms, but the pixel size is unknown. Give it ", WITH_PIXEL_SIZE, "."
        )
    return series.pixel_size


def _nodes(root: Element, tag: str, name: str) -> tuple[Array, Array]:
    """The Z index and the value of each node of a grid. A grid that is missing moves nothing."""
    nodes = root.findall(f"{tag}/Node") or [Element("Node")]
    layers, values = (_numbers([node.get(key, "0") for node in nodes], tag, name) for key in ("Z", "Value"))
    return layers, values


def _movement(root: Element, tag: str, views: int, name: str) -> tuple[Array, float]:
    """A grid over (x, y, view): the shift of each view as a whole, and the mean square of what is left."""
    layers, values = _nodes(root, tag, name)
    _, layer_of_node = np.unique(layers, return_inverse=True)
    means = np.bincount(layer_of_node, values) / np.bincount(layer_of_node)
    whole = np.interp(np.linspace(0, 1, views), np.linspace(0, 1, len(means)), means)
    return whole, float(np.mean((values - means[layer_of_node]) ** 2))

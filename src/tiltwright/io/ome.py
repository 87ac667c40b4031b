"""The Open Microscopy Environment's metadata: OME-XML, and the layouts of OME-Zarr."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from tiltwright.io.recorded import ignoring, with_notice, with_pixel_size
from tiltwright.model.series import TiltSeries


def with_xml_pixel_size(series: TiltSeries, xml: str | bytes, image: int = 0) -> TiltSeries:
    try:
        pixels = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")[image].attrib
        across, down = (float(pixels.get(f"PhysicalSize{axis}", "nan")) for axis in "XY")
    except (ElementTree.ParseError, IndexError, ValueError):
        return ignoring(series, "Ignored the OME metadata, which is damaged, so the pixel size is unknown.")
    units = [pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XY"]
    return _with_sizes(series, (across, units[0]), (down, units[1]), "the OME metadata")


def zarr_images(root: Any) -> list[Any]:
    """The groups that hold a multiscale image: the store itself, or those that bioformats2raw numbers inside it."""
    if "bioformats2raw.layout" not in _metadata(root):
        groups = [root]
    elif "OME" in root and "series" in _metadata(root["OME"]):
        groups = [root[name] for name in _metadata(root["OME"])["series"]]
    else:
        groups = [root[name] for name in sorted(filter(str.isdecimal, root.group_keys()), key=int)]
    return [group for group in groups if _metadata(group).get("multiscales")]


def finest_array(image: Any) -> Any:
    return image[_metadata(image)["multiscales"][0]["datasets"][0]["path"]]


def with_zarr_pixel_size(series: TiltSeries, store: Path, image: Any, number: int) -> TiltSeries:
    """The finest level's scale, times the one that all levels share. Older stores keep the size only in their XML."""
    pyramid = _metadata(image)["multiscales"][0]
    steps = [step for owner in (pyramid["datasets"][0], pyramid) for step in owner.get("coordinateTransformations", ())]
    scales = [step["scale"] for step in steps if "scale" in step]
    units = [axis.get("unit", "") for axis in pyramid.get("axes", ()) if isinstance(axis, dict)]
    if scales and units:
        across, down = (float(np.prod([scale[axis] for scale in scales])) for axis in (-1, -2))
        series = _with_sizes(series, (across, units[-1]), (down, units[-2:][0]), "the OME-Zarr metadata")
    xml = store / "OME" / "METADATA.ome.xml"
    if series.pixel_size is None and xml.is_file():
        return with_xml_pixel_size(series, xml.read_bytes(), number)
    return series


def _metadata(node: Any) -> Any:
    """Version 0.5 moved it under one key."""
    return node.attrs.get("ome", node.attrs)


def _with_sizes(series: TiltSeries, across: tuple[float, str], down: tuple[float, str], source: str) -> TiltSeries:
    """Each size comes with its unit."""
    sized, height = with_pixel_size(series, *across, source), with_pixel_size(series, *down, source).pixel_size
    if sized.pixel_size and height and abs(height / sized.pixel_size - 1) > 0.01:
        return with_notice(sized, f"By {source} the pixels are not square; aligning assumes they are.")
    return sized

"""Small files as microscopes write them, and a project to save and export."""

import struct

import h5py
import numpy as np

from support.truth import simulated
from tiltwright.io.imod import tlt_text
from tiltwright.workflow.project.history import Project, Step

ANGLES = np.array([-40.0, -20.0, 0.0, 20.0, 40.0])
MODES = {"int8": 0, "uint8": 0, "int16": 1, "float32": 2, "uint16": 6, "float16": 12}


def views(dtype="uint16", shape=(5, 18, 21), seed=0):
    return np.random.default_rng(seed).integers(0, 120, shape).astype(dtype)


def write_mrc(path, data, order="<", extended=b"", label="", fields=()):
    """An MRC file with no MAP stamp. `fields` are (offset, struct layout, values...) to put in the header."""
    header = bytearray(1024)
    sizes = data.shape[::-1]
    usual = [
        (0, "4i", *sizes, MODES[data.dtype.name]),
        (28, "3i", *sizes),
        (64, "3i", 1, 2, 3),
        (92, "i", len(extended)),
    ]
    for offset, layout, *values in (*usual, (224, "80s", label.encode()), *fields):
        struct.pack_into(order + layout, header, offset, *values)
    path.write_bytes(header + extended + data.astype(data.dtype.newbyteorder(order)).tobytes())
    return path


def write_hdf5(path, datasets, attributes=()):
    with h5py.File(path, "w") as file:
        file.update(datasets)
        for name, key, value in attributes:
            file[name].attrs[key] = value
    return path


def write_mdoc(path, angles, title="Tilt axis angle = 85.3, binning = 1", general="", each=lambda index: ""):
    sections = "".join(f"[ZValue = {z}]\nTiltAngle = {angle}\n{each(z)}\n\n" for z, angle in enumerate(angles))
    path.write_text(f"PixelSpacing = 2.5\n{general}\n[T = {title}]\n\n{sections}")
    return path


def write_shaken(folder, name="particle"):
    series = simulated("tiny").series
    (folder / f"{name}.rawtlt").write_text(tlt_text(series.angles))
    return write_mrc(folder / f"{name}.mrc", series.data)


def project_of(series, alignment=None):
    """A project whose second step is `alignment`: by default, the truth about the "tiny" series."""
    start = Project(series, (Step("unaligned", series.unaligned()),))
    return start.with_step(Step("manual", alignment or simulated("tiny").truth))

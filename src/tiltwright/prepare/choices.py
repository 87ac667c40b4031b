"""What preparing a series decided. A project keeps it, so that reconstructing need not read every view beforehand."""

import json
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiltwright.io.lazy import view_checksum
from tiltwright.model.series import TiltSeries
from tiltwright.prepare.corrections import Corrections
from tiltwright.prepare.density import Preparation
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.prepare.specimen import Shape


@dataclass(frozen=True, eq=False)
class Choices:
    basis: int
    """The `basis_of` the series, its flats and the settings that they were made for."""
    has_rings: bool
    preparation: Preparation

    @classmethod
    def from_record(cls, record: dict[str, Any], views: int) -> "Choices":
        fields = record["preparation"]
        arrays = {
            name: np.array(fields[name], kind).reshape(views)
            for name, kind in (("backgrounds", float), ("gains", float), ("blank", bool), ("levels", float))
            if name != "levels" or fields[name] is not None
        }
        preparation = Preparation(**fields | arrays | {"shape": Shape(**fields["shape"])})
        return cls(record["basis"], record["has_rings"], preparation)


def basis_of(series: TiltSeries, settings: PreparationSettings, corrections: Corrections) -> int:
    """A checksum of what the choices depend on."""
    stored = settings.undrawn.to_dict()
    angles = None if series.angles is None else series.angles.tolist()
    pixels = series.data.shape, view_checksum(series.data, len(series) // 2), settings.paganin and series.pixel_size
    flats = [step.checksum for step in corrections.steps if step.checksum]
    return zlib.crc32(json.dumps([stored, angles, pixels, *flats], default=str).encode())

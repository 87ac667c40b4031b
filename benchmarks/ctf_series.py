"""The referee's `unbinned` series at other defoci and pre-tilts. Each takes three minutes to make, and is cached."""

from dataclasses import replace
from functools import partial

import numpy as np
from series import CACHE, FIRST_SEED, field, referee_files

VARIANTS = [
    (FIRST_SEED, 35000, 10, (400, 30)),
    (FIRST_SEED + 1, 22000, -8, (700, 115)),
    (FIRST_SEED + 2, 50000, 0, (250, 70)),
]
"""The seed, the defocus in Å, the pre-tilt, and the astigmatism as half the difference in Å with its angle."""


def variant_files(seed, defocus, pretilt, astigmatism):
    """The stem of the files. STEM.mass.npy holds the true specimen's projections."""
    scene, name = field.FIELD["unbinned"], f"unbinned-{defocus}"
    microscope = partial(scene.instrument, defocus=defocus, pretilt=pretilt, astigmatism=astigmatism)

    def instrument(mass, run):
        (CACHE / str(seed)).mkdir(parents=True, exist_ok=True)
        np.save(CACHE / str(seed) / f"{name}.mass.npy", mass.astype(np.float16))
        return microscope(mass, run)

    specimen, tilts = partial(scene.specimen, pretilt=pretilt), (-56 - pretilt, 55 - pretilt, 3)
    field.FIELD[name] = replace(scene, instrument=instrument, specimen=specimen, tilts=tilts)
    return referee_files(name, seed)

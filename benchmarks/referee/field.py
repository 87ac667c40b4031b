"""Series as they come off real instruments, with a known truth; and random draws of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from . import instruments, matter
from .motion import deformation
from .tissue import Tissue


@dataclass(frozen=True)
class Field:
    """One kind of experiment. Angles are in degrees; shifts and offsets are fractions of the image's width."""

    about: str
    specimen: Callable[[np.random.Generator, int], matter.Matter]
    instrument: Callable[[np.ndarray, instruments.Run], np.ndarray]
    counts: float
    size: int
    tilts: tuple[float, float, float]  # first, last, step
    axis: float
    shift: float  # standard deviation from view to view; a third of it is a slow drift
    order: str = "ascending"  # in time: or "bidirectional", or "symmetric". The file is sorted by tilt.
    rotation: float = 0.0
    magnification: float = 0.0
    tilt_error: float = 0.0
    axis_offset: float = 0.0
    aspect: float = 1.0  # rows over columns
    doming: float = 0.0
    shrinkage: float = 0.0
    diffraction: float = 0.0  # chance that a crystal lights up in a view
    scan_drift: float = 0.0  # stretch and skew of each view, from drift during its scan
    lean: float = 0.0  # of the rotation axis towards the beam: laminography
    pixel: float = 10.0  # ångströms


_CELL = Field(
    "plastic section of a cell, no markers; a grid bar moves in",
    matter.cell,
    partial(instruments.tem, grid_bar=True),
    3000,
    768,
    (-60, 60, 2),
    -11.0,
    0.025,
    "bidirectional",
    rotation=0.15,
    magnification=0.002,
)
_CRYO = Field(
    "cryo lamella with frost, defocus and dose damage; rigid",
    partial(matter.cell, thickness=0.2, frost=4, pretilt=10, pitch=4),
    instruments.cryo,
    250,
    768,
    (-66, 45, 3),
    85.0,
    0.025,
    "symmetric",
    rotation=0.05,
)
_CRYSTAL = Field(
    "STEM of faceted crystals: diffraction contrast, saturation, scan noise",
    matter.crystals,
    instruments.stem,
    300,
    384,
    (-72, 72, 3),
    2.5,
    0.04,
    rotation=0.1,
    diffraction=0.15,
    scan_drift=0.002,
)
_PILLAR = Field(
    "X-ray nano-CT of a pillar that leaves the view at both ends; rings, fringes",
    matter.rock,
    instruments.xray,
    4000,
    384,
    (0, 179, 1),
    0.4,
    0.015,
    axis_offset=0.03,
    aspect=0.75,
)

FIELD = {
    "cell": _CELL,
    "tissue": replace(
        _CELL,
        about="a section of real, crowded tissue, no markers",
        specimen=Tissue,
        instrument=instruments.tem,
        size=512,
        axis=33.0,
    ),
    "cryo": _CRYO,
    "hole": replace(
        _CRYO,
        about="viruses in thin ice, with gold and the film's edge; rigid",
        specimen=partial(matter.hole, gold=10),
        tilts=(-60, 60, 3),
        axis=-4.0,
        aspect=0.72,
    ),
    "crystal": _CRYSTAL,
    "catalyst": replace(
        _CRYSTAL,
        about="the same crystals, spread over a film",
        tilts=(-66, 66, 2),
        specimen=partial(matter.crystals, count=14, film=True),
        size=512,
    ),
    "pillar": _PILLAR,
    "interior": replace(
        _PILLAR, about="the pillar is twice as wide as the view", specimen=partial(matter.rock, radius=1.0)
    ),
    "offset": replace(
        _PILLAR,
        about="a full turn with the axis near one edge, to double the field; a steady stage",
        specimen=partial(matter.rock, radius=0.7),
        tilts=(0, 358.5, 1.5),
        axis_offset=0.36,
        shift=0.001,
    ),
    "shrink": replace(
        _CELL,
        about="a section with gold that shrinks and warps",
        specimen=partial(matter.cell, gold=50),
        instrument=instruments.tem,
        shrinkage=0.12,
        doming=0.018,
    ),
    "warp": replace(_CELL, about="the same without gold", instrument=instruments.tem, shrinkage=0.12, doming=0.018),
    "doming": replace(_CRYO, about="the cryo lamella bends under the beam", doming=0.02),
    "unbinned": replace(
        _CRYO,
        about="a rigid cryo lamella at 3.75 Å a pixel, with Thon rings",
        size=2048,
        pixel=3.75,
        counts=42,
        specimen=partial(matter.cell, thickness=0.2, frost=2, pretilt=10, pitch=0, molecules=True),
        instrument=partial(instruments.cryo, pixel=3.75, defocus=35000, astigmatism=(400, 30), pretilt=10, ice=0.04),
    ),
    "lamino": replace(
        _PILLAR,
        about="laminography of a flat specimen, the axis leaning 30 degrees towards the beam",
        specimen=partial(matter.cell, thickness=0.08, pitch=90),
        tilts=(0, 358, 2),
        lean=30.0,
        aspect=1.0,
    ),
}


def simulate(scene: Field, seed: int, size: int | None = None) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the stack (view, y, x) and its truth, with the keys of `scenes.simulate` and a few more."""
    rng = np.random.default_rng(seed)
    size = size or scene.size
    shape = (2 * round(size * scene.aspect / 2), size)
    specimen = scene.specimen(rng, size)
    first, last, step = scene.tilts
    recorded = np.arange(first, last + step / 2, step, dtype=float)
    count, exposure = len(recorded), _exposure(recorded, scene.order)
    moved = deformation(rng, size, specimen.normal, count, scene.doming, scene.shrinkage)

    tilts = recorded + scene.tilt_error * rng.normal(size=count)
    theta, lean = np.radians(tilts), np.radians(scene.lean)
    phi = np.radians(scene.axis + scene.rotation * rng.normal(size=count))
    tilt = np.array(
        [
            [np.cos(theta), 0 * theta, np.sin(theta)],
            [np.sin(theta) * np.sin(lean), np.cos(lean) + 0 * theta, -np.cos(theta) * np.sin(lean)],
        ]
    )
    cameras = np.moveaxis([[np.cos(phi), -np.sin(phi)], [np.sin(phi), np.cos(phi)]], 2, 0)
    cameras = cameras * (1 + scene.magnification * rng.normal(size=(count, 1, 1)))
    cameras = (np.eye(2) + scene.scan_drift * rng.normal(size=(count, 2, 1)) * [0, 1]) @ cameras
    views = cameras @ np.moveaxis(tilt, 2, 0)
    drift = np.cumsum(rng.normal(size=(count, 2)), axis=0)[exposure] / np.sqrt(count)
    origins = (np.array(shape[::-1]) - 1) / 2 + size * (
        scene.shift * (rng.normal(size=(count, 2)) + drift / 3) + [scene.axis_offset, 0]
    )

    def place(view: int, points: np.ndarray) -> np.ndarray:
        return moved(points, exposure[view]) @ views[view].T + origins[view]

    lit = rng.random((count, len(specimen.crystals))) < scene.diffraction
    brightness = 1 + lit * rng.uniform(0.1, 0.6, lit.shape)
    mass = np.array(
        [specimen.project(views[v], origins[v], partial(place, v), shape, brightness[v]) for v in range(count)],
        np.float32,
    )
    level = mass[np.argmin(abs(recorded))]
    run = instruments.Run(rng, tilts, exposure, scene.axis, scene.counts, np.zeros(count, bool))
    stack = scene.instrument(mass / level[level > 0.1 * level.max()].mean(), run)

    tracks = np.array([place(view, specimen.probes) for view in range(count)])
    seen = ((tracks >= 0) & (tracks < shape[::-1])).all(axis=2).mean(axis=0) > 0.55
    truth = {
        "shape": np.array(shape),
        "recorded": recorded,
        "tilts": tilts,
        "blocked": run.blocked,
        "cameras": cameras,
        "origins": origins,
        "probes": specimen.probes[seen],
        "tracks": tracks[:, seen],
        "limit": np.array(np.nan),
        "exposure": exposure,
        "defocus": np.full(count, np.nan) if run.defocus is None else run.defocus,
    }
    return stack, truth


def _exposure(recorded: np.ndarray, order: str) -> np.ndarray:
    """For each view, how many were taken before it."""
    offset = recorded - recorded[len(recorded) // 2]
    key = {
        "ascending": offset,
        "symmetric": abs(offset - 0.1),
        "bidirectional": np.where(offset >= 0, offset, 1e3 - offset),
    }
    return np.argsort(np.argsort(key[order]))


def wild(seed: int) -> Field:
    """A rigid experiment drawn at random, of a kind and quality that someone would try to align."""
    rng = np.random.default_rng([seed, 1])
    name = ("cell", "cryo", "hole", "crystal", "catalyst", "pillar", "interior")[seed % 7]
    scene, pick = FIELD[name], lambda *options: options[rng.integers(len(options))]
    changes = {
        "about": name,
        "size": pick(256, 320, 384, 448, 512),
        "aspect": pick(1.0, 1.0, 0.72, 1.3),
        "counts": scene.counts * 10 ** rng.uniform(-0.8, 0.4),
        "shift": scene.shift * rng.uniform(0.2, 2.0),
        "rotation": scene.rotation * pick(0, 1, 2),
        "tilt_error": pick(0, 0, 0.1),
    }
    if scene.instrument is instruments.xray:
        step, radius = pick(1, 1.5, 2), rng.uniform(*((0.2, 0.42) if name == "pillar" else (0.55, 1.1)))
        changes |= {
            "tilts": pick((0, 180 - step, step), (-90, 90, step), (0, 360 - 2 * step, 2 * step), (-70, 70, step)),
            "axis": rng.normal() * 0.7,
            "axis_offset": rng.uniform(-0.06, 0.06),
            "aspect": pick(0.5, 0.75, 1.0),
            "specimen": partial(matter.rock, radius=radius),
            "size": pick(256, 320, 384),
            "instrument": partial(instruments.xray, fringes=pick(0, 3, 10)),
        }
        return replace(scene, **changes)
    step = pick(2, 3, 3, 4, 5) if name == "crystal" else pick(2, 2, 3, 3)
    changes |= {
        "axis": rng.uniform(-88, 88),
        "tilts": (-step * (rng.integers(45, 70) // step), rng.integers(45, 70), step),
    }
    pose = {"pretilt": rng.normal() * 6, "pitch": rng.normal() * 3}
    if name in ("crystal", "catalyst"):
        changes["specimen"] = partial(
            matter.crystals, count=pick(2, 4, 7, 12) + 4 * (name == "catalyst"), film=name == "catalyst"
        )
    elif name == "hole":
        changes["specimen"] = partial(matter.hole, thickness=rng.uniform(0.08, 0.18), gold=pick(0, 4, 10, 25), **pose)
    else:
        changes["specimen"] = partial(
            matter.cell,
            thickness=rng.uniform(0.08, 0.3),
            frost=pick(0, 2, 8) * (name == "cryo"),
            gold=pick(0, 0, 12, 40) * (name == "cell"),
            **pose,
        )
    if name in ("cell", "cryo", "hole"):
        camera = instruments.tem if name == "cell" else partial(instruments.cryo, defocus=rng.uniform(20000, 60000))
        changes["instrument"] = partial(camera, grid_bar=pick(False, False, True))
    return replace(scene, **changes)

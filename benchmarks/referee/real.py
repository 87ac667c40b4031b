"""Real series with a reference alignment, and random variations of them.

A reference is not the truth: `floor` says how far off it may be itself. A result is wrong if it is over `floor` + 1 px
from the reference, or drops over a tenth of the good views. No axis is given, so the hand does not count.
"""

from dataclasses import dataclass
from pathlib import Path

import mrcfile
import numpy as np
from scipy import ndimage

from .data import data_path
from .scoring import Projection, score_model

Truth = dict[str, np.ndarray]


@dataclass(frozen=True)
class Real:
    stem: str | Path  # STEM.mrc, STEM.rawtlt and STEM.truth.npz, in the folder of real data
    floor: float  # pixels
    sheet: bool = False  # it fills the view, so any part of it is a series too
    frozen: bool = False
    centre: float = 0.0  # columns by which the axis lies to the right of where the truth file has it


REAL = {
    "gold": Real("mycoplasma/gold", 0.4, sheet=True, frozen=True),
    "bare": Real("mycoplasma/bare", 0.6, sheet=True, frozen=True),
    "cryo-slab": Real("cryo-slab/shaken", 0.2, sheet=True),
    "plastic": Real("stem-section/shaken", 0.3, sheet=True),
    "needle": Real("needle/HAADF", 0.3),
    "porous-gold": Real("nano-ct/porous-gold", 0.4),
    "grain": Real("nano-ct/grain", 2.0),
    "speck": Real("nano-ct/speck", 1.2),
    "oxide": Real("nano-ct/oxide", 2.0),
    # Its truth file puts the axis in the middle. The views at 0° and 180° mirror each other 5.5 columns to the left.
    "no-flats": Real("micro-ct/no-flats", 0.3, centre=-5.5),
    "spheres": Real("neutron/shaken", 0.3),
    "phase": Real("optical-cell/shaken", 1.0),
    "atoms": Real("atomic-film/shaken", 0.3),
}


def load(real: Real) -> tuple[np.ndarray, Truth]:
    with mrcfile.open(data_path(f"{real.stem}.mrc"), permissive=True) as file:
        stack, truth = file.data.astype(np.float32), dict(np.load(data_path(f"{real.stem}.truth.npz")))
    return stack, truth | {"tracks": truth["tracks"] + [real.centre, 0]}


def error(truth: Truth, project: Projection, excluded: np.ndarray) -> float:
    """Distance from the reference in raw pixels; infinite if too many views were dropped."""
    if np.mean(excluded & ~truth["blocked"]) > 0.1:
        return np.inf
    return score_model(truth | {"blocked": truth["blocked"] | excluded}, project)["error"]


def draw(real: Real, seed: int) -> tuple[np.ndarray, Truth, list[str]]:
    """The series as another day might have given it: other views, field and axis, and up to two mishaps, named last."""
    rng, (stack, truth) = np.random.default_rng([seed, 2]), load(real)
    count, size = len(stack), np.array(stack.shape[:0:-1])
    ends = rng.integers(0, count // 10 + 1, 2)
    views = np.arange(ends[0], count - ends[1], rng.choice([1, 2]) if count > 90 else 1)
    stack, tracks = stack[views], truth["tracks"][views]
    truth = {key: truth[key][views] for key in ("recorded", "tilts", "blocked")} | {"probes": truth["probes"]}

    margin = max(int(0.03 * size.min()), 1)
    field = ((size - 2 * margin) * (rng.uniform(0.7, 1, 2) if real.sheet and size.min() > 200 else 1)).astype(int)
    corners = (size - field) // 2 + rng.integers(-margin, margin + 1, (len(views), 2))
    stack = np.array([view[y : y + field[1], x : x + field[0]] for view, (x, y) in zip(stack, corners, strict=True)])
    tracks = tracks - corners[:, None]
    for _ in range(rng.choice([0, 0, 1, 2, 3])):
        tracks = np.stack([tracks[..., 1], stack.shape[2] - 1 - tracks[..., 0]], axis=-1)
        stack = np.rot90(stack, axes=(1, 2))
    truth |= {"tracks": tracks, "shape": np.array(stack.shape[1:])}

    stack = np.ascontiguousarray(stack)
    possible = [_noise, _out_of_focus, _holder, _uneven_light, _spots] + [_ice] * (2 * real.frozen)
    mishaps = list(dict.fromkeys(possible[each] for each in rng.integers(len(possible), size=rng.integers(3))))
    for mishap in mishaps:
        mishap(stack, truth, rng)
    return stack, truth, [mishap.__name__[1:] for mishap in mishaps]


def _contrast(stack: np.ndarray) -> float:
    return float(np.median(stack[::4].std(axis=(1, 2))))


def _noise(stack: np.ndarray, truth: Truth, rng: np.random.Generator) -> None:
    stack += rng.uniform(0.2, 0.6) * _contrast(stack) * rng.standard_normal(stack.shape, np.float32)


def _out_of_focus(stack: np.ndarray, truth: Truth, rng: np.random.Generator) -> None:
    for view in {0, 1, len(stack) - 1, *rng.integers(len(stack), size=3)}:
        stack[view] = ndimage.gaussian_filter(stack[view], rng.uniform(1.5, 3.5))


def _holder(stack: np.ndarray, truth: Truth, rng: np.random.Generator) -> None:
    """The holder's edge covers more and more of the last views at one end."""
    way = rng.integers(1, 3)
    place = np.expand_dims(np.linspace(0, 1, stack.shape[way]), 2 - way)
    black = stack.min() - _contrast(stack)
    for view, covered in zip(np.arange(len(stack))[:: rng.choice([-1, 1])], (0.8, 0.45, 0.2), strict=False):
        stack[view] = black + (stack[view] - black) * (0.5 + 0.5 * np.tanh((place - covered) / 0.03))
        truth["blocked"][view] |= covered > 0.4


def _uneven_light(stack: np.ndarray, truth: Truth, rng: np.random.Generator) -> None:
    """A glow and a faint pattern, both fixed on the detector."""
    y, x = np.ogrid[-1 : 1 : stack.shape[1] * 1j, -1 : 1 : stack.shape[2] * 1j]
    glow = np.exp(-((x - rng.uniform(-0.5, 0.5)) ** 2) - (y - rng.uniform(-0.5, 0.5)) ** 2)
    stack += _contrast(stack) * (2 * (glow - glow.mean()) + 0.08 * rng.normal(size=glow.shape))


def _spots(stack: np.ndarray, truth: Truth, rng: np.random.Generator) -> None:
    stack.flat[rng.integers(stack.size, size=stack.size // 3000)] += 15 * _contrast(stack)


def _ice(stack: np.ndarray, truth: Truth, rng: np.random.Generator) -> None:
    """Crystals on one face of a frozen specimen. They diffract, and so darken, in some views."""
    y, x = np.indices(stack.shape[1:])
    side, probes, usual = min(stack.shape[1:]), truth["probes"], stack.mean()
    points = np.c_[rng.uniform(-0.3, 0.3, (3, 2)) * side, np.full(3, 1.8 * probes[:, 2].max()), np.ones(3)]
    blend, radii = points @ np.linalg.pinv(np.c_[probes, np.ones(len(probes))]), rng.uniform(0.04, 0.1, 3) * side
    for view, tracks in zip(stack, truth["tracks"], strict=True):
        depth = sum(
            2 * np.sqrt(np.maximum(radius**2 - (x - cx) ** 2 - (y - cy) ** 2, 0)) * rng.choice([1, 1, 1, 2.2])
            for (cx, cy), radius in zip(blend @ tracks, radii, strict=True)
        )
        passed = np.exp(-depth / 250)
        view[:] = view * passed + rng.normal(size=view.shape) * np.sqrt(0.5 * usual * passed * (1 - passed))

"""The referee's series and scores, for the benchmarks. Simulated series are cached."""

import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import referee
from referee import field, holdout, real, scoring
from referee.data import MissingData, data_path, has_data  # noqa: F401

from tiltwright import Alignment, TiltSeries, open_series

CACHE = Path(tempfile.gettempdir()) / "tiltwright-benchmarks"
FIRST_SEED = 100
"""Methods are tuned on lower seeds only."""


def in_processes(work, items, jobs):
    """`work` of every item, in order. Several jobs get one core each."""
    if jobs == 1:
        yield from map(work, items)
        return
    os.environ["TILTWRIGHT_THREADS"] = "1"
    with ProcessPoolExecutor(jobs) as pool:
        yield from pool.map(work, items)


def referee_files(name, seed, **changes):
    """The stem of a simulated series' files. `changes` replace fields of the referee's scene."""
    stem = CACHE / "_".join([str(seed), *(f"{key}={value}" for key, value in changes.items())]) / name
    if not Path(f"{stem}.truth.npz").exists():
        scene = field.wild(seed) if name == "wild" else (referee.SCENES | field.FIELD)[name]
        referee.write(replace(scene, **changes), stem, seed)
    return stem


def referee_series(name, seed, **changes):
    """A simulated series and its truth."""
    stem = referee_files(name, seed, **changes)
    return open_series(f"{stem}.mrc"), dict(np.load(f"{stem}.truth.npz"))


def real_series(name):
    """A real series and its truth, which the needle lacks."""
    folder = data_path(name.split("/")[0])
    views, angles, truth = {
        "sternaspis": ("views", folder / "angles.tlt", "truth.npz"),
        "cryo-slab": ("shaken.mrc", None, "shaken.truth.npz"),
        "needle": ("HAADF.mrc", None, None),
        "mycoplasma/bare": ("bare.mrc", None, "beads.npz"),
        "mycoplasma/gold": ("gold.mrc", None, "beads.npz"),
    }[name]
    return open_series(folder / views, angles), truth and dict(np.load(folder / truth))


def case_series(name, seed):
    """A real series, a draw of it or a simulated one; the function that scores an alignment; and its floor."""
    if name not in real.REAL:
        series, truth = referee_series(name, seed)
        return series, partial(error, series, truth), 0.0
    source = real.REAL[name]
    stack, truth = real.load(source) if seed is None else real.draw(source, seed)[:2]
    return TiltSeries(stack, truth["recorded"]), lambda of: real.error(truth, of.project, of.excluded), source.floor


def cropped(series, truth, rows, columns):
    """The middle of every view. Markers that the crop leaves out are not scored."""
    top, left = ((full - kept) // 2 for full, kept in zip(series.view_shape, (rows, columns), strict=True))
    data = np.array([series.view(index)[top : top + rows, left : left + columns] for index in range(len(series))])
    tracks = truth["tracks"] - [left, top]
    inside = ((tracks >= 0) & (tracks < [columns, rows]))[np.argmin(abs(series.angles))].all(axis=1)
    kept = {"shape": np.array([rows, columns]), "tracks": tracks[:, inside], "probes": truth["probes"][inside]}
    return series.replace(data=data, path=None), truth | kept


def score(truth, alignment):
    scored = scoring.score(truth, alignment.xf, alignment.tilts)
    return scored if alignment.motion is None else scored | scoring.score_model(truth, alignment.project)


def error(series, truth, alignment):
    """The referee's error in pixels, infinite if lost; or else the residual of real gold, or its `holdout`."""
    if truth is None:
        return holdout.holdout_error(
            np.array([series.view(i) for i in range(len(series))]), alignment.xf, alignment.tilts
        )
    if "blocked" not in truth:
        return scoring.bead_residual(truth, alignment.project)
    scored = score(truth | {"blocked": truth["blocked"] | alignment.excluded}, alignment)
    dropped = alignment.excluded[~truth["blocked"]].mean()
    return np.inf if scored["mirrored"] or dropped > 0.1 else scored["error"]


def true_alignment(truth):
    return Alignment.from_xf(scoring.true_transforms(truth), truth["tilts"], truth["blocked"])

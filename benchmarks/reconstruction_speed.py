"""Back-projection, SIRT and total variation, beside astra-toolbox's CPU code in the same run.

    python benchmarks/reconstruction_speed.py [wbp] [sirt] [cores] [tv]

Speeds per core are CPU times on one thread. `cores` and `tv` are wall times, so they need a quiet machine.
"""

import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.limits import core_count
from tiltwright.reconstruct.settings import ReconstructionSettings
from tiltwright.reconstruct.volume import reconstruct_views
from tiltwright.simulate.specimens import particle

SIDE, TILTS = 512, np.arange(180.0)
PEER_PROJECTORS = ("line", "linear")


def timed(work, threads=None, clock=time.process_time):
    os.environ["TILTWRIGHT_THREADS"] = str(threads or "")
    began = clock()
    result = work()
    return clock() - began, result


def views_of(phantom, tilts, shape):
    geometry = Alignment.unaligned(tilts)
    return np.array([phantom.project(geometry, index, shape) for index in range(len(tilts))])


def ours(views, method="wbp", iterations=None, tilts=TILTS):
    return reconstruct_views(
        views, tilts, ReconstructionSettings(method, iterations, "ramp", positivity=method == "tv")
    )


def peer(sinogram, algorithm, model, iterations=1):
    """CPU seconds in ASTRA's algorithm alone, and its slice."""
    try:
        import astra
    except ImportError:
        sys.exit('This benchmark needs astra-toolbox: pip install -e ".[peers]"')
    # ASTRA's rows run against our z.
    rays, grid = astra.create_proj_geom("parallel", 1.0, SIDE, -np.radians(TILTS)), astra.create_vol_geom(SIDE, SIDE)
    config = astra.astra_dict(algorithm) | {
        "ProjectorId": astra.create_projector(model, rays, grid),
        "ProjectionDataId": astra.data2d.create("-sino", rays, sinogram),
        "ReconstructionDataId": astra.data2d.create("-vol", grid),
    }
    job = astra.algorithm.create(config)
    seconds, _ = timed(lambda: astra.algorithm.run(job, iterations))
    return seconds, astra.data2d.get(config["ReconstructionDataId"])


def compared(task, mine, theirs, image, their_image):
    agreement = np.corrcoef(image.ravel(), their_image.ravel())[0, 1]
    detail = f"{mine * 1e3:.1f} ms a slice against ASTRA's {theirs * 1e3:.0f}; the slices correlate by {agreement:.3f}"
    return task, f"{theirs / mine:.1f} x ASTRA", detail


def wbp(views):
    """Medians of five rounds that take turns, since the machine's speed drifts. ASTRA's faster projector counts."""
    mine, others = [], []
    for _ in range(5):
        seconds, volume = timed(lambda: ours(views), 1)
        runs = [peer(views[:, SIDE // 2], "FBP", model) for model in PEER_PROJECTORS for _ in range(3)]
        mine.append(seconds)
        others.append(np.reshape([run[0] for run in runs], (-1, 3)).mean(axis=1))
    seconds, theirs, image = np.median(mine), np.median(others, axis=0).min(), runs[-1][1]
    yield compared("WBP, 180 x 512 x 512 into 512^3, per core", seconds / SIDE, theirs, volume[:, SIDE // 2], image)


def sirt(views):
    """The difference of two runs, which leaves the setting up out on both sides."""
    block = views[:, SIDE // 2 :][:, :64]
    (short, _), (long, volume) = (timed(lambda count=count: ours(block, "sirt", count), 1) for count in (1, 5))
    runs = [[peer(block[:, 0], "SIRT", model, count) for count in (1, 5)] for model in PEER_PROJECTORS]
    theirs, image = min(((b[0] - a[0], b[1]) for a, b in runs), key=lambda run: run[0])
    yield compared("A SIRT iteration, per core", (long - short) / 4 / 64, theirs / 4, volume[:, 0], image)


def cores(views):
    """Beside what the machine allows: the same work in two processes that share nothing. Medians of three rounds."""
    jobs = {"WBP": (views[:, :128].copy(),)}
    jobs |= {f"SIRT of {count} iterations": (views[:, :64].copy(), "sirt", count) for count in (2, 10)}
    for name, job in jobs.items():
        with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
            rounds = [
                (wall_time(job, 1), wall_time(job, 2), np.mean(list(pool.map(wall_time, [job] * 2, [1] * 2))))
                for _ in range(4)
            ]
        one, two, apart = np.median(rounds[1:], axis=0)
        detail = f"{one:.1f} s and {two:.1f} s; two separate processes get {2 * one / apart:.2f} x"
        yield f"{name}, two cores against one", f"{one / two:.2f} x", detail


def wall_time(job, threads):
    return timed(lambda: ours(*job), threads, time.perf_counter)[0]


def tv(_):
    """Convergence is judged on a band of the slices, against ten times as many iterations."""
    phantom, tilts = particle(256, seed=100, radius=0.4), np.linspace(-70.5, 70.5, 142)
    views = views_of(phantom, tilts, (256, 256))
    views += np.random.default_rng(0).normal(0, 0.02 * views.max(), views.shape).astype(np.float32)
    began = time.process_time()
    seconds, volume = timed(lambda: ours(views, "tv", tilts=tilts), clock=time.perf_counter)
    cpu, truth, passes = time.process_time() - began, phantom.voxels(volume.shape), ReconstructionSettings("tv").passes
    detail = (
        f"{cpu:.0f} CPU s; error {distance(volume, truth):.1%} (WBP {distance(ours(views, tilts=tilts), truth):.1%})"
    )
    yield f"TV, 142 x 256 x 256 into 256^3, {core_count()} cores", f"{seconds:.0f} s", detail
    band, limit = (ours(views[:, 120:136], "tv", count, tilts) for count in (passes, 10 * passes))
    detail = f"error {distance(band, truth[:, 120:136]):.1%} and {distance(limit, truth[:, 120:136]):.1%}"
    yield f"TV, {passes} iterations against {10 * passes}", f"{distance(band, limit):.1%} apart", detail


def distance(volume, reference):
    return np.linalg.norm(volume - reference) / np.linalg.norm(reference)


def main():
    studies = {study.__name__: study for study in (wbp, sirt, cores, tv)}
    chosen = sys.argv[1:] or list(studies)
    views = views_of(particle(SIDE, seed=100, radius=0.4), TILTS, (SIDE, SIDE)) if chosen != ["tv"] else None
    for method in ("wbp", "sirt", "tv"):  # compile
        ours(np.ones((180, 2, 8), np.float32), method, 1)
    print("| task | measured | detail |\n|---|---|---|")
    for name in chosen:
        for cells in studies[name](views):
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()

"""Whole commands on series of the size that instruments write, each beside a peer in the same run.

    python benchmarks/instrument_size.py [camera] [beamline] [--source SRC]

SRC is the src folder of another checkout, whose commands are then timed too. Times are CPU times on one thread, as
medians of three rounds that take turns. It needs Linux and 5 GB of disk, and "beamline" needs gridrec:

    pip install midas-tomo -C cmake.define.CMAKE_CUDA_COMPILER=NOTFOUND
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import cv2
import mrcfile
import numpy as np
from commands import children_cpu, measured, sources
from series import CACHE, FIRST_SEED

from tiltwright import Alignment
from tiltwright.model.parallel import map_threads
from tiltwright.simulate.acquire import Stage
from tiltwright.simulate.specimens import particle, section

ROUNDS = 3
CAMERA, DRAWN = (3780, 3912), (945, 978)
SCAN = (1500, 64, 2048)

READ_AND_BIN = """
import sys, mrcfile, numpy as np
for view in mrcfile.mmap(sys.argv[1]).data:
    rows, columns = (length // 8 for length in view.shape)
    view[: 8 * rows, : 8 * columns].astype(np.float32).reshape(rows, 8, columns, 8).mean(axis=(1, 3))
"""
GRIDREC = """
import sys, mrcfile, numpy as np
from midas_tomo.api import run_tomo_from_sinos
sinograms = -np.log(mrcfile.read(sys.argv[1]).transpose(1, 0, 2) / np.float32(20000))
run_tomo_from_sinos(sinograms, sys.argv[3], np.loadtxt(sys.argv[2]), extra_pad=sys.argv[4] == "padded")
"""


def kept_series(name, angles, view):
    """A 16-bit series of Poisson counts about `view(index)`, which is made once."""
    path = CACHE / f"{name}.mrc"
    if not path.with_suffix(".rawtlt").exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        counts = map_threads(lambda at: np.random.default_rng(at).poisson(view(at)).astype("u2"), range(len(angles)))
        mrcfile.write(path, np.array(counts), overwrite=True)
        np.savetxt(path.with_suffix(".rawtlt"), angles)
    return path


def camera_series():
    angles, phantom = np.arange(-60, 61, 3), section(DRAWN[1], FIRST_SEED)
    geometry = Stage(axis=-9.0, shift=40, rotation=0.3, magnification=0.003).geometry(angles, FIRST_SEED)

    def view(index):
        mass = cv2.resize(phantom.project(geometry, index, DRAWN), CAMERA[::-1], interpolation=cv2.INTER_CUBIC)
        return 100 * np.exp(-mass / 200)

    return kept_series("camera", angles, view)


def beamline_series():
    angles, phantom = np.arange(SCAN[0]) * 180 / SCAN[0], particle(SCAN[2], FIRST_SEED, radius=0.4)
    geometry = Alignment.unaligned(angles)
    return kept_series("beamline", angles, lambda at: 20000 * np.exp(-phantom.project(geometry, at, SCAN[1:]) / 2000))


def peer_seconds(program, *arguments):
    used = children_cpu()
    subprocess.run([sys.executable, "-c", program, *map(str, arguments)], check=True, stdout=subprocess.DEVNULL)
    return children_cpu() - used


def camera(source, folder):
    path = camera_series()
    commands = (
        ("align", path, "--out", folder),
        ("reconstruct", folder / "camera.tiltwright.json", "--bin", 8, "--out", folder / "volume.mrc"),
    )
    align, reconstruct = (measured(*command, source=source).cpu for command in commands)
    peer = peer_seconds(READ_AND_BIN, path)
    return {"align": align, "reconstruct --bin 8": reconstruct, "NumPy": peer, "ratio": (align + reconstruct) / peer}


def beamline(source, folder):
    """Tiltwright pads its rows, as gridrec must too if it is not to show cupping."""
    path = beamline_series()
    align = measured("align", path, "--out", folder, source=source).cpu
    ours = measured("reconstruct", folder / "beamline.tiltwright.json", "--out", folder / "volume.mrc", source=source)
    (folder / "volume.mrc").unlink()
    peers = {
        f"gridrec, {how}": peer_seconds(GRIDREC, path, path.with_suffix(".rawtlt"), folder, how)
        for how in ("padded", "unpadded")
    }
    ratios = {f"{name}, over ours": seconds / ours.cpu for name, seconds in peers.items()}
    return {"align": align, "reconstruct": ours.cpu} | peers | ratios


def one_round(part, source):
    with tempfile.TemporaryDirectory() as folder:
        return part(source, Path(folder))


def main():
    parts = {each.__name__: each for each in (camera, beamline)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts), metavar="camera|beamline")
    parser.add_argument("--source", action="append", default=[], metavar="SRC")
    options = parser.parse_args()
    checkouts = sources(options.source)
    os.environ.setdefault("TILTWRIGHT_THREADS", "1")  # as the peers have; two threads on one core count double
    for name in options.parts:
        rounds = [[one_round(parts[name], source) for source in checkouts.values()] for _ in range(ROUNDS)]
        columns = list(rounds[0][0])
        print(f"\n| {name} |", " | ".join(columns), "|\n" + "|---" * (len(columns) + 1) + "|")
        for place, label in enumerate(checkouts):
            medians = (np.median([each[place][column] for each in rounds]) for column in columns)
            print(f"| {label} |", " | ".join(f"{each:.1f}" for each in medians), "|", flush=True)


if __name__ == "__main__":
    main()

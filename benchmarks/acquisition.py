"""How soon after the last 512 x 512 view `tiltwright watch` has its result.

    python benchmarks/acquisition.py [--interval SECONDS]

Needs ../shared. The sternaspis views are written one by one, each in two halves, while the command runs.
Run it twice on a fresh install: the first run includes numba's compiling.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from series import SHARED, scoring

STERNASPIS = SHARED / "data" / "sternaspis"
VIEWS, TARGET_SECONDS = 180, 5


def record(folder, interval):
    for view in range(VIEWS):
        content = (STERNASPIS / "views" / f"view_{view}.tif").read_bytes()
        with (folder / f"view_{view}.tif").open("wb", buffering=0) as file:
            file.write(content[: len(content) // 2])
            time.sleep(interval)
            file.write(content[len(content) // 2 :])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--interval", type=float, default=0.2, help="seconds between views")
    interval = parser.parse_args().interval
    with tempfile.TemporaryDirectory() as scratch:
        folder, out = Path(scratch) / "views", Path(scratch) / "out"
        folder.mkdir()
        command = [Path(sys.executable).with_name("tiltwright"), "watch", folder, "--out", out, "--angles", "0:179:1"]
        with subprocess.Popen([*command, "--idle", "120"], stdout=subprocess.PIPE, text=True) as watch:
            watch.stdout.readline()
            record(folder, interval)
            last = time.perf_counter()
            batches = [time.perf_counter() - last for line in watch.stdout if line.startswith(f"Aligned {VIEWS} of")]
        ended = time.perf_counter() - last
        error = scoring.score(
            np.load(STERNASPIS / "truth.npz"), np.loadtxt(out / "views.xf"), np.loadtxt(out / "views.tlt")
        )
    print(f"| sternaspis, a view every {interval:g} s | target | measured |\n|---|---|---|")
    print(f"| last view to project, .xf, .tlt and preview (s) | {TARGET_SECONDS} | {batches[0]:.1f} |")
    print(f"| last view to verdict, report and exit (s) | | {ended:.1f} |")
    print(f"| error (px) | 0.4 | {error['error']:.2f} |")


if __name__ == "__main__":
    main()

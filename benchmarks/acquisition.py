"""How soon after the last 512 x 512 view `tiltwright watch` has its result.

    python benchmarks/acquisition.py [--interval SECONDS] [--source SRC]

Needs TILTWRIGHT_DATA. The sternaspis views are written one by one, each in two halves, while the command runs.
Run it twice on a fresh install: the first run includes numba's compiling.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from commands import children_cpu, environment
from series import data_path, scoring

VIEWS = 180


def record(views, folder, interval):
    for view in range(VIEWS):
        content = (views / f"view_{view}.tif").read_bytes()
        with (folder / f"view_{view}.tif").open("wb", buffering=0) as file:
            file.write(content[: len(content) // 2])
            time.sleep(interval)
            file.write(content[len(content) // 2 :])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--interval", type=float, default=0.2, help="seconds between views")
    parser.add_argument("--source", help="the src folder of another checkout, whose command is then run")
    interval, source = vars(parser.parse_args()).values()
    sternaspis = data_path("sternaspis")
    with tempfile.TemporaryDirectory() as scratch:
        folder, out = Path(scratch) / "views", Path(scratch) / "out"
        folder.mkdir()
        command = [sys.executable, "-m", "tiltwright", "watch", folder, "--out", out, "--angles", "0:179:1"]
        used = children_cpu()
        with subprocess.Popen(
            [*command, "--idle", "120"], stdout=subprocess.PIPE, text=True, env=environment(source)
        ) as watch:
            watch.stdout.readline()
            record(sternaspis / "views", folder, interval)
            last, used = time.perf_counter(), used + sum(psutil.Process(watch.pid).cpu_times()[:2])
            lines = [(time.perf_counter() - last, line) for line in watch.stdout]
        ended, cpu = time.perf_counter() - last, children_cpu() - used
        error = scoring.score(
            np.load(sternaspis / "truth.npz"), np.loadtxt(out / "views.xf"), np.loadtxt(out / "views.tlt")
        )
    aligned = next(seconds for seconds, line in lines if line.startswith(f"Aligned {VIEWS} of"))
    print(f"| sternaspis, a view every {interval:g} s | measured |\n|---|---|")
    print(f"| last view to project, .xf, .tlt and preview (s) | {aligned:.1f} |")
    for seconds, line in lines:
        if part := re.search(r"Verdict on (\d+) of them: (.*)\.", line):
            print(f"| last view to a verdict on {part[1]} of the views (s) | {seconds:.1f}, {part[2]} |")
    seconds, verdict = next(
        (seconds, line.split()[-1]) for seconds, line in lines if "Verdict:" in line and seconds > aligned
    )
    print(f"| last view to the verdict on all (s) | {seconds:.1f}, {verdict.strip('.')} |")
    print(f"| last view to report and exit (s) | {ended:.1f} |")
    print(f"| the same in CPU time (s) | {cpu:.1f} |")
    print(f"| error (px) | {error['error']:.2f} |")


if __name__ == "__main__":
    main()

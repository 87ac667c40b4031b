"""`tiltwright align` on the referee's clean series and on sternaspis, from process start to finished files.

    python benchmarks/align_command.py [SOURCE]

SOURCE is the src folder of another checkout, whose command is then timed too, in turn. The cores that are kept busy are
CPU time over wall time, so that figure needs a quiet machine. It needs Linux. Sternaspis is left out
unless TILTWRIGHT_DATA is set.
"""

import sys
import tempfile

import numpy as np
from commands import measured, sources
from series import FIRST_SEED, data_path, has_data, referee_files

CLEAN = ("particle", "support", "nanoct", "wobble", "section", "beads", "lamella", "faint")
ROUNDS = 3


def inputs(name):
    if name == "sternaspis":
        return data_path("sternaspis/views"), "--angles", data_path("sternaspis/angles.tlt")
    return (f"{referee_files(name, FIRST_SEED)}.mrc",)


def cost(name, source):
    """Seconds, and CPU seconds."""
    with tempfile.TemporaryDirectory() as out:
        run = measured("align", *inputs(name), "--out", out, source=source)
    return run.seconds, run.cpu


def main():
    checkouts = sources(sys.argv[1:])
    for source in checkouts.values():  # compile, for a compact specimen and for a slab
        cost("particle", source)
        cost("beads", source)
    print("| series | source | seconds | CPU s | cores busy |\n|---|---|---|---|---|")
    for name in (*CLEAN, "sternaspis") if has_data() else CLEAN:
        rounds = [[cost(name, source) for source in checkouts.values()] for _ in range(ROUNDS)]
        for label, (seconds, cpu) in zip(checkouts, np.median(rounds, axis=0), strict=True):
            print(f"| {name} | {label} | {seconds:.1f} | {cpu:.1f} | {cpu / seconds:.2f} |", flush=True)
    if not has_data():
        print("Sternaspis is left out, since TILTWRIGHT_DATA is not set.")


if __name__ == "__main__":
    main()

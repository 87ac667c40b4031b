"""`tiltwright align` on the referee's series, from process start to finished files.

    python benchmarks/align_command.py [SOURCE] [--rounds 3] [--only NAME ...]

SOURCE is the src folder of another checkout, whose command is then timed too, in turn. The cores that are kept busy are
CPU time over wall time, so that figure needs a quiet machine. It needs Linux.
"""

import argparse
import tempfile

import numpy as np
from accuracy import REALISTIC, SIMULATED
from commands import measured, sources
from series import FIRST_SEED, has_data, referee_files


def cost(name, source):
    """Seconds, and CPU seconds."""
    with tempfile.TemporaryDirectory() as out:
        run = measured("align", f"{referee_files(name, FIRST_SEED)}.mrc", "--out", out, source=source)
    return run.seconds, run.cpu


def main():
    names = [name for name in (*REALISTIC, *SIMULATED) if has_data() or name != "tissue"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("source", nargs="*")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    options = parser.parse_args()
    checkouts = sources(options.source)
    for source in checkouts.values():  # compile, for a compact specimen and for a slab
        cost("crystal", source)
        cost("cryo", source)
    print("| series | source | seconds | CPU s | cores busy | this checkout's CPU s over these |\n" + "|---" * 6 + "|")
    for name in options.only:
        rounds = [[cost(name, source) for source in checkouts.values()] for _ in range(options.rounds)]
        medians = np.median(rounds, axis=0)
        for label, (seconds, cpu) in zip(checkouts, medians, strict=True):
            figures = f"{seconds:.1f} | {cpu:.1f} | {cpu / seconds:.2f} | {medians[0, 1] / cpu:.2f}"
            print(f"| {name} | {label} | {figures} |", flush=True)


if __name__ == "__main__":
    main()

"""`tiltwright align` on the referee's clean series, from process start to finished files.

    python benchmarks/align_command.py [SOURCE]

SOURCE is the src folder of another checkout, whose command is then timed too, in turn. The cores that are kept busy are
CPU time over wall time, so that figure needs a quiet machine. Needs ../shared and Linux.
"""

import sys
import tempfile

from commands import measured, sources
from series import FIRST_SEED, referee_files

CLEAN = ("particle", "support", "nanoct", "wobble", "section", "beads", "lamella", "faint")


def cost(name, source):
    with tempfile.TemporaryDirectory() as out:
        return measured("align", f"{referee_files(name, FIRST_SEED)}.mrc", "--out", out, source=source)


def main():
    checkouts = sources(sys.argv[1:])
    for source in checkouts.values():  # compile, for a compact specimen and for a slab
        cost("particle", source)
        cost("beads", source)
    print("| series | source | seconds | CPU s | cores busy |\n|---|---|---|---|---|")
    for name in CLEAN:
        for label, source in checkouts.items():
            run = cost(name, source)
            print(f"| {name} | {label} | {run.seconds:.1f} | {run.cpu:.1f} | {run.cpu / run.seconds:.2f} |", flush=True)


if __name__ == "__main__":
    main()

"""Make a misaligned tilt series with known truth, or score an alignment.

Run `python -m referee` in the folder benchmarks.
"""

import argparse
import json
from pathlib import Path

import mrcfile
import numpy as np

from . import field
from .files import write
from .holdout import holdout_error
from .scenes import SCENES
from .scoring import as_projection, bead_residual, score


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m referee", description=__doc__)
    verbs = parser.add_subparsers(dest="verb", required=True)
    make = verbs.add_parser("make", help="write FOLDER/SCENE.mrc, .rawtlt and .truth.npz")
    make.add_argument("scene", choices=[*SCENES, *field.FIELD, "wild"])
    make.add_argument("folder", type=Path)
    make.add_argument("--seed", type=int, default=0)
    make.add_argument("--size", type=int, help="image width and height")
    judge = verbs.add_parser("score", help="print the score as JSON")
    for name in ("truth", "xf", "tlt"):
        judge.add_argument(name, type=Path)
    real = verbs.add_parser("holdout", help="print the error of withheld views of a raw MRC stack")
    for name in ("stack", "xf", "tlt"):
        real.add_argument(name, type=Path)
    gold = verbs.add_parser("beads", help="print the residual of tracked gold beads")
    for name in ("tracks", "xf", "tlt"):
        gold.add_argument(name, type=Path)
    args = parser.parse_args()
    if args.verb == "make":
        scene = {**SCENES, **field.FIELD, "wild": field.wild(args.seed)}[args.scene]
        write(scene, args.folder / args.scene, args.seed, args.size)
    elif args.verb == "beads":
        project = as_projection(np.loadtxt(args.xf), np.loadtxt(args.tlt))
        print(json.dumps({"residual": bead_residual(np.load(args.tracks), project)}))
    elif args.verb == "score":
        print(json.dumps(score(np.load(args.truth), np.loadtxt(args.xf), np.loadtxt(args.tlt))))
    else:
        with mrcfile.open(args.stack, permissive=True) as file:
            print(json.dumps({"holdout": holdout_error(file.data, np.loadtxt(args.xf), np.loadtxt(args.tlt))}))


if __name__ == "__main__":
    main()

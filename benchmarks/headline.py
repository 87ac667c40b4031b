"""Rerun the tables that the README quotes, and exit with 0 if they hold.

    python benchmarks/headline.py [--jobs 2]

It takes about two hours on two cores. Without real data (docs/real-data.md), only the simulated tables are run.
"""

import subprocess
import sys
from pathlib import Path

from series import has_data

if __name__ == "__main__":
    names = ["real"] * has_data() + ["accuracy", "wild"]
    folder = Path(__file__).parent
    failed = [name for name in names if subprocess.call([sys.executable, folder / f"{name}.py", *sys.argv[1:]])]
    print(f"These do not hold: {', '.join(failed)}." if failed else f"These hold: {', '.join(names)}.")
    sys.exit(bool(failed))

"""`python -m tiltwright.cli.warm_up`, which scripts/run calls during set-up."""

from tiltwright.cli.console import progress_bar
from tiltwright.workflow.warm_up import compile_kernels

if __name__ == "__main__":
    with progress_bar() as progress:
        compile_kernels(progress)

"""The command line. Internal. Each command imports its numerics when it runs, so that --help answers at once."""

from tiltwright.cli.app import main

__all__ = ["main"]

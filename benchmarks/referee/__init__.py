"""Simulated tilt series with a known truth, and scores for an alignment. Nothing here imports Tiltwright.

`scenes` makes clean series, `field` series with the faults of real instruments, and `real` loads measured ones.
"""

from .files import write
from .scenes import SCENES

__all__ = ["SCENES", "write"]

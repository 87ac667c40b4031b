"""Running `tiltwright` as a user would, and measuring it from process start to exit. It needs Linux."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass

from tiltwright.workflow.project.history import Project, Step

# The kernel's own high-water mark: unlike getrusage, it does not inherit the parent's.
_MEASURED = """
import re, sys, time
from tiltwright.cli import main
assert main(sys.argv[1:]) in (0, 3)
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], time.process_time())
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu: float
    gigabytes: float


def measured(*arguments, source=None):
    """`source` is the src folder of another checkout, whose command is then run in place of this one's."""
    environment = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    command, began = [sys.executable, "-c", _MEASURED, *map(str, arguments)], time.perf_counter()
    output = subprocess.run(command, check=True, env=environment, stdout=subprocess.PIPE).stdout
    kilobytes, cpu = map(float, output.split()[-2:])
    return Cost(time.perf_counter() - began, cpu, kilobytes * 1024 / 1e9)


def project_of(series, alignment):
    return Project(series, (Step("imported", alignment),))

"""Running `tiltwright` as a user would, and measuring it from process start to exit. It needs Linux."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import tiltwright
from tiltwright.workflow.project.history import Project, Step

# The kernel's own high-water mark: unlike getrusage, it does not inherit the parent's.
_MEASURED = """
import re
from tiltwright.cli import main
assert main() in (0, 3)
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu: float
    gigabytes: float


def sources(others):
    """The src folders of this checkout and of `others`, by name."""
    return {"this checkout": Path(tiltwright.__file__).parents[1]} | {name: Path(name) for name in others}


def environment(source):
    """In which Python runs the checkout whose src folder is `source`, with its bytecode kept as an install has it."""
    return (
        os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | ({"PYTHONPATH": str(Path(source).resolve())} if source else {})
    )


def children_cpu():
    return sum(os.times()[2:4])


def measured(*arguments, source=None):
    command, began, used = [sys.executable, "-c", _MEASURED, *map(str, arguments)], time.perf_counter(), children_cpu()
    output = subprocess.run(command, check=True, env=environment(source), stdout=subprocess.PIPE).stdout
    return Cost(time.perf_counter() - began, children_cpu() - used, float(output.split()[-1]) * 1024 / 1e9)


def project_of(series, alignment):
    return Project(series, (Step("imported", alignment),))

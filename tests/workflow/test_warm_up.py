import importlib
import pkgutil

import numpy as np
from numba.core.dispatcher import Dispatcher

import tiltwright
from tiltwright.model.progress import Progress
from tiltwright.prepare.defects import _interpolated, fill_from_neighbours
from tiltwright.workflow.warm_up import compile_kernels

INNER = ("_across_gap", "_place_voxels")


def kernels():
    """Those that Python calls. The others are compiled into them."""
    for module in pkgutil.walk_packages(tiltwright.__path__, "tiltwright."):
        if module.name.split(".")[1] in ("align", "prepare", "reconstruct", "simulate"):
            for name, value in vars(importlib.import_module(module.name)).items():
                if isinstance(value, Dispatcher) and value.targetoptions.get("nogil") and name not in INNER:
                    yield name, value


def test_the_warm_up_reaches_every_kernel():
    updates = []
    compile_kernels(Progress(updates.append))
    assert [name for name, kernel in kernels() if not kernel.signatures] == []
    assert updates[-1].fraction == 1


def test_many_missing_pixels_take_the_kernel_that_one_compiled():
    for missing in (np.arange(64) == 9, np.arange(64) % 9 == 0):
        fill_from_neighbours(np.ones((8, 8), np.float32), missing.reshape(8, 8))
    assert {rows.layout for _, rows, _ in _interpolated.signatures} == {"C"}

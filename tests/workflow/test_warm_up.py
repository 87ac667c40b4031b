import importlib
import pkgutil
import time

import numba
import numpy as np
import psutil
from numba.core.dispatcher import Dispatcher

import tiltwright
from tiltwright.model.compiling import compiling_ahead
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
    compile_kernels()
    assert [name for name, kernel in kernels() if not kernel.signatures] == []


def test_many_missing_pixels_take_the_kernel_that_one_compiled():
    for missing in (np.arange(64) == 9, np.arange(64) % 9 == 0):
        fill_from_neighbours(np.ones((8, 8), np.float32), missing.reshape(8, 8))
    assert {rows.layout for _, rows, _ in _interpolated.signatures} == {"C"}


def test_a_missing_kernel_has_the_cache_filled_by_a_process_that_ends_with_the_block(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    others, deadline = set(psutil.Process().children()), time.monotonic() + 300
    with compiling_ahead():
        assert set(psutil.Process().children()) <= others
        assert (numba.njit(lambda x: x + 1)(1), numba.njit(lambda x: x + 2)(1)) == (2, 3)
        (process,) = set(psutil.Process().children()) - others
        while not any(tmp_path.rglob("*.nbc")):
            assert process.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline
            time.sleep(0.1)
    assert not process.is_running()

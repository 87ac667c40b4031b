"""Settings for a process that is our own. A program that imports us keeps its own."""

import ctypes
import gc
import os
import sys
from contextlib import suppress

from tiltwright.model.limits import core_count

_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8
"""These values come from glibc's malloc.h."""


def set_up_process(command: str) -> None:
    """Call it before the libraries are loaded."""
    gc.set_threshold(100_000)  # or the collector goes through the libraries again and again as they load
    if command in ("align", "reconstruct"):
        gc.disable()  # one series leaves next to no garbage
    if command in ("align", "watch"):
        _reuse_freed_memory()
        sys.setswitchinterval(1e-4)  # or a thread that is back from a short kernel may wait 5 ms for the interpreter
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")  # its idle threads would spin on the cores that ours need
    if core_count() < (os.cpu_count() or 1):  # BLAS and OpenCV would count the whole computer's
        for name in ("OMP_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):  # OpenBLAS and MKL follow the first
            os.environ.setdefault(name, str(core_count()))


def _reuse_freed_memory() -> None:
    """Aligning makes and drops thousands of arrays. glibc would hand each back to the system, and fault it in again.

    It is not for commands with a memory limit, since what is kept would count against that.
    """
    with suppress(AttributeError, ValueError, OSError):  # other systems do not know the name
        if os.confstr("CS_GNU_LIBC_VERSION"):
            for option, value in ((_TRIM_THRESHOLD, 512 << 20), (_MMAP_MAX, 0), (_ARENA_MAX, 1)):
                ctypes.CDLL(None).mallopt(option, value)

"""Settings for a process that is ours alone: the command's, or a job's. No import applies them."""

import atexit
import ctypes
import gc
import os
import sys
from contextlib import suppress

_VERY_LARGE = 1 << 26
# The numbers of glibc's settings, from mallopt(3).
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def tune_process() -> None:
    """Turn off Nipype's version check, and suit the garbage collector and malloc to a fit.

    It changes no result. Call it before the heavy imports.
    """
    os.environ.setdefault("NIPYPE_NO_ET", "1")
    # Searching the objects that imports leave for cycles would take a tenth of a short run.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    _reuse_freed_memory()


def start_no_blas_threads() -> None:
    """Have OpenBLAS start no threads when NumPy is imported.

    `use_threads` would leave them idle, and they spin while they wait.
    """
    os.environ["OPENBLAS_NUM_THREADS"] = "1"


def release_before(n_bytes: int) -> None:
    """Give freed memory back to the system, if the next array's `n_bytes` are above 64 MiB.

    malloc would hardly reuse freed memory for so large an array. Call this before making the array,
    to lower the process's peak of memory.
    """
    if n_bytes > _VERY_LARGE and sys.platform == "linux":
        with suppress(OSError, AttributeError):  # another C library
            ctypes.CDLL(None).malloc_trim(0)


def _reuse_freed_memory() -> None:
    """Have glibc keep freed arrays, whose pages the system would otherwise have to clear again."""
    if sys.platform != "linux" or any(name.startswith("MALLOC_") for name in os.environ):
        return
    with suppress(OSError, AttributeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 256 << 20)
        mallopt(_M_ARENA_MAX, 1)

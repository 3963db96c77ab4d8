"""Compilation of hot loops."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar, cast

import numba

from ._kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., object])

# Sums may be reordered for SIMD, but NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def kernel(function: Function) -> Function:
    """Compile on first use, and cache the machine code where a folder is writable."""
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(OSError, KeyError):  # there is no source to stamp it with
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)

"""The decorator for hot loops, which Numba compiles to machine code and caches."""

from collections.abc import Callable
from functools import wraps
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

from numba.extending import overload

from ._compiling import OPTIONS, dispatcher_for

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Make `function` a kernel: an ``njit`` function that Python and other kernels can call.

    A kernel releases the GIL, and checks no index. Unlike ``njit(cache=True)``, this touches the
    cache only at the first call from Python, so that an import needs no folder to write to. If the
    cache is empty, that call compiles all the kernels that the analysis will need.
    """

    @wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        dispatcher = dispatcher_for(function)
        try:
            return dispatcher(*arguments, **named)
        except (EOFError, UnpicklingError):  # a file in the cache was cut short
            dispatcher.recompile()
            return dispatcher(*arguments, **named)

    overload(call, jit_options=OPTIONS, strict=False)(lambda *arguments, **named: function)
    return cast(Function, call)

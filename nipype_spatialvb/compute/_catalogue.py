"""The kernels that analyses call from Python, with the types of their arguments.

``catalogue.json`` lists them, so that they can be compiled in parallel before they are called. They
come in sets, such as those of the samplers, so that nobody waits for a method they do not use.
``python -m tests.compute.catalogue`` writes the file.
"""

import json
from collections.abc import Callable
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numba
import numpy as np

CATALOGUE = Path(__file__).with_name("catalogue.json")


@cache
def kernel_sets() -> dict[str, dict[str, list[Any]]]:
    """Read the catalogue, as ``{set's name: {kernel's name: its described signatures}}``."""
    return json.loads(CATALOGUE.read_text())


def name_of(function: Callable[..., object]) -> str:
    """Give the name under which the catalogue lists a kernel, as ``module:function``."""
    return f"{function.__module__}:{function.__name__}"


def set_of(function: Callable[..., object]) -> str | None:
    """Give the name of the set that holds a kernel, or None if the catalogue lacks it."""
    sets = kernel_sets().items()
    return next((name for name, kernels in sets if name_of(function) in kernels), None)


def numba_signature(described: list[Any]) -> tuple[Any, ...]:
    """Turn one of the catalogue's signatures into Numba's types."""
    return tuple(numba.typeof(_example_of(argument)) for argument in described)


def _example_of(described: Any) -> Any:
    """Make a value of the described type.

    A number is described by its dtype, such as "float64". An array adds its number of dimensions
    and its layout, C, F or A for any: "float32 2 C". A tuple is a list, and a named tuple is
    ``{"module:class": [its fields]}``. The others are "generator" and null.
    """
    if described is None:
        return None
    if isinstance(described, list):
        return tuple(map(_example_of, described))
    if isinstance(described, dict):
        ((name, fields),) = described.items()
        return resolve_name(name)(*map(_example_of, fields))
    if described == "generator":
        return np.random.default_rng(0)
    dtype, *of_array = described.split()
    if not of_array:
        return np.dtype(dtype).type(0)
    n_dimensions, layout = of_array
    array = np.empty((4,) * int(n_dimensions), dtype)
    return {"C": array, "F": array.T, "A": array[::2]}[layout]

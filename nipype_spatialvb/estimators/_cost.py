"""How much memory and time a fit needs, in a process of its own.

The coefficients are upper bounds, fitted to peaks at several numbers of voxels, scans, runs,
regressors and lags. ``benchmarks/memory.py`` checks them at other sizes.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from .._compute.limits import check_memory
from .._records.settings import MAX_EIGENMODE_VOXELS, SAMPLERS
from .._records.size import Size

Options = Mapping[str, Any]

MB, MARGIN = 1e6, 1.25
_REFERENCE = Size(n_voxels=60_000, scans=(350,), n_regressors=8, n_nuisance=11)


class _Cost(NamedTuple):
    base_megabytes: float
    """Libraries, and compiling the kernels."""
    weights: tuple[float, ...]
    """Of the terms in `_bytes_per_voxel`."""
    seconds: float
    """On one core, at the reference size; for a sampler, per sweep of a chain."""


_SPARSE = _Cost(310, (2400, 1, 0.3, 0, 1.3, 2.55), 5)
_COSTS = {
    "adaptive": _Cost(350, (970, 1.75, 1.5, 3.8, 0, 2.15), 15),
    "vb": _Cost(330, (300, 1, 0.6, 7.3, 17.5, 2.1), 6),
    "joint": _Cost(350, (300, 1, 0.6, 11.5, 25, 6), 200),
    "diffusion": _Cost(320, (2030, 1, 0.4, 0.8, 32, 0.5), 10),
    "svglm": _SPARSE,
    "ssglm": _SPARSE,
    "mcmc": _Cost(390, (1680, 2.1, 2.2, 3.8, 21, 6.3), 0.3),
    "svaro": _Cost(420, (1370, 2.25, 1.8, 1.9, 17.5, 6.4), 0.3),
}


def check_fit_memory(method: str, size: Size, options: Options) -> None:
    """The peak is over half the estimate, so this refuses only what cannot succeed."""
    check_memory(
        cost_of_fit(method, size, options)[0] / 2,
        f"A fit by {method} of {size.n_voxels:,} voxels, {sum(size.scans):,} scans, "
        f"{size.n_regressors} regressors and AR({options['ar_order']}) noise",
        "Use a smaller mask or model",
    )


def cost_of_fit(method: str, size: Size, options: Options) -> tuple[float, float]:
    """Bytes, and seconds on one core."""
    cost, per_voxel = _COSTS[method], _bytes_per_voxel(method, size, options["ar_order"])
    complexity = max(per_voxel / _bytes_per_voxel(method, _REFERENCE, 3), 1) ** 1.5
    seconds = cost.seconds * complexity * size.n_voxels / _REFERENCE.n_voxels
    held = per_voxel * size.n_voxels
    if method in SAMPLERS:
        held *= max(0.5 + options["chains"] / 4, 1)
        seconds *= options["chains"] * options["max_iterations"]
    if options.get("eigenmodes"):
        largest = size.n_plane if options["slicewise"] else size.n_voxels
        largest = min(largest, size.n_voxels, MAX_EIGENMODE_VOXELS)
        held += 4 * 8 * largest**2
        seconds += size.n_voxels * largest**2 / 1e10
    return cost.base_megabytes * MB + MARGIN * held, seconds


def _bytes_per_voxel(method: str, size: Size, ar_order: int) -> float:
    k, lags, n_runs = size.n_regressors, ar_order + 1, len(size.scans)
    terms = (
        1,
        4 * (sum(size.scans) if method in SAMPLERS else max(size.scans)),
        8 * n_runs * lags * (k + size.n_nuisance),
        8 * n_runs * lags**2,
        8 * k,
        8 * k**2,
    )
    return sum(weight * term for weight, term in zip(_COSTS[method].weights, terms, strict=True))

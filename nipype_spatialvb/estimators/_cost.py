"""How much memory and time a fit needs, in a process of its own.

Each method's coefficients are upper bounds, fitted to peaks at several numbers of voxels, scans,
runs, regressors and lags. ``benchmarks/memory.py`` checks them at other sizes.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ..records import Size

MB, MARGIN = 1e6, 1.25
_REFERENCE = Size(n_voxels=60_000, scans=(350,), n_regressors=8, n_nuisance=11)


class Cost(NamedTuple):
    base_megabytes: float
    """For libraries, and for compiling the kernels."""
    weights: tuple[float, float, float, float, float, float]
    """Of the terms in `_bytes_per_voxel`."""
    seconds: float
    """On one core, at the reference size; for a sampler, per sweep of a chain."""
    is_sampler: bool = False
    """A sampler holds all runs at once, runs several chains, and can resume from a checkpoint."""
    extra: Callable[[Size, Mapping[str, Any]], tuple[float, float]] = lambda size, options: (0, 0)
    """The bytes and seconds that the method's own options add."""

    def of(self, size: Size, options: Mapping[str, Any]) -> tuple[float, float]:
        """Bytes, and seconds on one core."""
        per_voxel = self._bytes_per_voxel(size, options["ar_order"])
        complexity = max(per_voxel / self._bytes_per_voxel(_REFERENCE, 3), 1) ** 1.5
        seconds = self.seconds * complexity * size.n_voxels / _REFERENCE.n_voxels
        held = per_voxel * size.n_voxels
        if self.is_sampler:
            held *= max(0.5 + options["chains"] / 4, 1)
            seconds *= options["chains"] * options["max_iterations"]
        more_held, more_seconds = self.extra(size, options)
        return self.base_megabytes * MB + MARGIN * (held + more_held), seconds + more_seconds

    def _bytes_per_voxel(self, size: Size, ar_order: int) -> float:
        k, lags, n_runs = size.n_regressors, ar_order + 1, len(size.scans)
        terms = (
            1,
            4 * (sum(size.scans) if self.is_sampler else max(size.scans)),
            8 * n_runs * lags * (k + size.n_nuisance),
            8 * n_runs * lags**2,
            8 * k,
            8 * k**2,
        )
        return sum(weight * term for weight, term in zip(self.weights, terms, strict=True))

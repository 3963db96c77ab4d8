"""Predict the memory and time that a fit needs, in a process of its own.

Each method's coefficients are upper bounds, fitted to peaks at several numbers of voxels, scans,
runs, regressors and lags. ``benchmarks/memory.py`` checks them at other sizes.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ..records import Size

MB, MEMORY_MARGIN = 1e6, 1.25
"""The bytes in a megabyte, and the safety factor on the predicted memory of arrays."""
_MAX_SCANS_IN_MEMORY, _MAX_STATISTICS_BYTES = 200, 240 * MB
"""The most scans and bytes of statistics that count towards the peak, except in a sampler.

Longer series and larger statistics lie on disk and are read in blocks, so the memory stops growing
with them. The bytes allow for the two sets of statistics that a vb fit has.
"""
_REFERENCE_SIZE = Size(n_voxels=60_000, scans=(350,), n_regressors=8, n_nuisance=11)


class Cost(NamedTuple):
    """The coefficients from which one method's peak memory and running time are predicted."""

    base_megabytes: float
    """The memory for libraries, whatever the size of the data."""
    weights: tuple[float, float, float, float, float, float]
    """The factor on each of the terms of `_bytes_per_voxel`."""
    seconds: float
    """The time on one core at the reference size; for a sampler, that of one sweep of a chain."""
    is_sampler: bool = False
    """A sampler holds all runs at once, runs several chains, and can resume from a checkpoint."""
    extra: Callable[[Size, Mapping[str, Any]], tuple[float, float]] = lambda size, options: (0, 0)
    """A function of the size and the options that gives the bytes and seconds which they add."""

    def predict(self, size: Size, options: Mapping[str, Any]) -> tuple[float, float]:
        """Predict the peak memory in bytes, and the seconds on one core, of a fit of this `size`.

        `options` holds the method's settings by name, as ``vars(settings)`` does. It needs
        ``ar_order``, and for a sampler ``chains`` and ``max_iterations``. ``slicewise`` is
        optional, and `extra` may read more.
        """
        terms = self._bytes_per_voxel(size, options["ar_order"])
        per_voxel = self._weighted_sum(terms)
        reference = self._weighted_sum(self._bytes_per_voxel(_REFERENCE_SIZE, 3))
        complexity = max(per_voxel / reference, 1) ** 1.5
        seconds = self.seconds * complexity * size.n_voxels / _REFERENCE_SIZE.n_voxels
        array_bytes = per_voxel * size.n_voxels
        if self.is_sampler:
            array_bytes *= max(0.5 + options["chains"] / 4, 1)
            seconds *= options["chains"] * options["max_iterations"]
        else:
            statistics = 2 * terms[2] * size.n_voxels
            if not options.get("slicewise"):
                statistics = min(statistics, _MAX_STATISTICS_BYTES)
            terms_in_memory = (terms[0], min(terms[1], 4 * _MAX_SCANS_IN_MEMORY), 0, *terms[3:])
            array_bytes = (
                self._weighted_sum(terms_in_memory) * size.n_voxels + statistics + block_bytes(size)
            )
        extra_bytes, extra_seconds = self.extra(size, options)
        peak_bytes = self.base_megabytes * MB + MEMORY_MARGIN * (array_bytes + extra_bytes)
        return peak_bytes, seconds + extra_seconds

    def _weighted_sum(self, terms: tuple[float, ...]) -> float:
        """Add up the terms of `_bytes_per_voxel`, each times this method's weight for it."""
        return sum(weight * term for weight, term in zip(self.weights, terms, strict=True))

    def _bytes_per_voxel(self, size: Size, ar_order: int) -> tuple[float, ...]:
        """Return the bytes that one voxel takes in each kind of array.

        The terms are: a constant, the time series, its lagged products with the design, its lagged
        products with itself, the effects, and their covariance.
        """
        k, lags, n_runs = size.n_regressors, ar_order + 1, len(size.scans)
        return (
            1,
            4 * (sum(size.scans) if self.is_sampler else max(size.scans)),
            8 * n_runs * lags * (k + size.n_nuisance),
            8 * n_runs * lags**2,
            8 * k,
            8 * k**2,
        )


def block_bytes(size: Size) -> float:
    """Predict the bytes taken by the blocks of scans being processed, and the design's matrices."""
    n_columns = size.n_regressors + size.n_nuisance
    return float(
        max(size.scans) * (20_000 + 160 * n_columns)
        + 40 * sum(size.scans) * n_columns * len(size.scans)
    )

"""Draws of pure noise, each scaled by a noise estimate that leaves it out.

The data's own error is independent of the null images that measure it. A mixture of those images
is not, and would look too tame. Leaving it out is a change of rank two to the estimate.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...records import Array
from ...simd import LANES
from ._scales import POOLING_STEPS, Scales


class NullImages(NamedTuple):
    images: Array
    """[n, N], in standard errors. Their squares add up to about 1 at each voxel."""
    overlap: Array
    """[n, n], with trace 1: the covariance that they would have if the noise were as modelled."""

    @property
    def degrees_of_freedom(self) -> float:
        return float(1 / np.square(self.overlap).sum())


class LeftOut:
    """`features`, [F, N, n], are linear in the null images; `pairs` of them are multiplied."""

    def __init__(
        self, features: Array, overlap: Array, pairs: Sequence[tuple[int, int]], scales: Scales
    ) -> None:
        self._features, self._overlap, self._pairs, self._scales = features, overlap, pairs, scales
        products = [np.einsum("nm,nm->n", features[i], features[j]) for i, j in pairs]
        self.pooled = scales.diffuse(np.array(products, float), POOLING_STEPS)
        """[pairs, N]: the noise as all the images measure it."""

    def draws(self, count: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        """Batches of features [F, N, LANES], with the noise without each, [pairs, N, LANES]."""
        for _ in range(0, count, LANES):
            mixes = rng.normal(size=(len(self._overlap), LANES))
            mixes /= np.sqrt(np.einsum("mj,mj->j", mixes, self._overlap @ mixes))
            echoes = self._overlap @ mixes
            shares = np.square(echoes).sum(axis=0)
            drawn = self._features @ mixes.astype(np.float32)
            halves = self._features @ (echoes - shares / 2 * mixes).astype(np.float32)
            noise = np.empty((len(self._pairs), *drawn.shape[1:]), np.float32)
            for own, pooled, (i, j) in zip(noise, self.pooled, self._pairs, strict=True):
                np.multiply(halves[i], drawn[j], out=own)
                own += own if i == j else drawn[i] * halves[j]
                self._scales.pool_in_lanes(own)
                np.subtract(pooled.astype(np.float32)[:, None], own, out=own)
            noise /= np.maximum(1 - shares, 1e-6).astype(np.float32)
            yield drawn, noise

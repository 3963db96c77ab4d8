"""Draws of pure noise, each scaled by a noise estimate that leaves it out.

The data's own error is independent of the null images that measure it. A mixture of those images
is not, and would look too tame. Leaving it out is a change of low rank to the estimate.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...records import Array
from ...simd import LANES
from ._scales import POOLING_STEPS, Scales

_CANDIDATES = 6


class Mixtures(NamedTuple):
    """A batch of draws. Each is the first of its `mixes`, [k, n, LANES], of the images."""

    mixes: Array
    halves: Array
    """Each mix's product with its half, taken both ways round, is removed from the noise."""
    remaining: Array
    """[LANES]: the share of the noise that is then left."""


class NullImages(NamedTuple):
    images: Array
    """[n, N], in standard errors. Their squares add up to about 1 at each voxel."""
    overlap: Array
    """[n, n], with trace 1: the covariance that they would have if the noise were as modelled."""

    @property
    def degrees_of_freedom(self) -> float:
        return float(1 / np.square(self.overlap).sum())

    def mixtures(self, count: int, rng: np.random.Generator) -> Iterator[Mixtures]:
        for _ in range(0, count, LANES):
            mixes = rng.normal(size=(len(self.overlap), LANES))
            mixes /= np.sqrt(np.einsum("mj,mj->j", mixes, self.overlap @ mixes))
            echoes = self.overlap @ mixes
            shares = np.square(echoes).sum(axis=0)
            halves = echoes - shares / 2 * mixes
            yield Mixtures(mixes[None], halves[None], np.maximum(1 - shares, 1e-6))


class SignFlips(NamedTuple):
    """Independent observations that get random signs, and are then fitted again.

    The first draw is the data as they are.
    """

    images: Array
    """[n, N]: the whitened residuals of the null model, each times its share."""
    basis: Array
    """[n, p], orthonormal: the whitened design, with the tested direction first."""
    shares: Array
    """[n]: times the residuals of the full model, their squares add up to the variance."""

    def mixtures(self, count: int, rng: np.random.Generator) -> Iterator[Mixtures]:
        n, p = self.basis.shape
        weighted = self.shares[:, None] ** 2 * self.basis
        halves = weighted - self.basis @ (self.basis.T @ weighted) / 2
        for first in range(0, count, LANES):
            numbers = first + np.arange(LANES)
            if p == 1 and 2**n <= count:  # all patterns in turn, each followed by its opposite
                flipped = (numbers >> np.arange(n)[:, None] ^ numbers) & 1
                flipped[0] = numbers & 1
            else:
                flipped = self._balanced(rng) * (numbers > 0)
            factors = (1 - 2 * flipped) / self.shares[:, None]
            mixes, own_halves = (own.T[..., None] * factors for own in (self.basis, halves))
            yield Mixtures(mixes, own_halves, np.ones(LANES))

    def _balanced(self, rng: np.random.Generator) -> Array:
        """Patterns under which the tested direction stays clear of the null model's columns.

        The residuals hold nothing of those, so other patterns would be tamer than the data.
        """
        flipped = rng.integers(2, size=(_CANDIDATES, len(self.basis), LANES))
        overlaps = self.basis[:, 1:].T @ ((1 - 2 * flipped) * self.basis[:, :1])
        return np.asarray(flipped[np.square(overlaps).sum(axis=1).argmin(0), :, range(LANES)].T)


Nulls = NullImages | SignFlips


class LeftOut:
    """`features`, [F, N, n], are linear in the null images; `pairs` of them are multiplied."""

    def __init__(
        self, features: Array, nulls: Nulls, pairs: Sequence[tuple[int, int]], scales: Scales
    ) -> None:
        self._features, self._nulls, self._pairs, self._scales = features, nulls, pairs, scales
        products = [np.einsum("nm,nm->n", features[i], features[j]) for i, j in pairs]
        self.pooled = scales.diffuse(np.array(products, float), POOLING_STEPS)
        """[pairs, N]: the noise as all the images measure it."""

    def draws(self, count: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        """Batches of features [F, N, LANES], with the noise without each, [pairs, N, LANES]."""
        for mixes, halves, remaining in self._nulls.mixtures(count, rng):
            noise = np.zeros((len(self._pairs), self._features.shape[1], LANES), np.float32)
            for mix, half in zip(mixes[::-1], halves[::-1], strict=True):
                drawn = self._features @ mix.astype(np.float32)
                echoes = self._features @ half.astype(np.float32)
                for own, (i, j) in zip(noise, self._pairs, strict=True):
                    product = echoes[i] * drawn[j]
                    product += product if i == j else drawn[i] * echoes[j]
                    own += product
            for own, pooled in zip(noise, self.pooled, strict=True):
                self._scales.pool_in_lanes(own)
                np.subtract(pooled.astype(np.float32)[:, None], own, out=own)
            noise /= remaining.astype(np.float32)
            yield drawn, noise

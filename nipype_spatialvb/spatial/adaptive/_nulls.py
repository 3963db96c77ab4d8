"""Images of pure noise, and the mixes of them that stand in for the error of the data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...records import Array
from ...simd import LANES


class Mixtures(NamedTuple):
    """A batch of draws. Each is one of the `mixes` of the images, [n, LANES]."""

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
            covariances = self.overlap @ mixes
            shares = np.square(covariances).sum(axis=0)
            halves = covariances - shares / 2 * mixes
            yield Mixtures(mixes, halves, 1 - shares)


class NoisyImage(NamedTuple):
    """An unbiased and unsmoothed estimate of an effect at each voxel, and how it errs."""

    estimate: Array
    standard_error: Array
    nulls: NullImages
    error_freedom: float
    """The degrees of freedom of the standard error, which is itself an estimate."""


class SignFlips(NamedTuple):
    """Independent observations, tested along a direction whose entries get random signs.

    The first draw is the data as they are. If there are few observations, the draws are all the
    patterns of signs in turn, each followed by its opposite.
    """

    images: Array
    """[n, N]: the whitened residuals of the null model, each times its share."""
    basis: Array
    """[n, p], orthonormal: the whitened design, with the tested direction first."""
    shares: Array
    """[n]: times the residuals of the full model, their squares add up to the variance."""

    def mixtures(self, count: int, rng: np.random.Generator) -> Iterator[Mixtures]:
        tested, others, shares = self.basis[:, :1], self.basis[:, 1:], self.shares[:, None]
        n, whole = len(tested), np.sum(shares**2 * (1 - np.square(others).sum(axis=1))[:, None])
        for first in range(0, count, LANES):
            numbers = first + np.arange(LANES)
            if 2**n <= count:
                flipped = (numbers >> np.arange(n)[:, None] ^ numbers) & 1
                flipped[0] = numbers & 1
            else:
                flipped = rng.integers(2, size=(n, LANES)) * (numbers > 0)
            # The residuals hold nothing of the null model, so a direction must be clear of it too.
            # Otherwise the draws would be tamer than the data.
            directions = (1 - 2 * flipped) * tested
            directions -= others @ (others.T @ directions)
            lengths = np.linalg.norm(directions, axis=0)
            directions = np.where(lengths > 1e-6, directions / np.maximum(lengths, 1e-6), tested)
            taken = np.square(shares * directions).sum(axis=0)
            mixes = directions / shares
            yield Mixtures(mixes, shares * directions - taken / 2 * mixes, whole - taken)


Nulls = NullImages | SignFlips

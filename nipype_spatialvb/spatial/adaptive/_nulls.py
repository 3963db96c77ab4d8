"""Images of pure noise, and the random mixtures of them that stand in for the data's error."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...records import Array
from ...simd import LANES


class NullMixtures(NamedTuple):
    """The weights with which n null images are mixed into a batch of LANES draws."""

    mixes: Array
    """[n, LANES]: each draw is the sum of the images under one column of weights."""
    downdates: Array
    """[n, LANES]: the weights of a second sum h, which leaves the draw d out of a covariance.

    The covariance of the features i and j loses d_i h_j + h_i d_j.
    """
    remaining: Array
    """[LANES]: the share of the noise variance that is expected to remain without the draw."""


class NullImages(NamedTuple):
    """Images that hold no effect, and are correlated in space as an estimate's error is."""

    images: Array
    """[n, N], in standard errors. Their squares add up to about 1 at each voxel."""
    overlap: Array
    """[n, n], with trace 1: the covariance between the images, if the noise were as modelled."""

    @property
    def degrees_of_freedom(self) -> float:
        """The effective number of independent images, by Satterthwaite's approximation."""
        return float(1 / np.square(self.overlap).sum())

    def mixtures(self, count: int, rng: np.random.Generator) -> Iterator[NullMixtures]:
        """Yield Gaussian weights for `count` draws, LANES at a time. Each has unit variance."""
        for _ in range(0, count, LANES):
            mixes = rng.normal(size=(len(self.overlap), LANES))
            mixes /= np.sqrt(np.einsum("mj,mj->j", mixes, self.overlap @ mixes))
            covariances = self.overlap @ mixes
            shares = np.square(covariances).sum(axis=0)
            downdates = covariances - shares / 2 * mixes
            yield NullMixtures(mixes, downdates, 1 - shares)


class NoisyImage(NamedTuple):
    """An unbiased and unsmoothed estimate of an effect at each voxel, with a model of its error."""

    estimate: Array
    """[N], in the effect's units."""
    standard_error: Array
    """[N], in the same units."""
    nulls: NullImages
    """Images that are correlated in space as the estimate's error is."""
    error_freedom: float
    """The degrees of freedom of the standard error, which is itself an estimate."""


class SignFlips(NamedTuple):
    """The null distribution of a test in which n independent observations get random signs.

    The *tested direction* is the unit vector, [n], whose product with the whitened observations is
    in proportion to the estimate. Each draw flips the signs of some of its entries, except the
    first draw, which is the data as they are. If there are few observations, the draws are all the
    patterns of signs in turn, each followed by its opposite.
    """

    images: Array
    """[n, N]: the whitened residuals of the null model, each times its entry of `shares`."""
    basis: Array
    """[n, p], orthonormal: the whitened design, with the tested direction first."""
    shares: Array
    """[n]: factors that turn whitened residuals into each observation's part of the error.

    With the full model's residuals, the squares of those parts add up to the estimate's variance.
    """

    def mixtures(self, count: int, rng: np.random.Generator) -> Iterator[NullMixtures]:
        """Yield the weights for `count` patterns of signs, in batches of LANES."""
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
            # Otherwise the draws would vary less than the data.
            directions = (1 - 2 * flipped) * tested
            directions -= others @ (others.T @ directions)
            lengths = np.linalg.norm(directions, axis=0)
            directions = np.where(lengths > 1e-6, directions / np.maximum(lengths, 1e-6), tested)
            taken = np.square(shares * directions).sum(axis=0)
            mixes = directions / shares
            yield NullMixtures(mixes, shares * directions - taken / 2 * mixes, whole - taken)


Nulls = NullImages | SignFlips

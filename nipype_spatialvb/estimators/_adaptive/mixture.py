"""Bayes' rule at each voxel, for bands with Gaussian noise under a mixture of Gaussians."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._compute.compile import kernel
from ..._compute.packed import pack
from ..._compute.simd import LANES, read, splat, sqrt, write
from ..._compute.threads import BLOCK, over_voxels
from ..._records.arrays import Array

_NIL = 0.01


class Bands(NamedTuple):
    values: Array
    """[4, N]."""
    noise: Array
    """Packed covariance, [10, N]."""
    room: Array
    """[3, N]: factors on the first three bands of every component."""
    echoes: Array | None = None
    """E covariances [E, 10, N], each of which in turn is added to every component."""

    def select(self, voxels: Array | slice) -> "Bands":
        echoes = None if self.echoes is None else self.echoes[..., voxels]
        values, noise, room = (
            part[:, voxels].copy() for part in (self.values, self.noise, self.room)
        )
        return Bands(values, noise, room, echoes)


def likelihoods(bands: Bands, components: Array) -> Array:
    """[components, N], each voxel's up to a factor."""
    n_echoes = 1 if bands.echoes is None else len(bands.echoes)
    out = np.empty((n_echoes * len(components), bands.values.shape[1]), np.float32)

    def fill(start: int, stop: int) -> None:
        for voxels in _pieces(start, stop, bands):
            out[:, voxels] = _evaluate(bands.select(voxels), components)[0]

    over_voxels(fill, out.shape[1])
    return out


def posterior(bands: Bands, components: Array, weights: Array) -> Array:
    """Mean, variance and fourth central moment of the last true band, the voxel's effect."""
    moments = np.empty((3, bands.values.shape[1]))

    def fill(start: int, stop: int) -> None:
        for voxels in _pieces(start, stop, bands):
            parts = _evaluate(bands.select(voxels), components)
            _mix(weights.astype(np.float32), *parts, voxels.start, moments)

    over_voxels(fill, moments.shape[1])
    return moments


def sign_doubt(bands: Bands, components: Array, weights: Array, mean: Array) -> Array:
    """The posterior probability that the effect is nil, or on the other side of 0 from `mean`."""
    doubt = np.empty(len(mean))

    def fill(start: int, stop: int) -> None:
        for voxels in _pieces(start, stop, bands):
            shares, means, variances = _evaluate(bands.select(voxels), components)
            shares = shares * weights[:, None]
            # Some components have an effect of exactly zero, which rounding must not split.
            margins = np.sign(mean[voxels]) * (_NIL * mean[voxels] - means)
            tails = ndtr(margins / np.sqrt(np.maximum(variances, 1e-30)))
            doubt[voxels] = np.einsum("mn,mn->n", shares, tails) / shares.sum(axis=0)

    over_voxels(fill, len(mean))
    return doubt


def _pieces(start: int, stop: int, bands: Bands) -> list[slice]:
    """Few enough voxels at a time for their components to stay in the cache."""
    step = BLOCK // (1 if bands.echoes is None else 2)
    return [slice(first, min(first + step, stop)) for first in range(start, stop, step)]


def _evaluate(bands: Bands, components: Array) -> tuple[Array, Array, Array]:
    echoes = np.zeros((1, *bands.noise.shape)) if bands.echoes is None else bands.echoes
    shape = (len(echoes) * len(components), bands.values.shape[1])
    exponents, heights, means, variances = np.empty((4, *shape), np.float32)
    packed = np.ascontiguousarray(pack(components.T).T)
    for number, echo in enumerate(map(np.ascontiguousarray, echoes)):
        rows = slice(number * len(components), (number + 1) * len(components))
        out = exponents[rows], heights[rows], means[rows], variances[rows]
        _condition(bands.values, bands.noise + echo, bands.room, echo, packed, *out)
    exponents += np.log(heights, out=heights)
    exponents -= exponents.max(axis=0)
    # The floor avoids denormal numbers, which are slow.
    return np.exp(np.maximum(exponents, -30, out=exponents), out=exponents), means, variances


@kernel
def _mix(
    weights: Array, likelihood: Array, means: Array, variances: Array, first: int, out: Array
) -> None:
    """Writes whole vectors, so a piece must end on a multiple of LANES or at the last voxel."""
    zero = splat(np.float32(0))
    for at in range(0, means.shape[1], LANES):
        total = mean = second = fourth = zero
        for m in range(len(weights)):
            share = weights[m] * read(likelihood, m, at)
            total += share
            mean += share * read(means, m, at)
        mean = mean / total
        for m in range(len(weights)):
            share, offset = weights[m] * read(likelihood, m, at), read(means, m, at) - mean
            square, own = offset * offset, read(variances, m, at)
            second += share * (square + own)
            fourth += share * (square * square + own * (6 * square + 3 * own))
        write(out, 0, first + at, mean)
        write(out, 1, first + at, second / total)
        write(out, 2, first + at, fourth / total)


@kernel
def _condition(
    values: Array,
    noise: Array,
    room: Array,
    echo: Array,
    components: Array,
    exponents: Array,
    heights: Array,
    means: Array,
    variances: Array,
) -> None:
    """By the Cholesky factor of the total covariance s, written out to stay in registers.

    `noise` includes the echo; c is the prior covariance of each band with the last.
    """
    for m in range(len(components)):
        prior = components[m]
        for at in range(0, values.shape[1], LANES):
            r0, r1, r2 = read(room, 0, at), read(room, 1, at), read(room, 2, at)
            s00 = read(noise, 0, at) + prior[0] * r0 * r0
            s10 = read(noise, 1, at) + prior[1] * r1 * r0
            s11 = read(noise, 2, at) + prior[2] * r1 * r1
            s20 = read(noise, 3, at) + prior[3] * r2 * r0
            s21 = read(noise, 4, at) + prior[4] * r2 * r1
            s22 = read(noise, 5, at) + prior[5] * r2 * r2
            s30, c0 = read(noise, 6, at) + prior[6] * r0, read(echo, 6, at) + prior[6] * r0
            s31, c1 = read(noise, 7, at) + prior[7] * r1, read(echo, 7, at) + prior[7] * r1
            s32, c2 = read(noise, 8, at) + prior[8] * r2, read(echo, 8, at) + prior[8] * r2
            s33, c3 = read(noise, 9, at) + prior[9], read(echo, 9, at) + prior[9]

            d0 = 1.0 / sqrt(s00)
            l10, l20, l30 = s10 * d0, s20 * d0, s30 * d0
            d1 = 1.0 / sqrt(s11 - l10 * l10)
            l21, l31 = (s21 - l20 * l10) * d1, (s31 - l30 * l10) * d1
            d2 = 1.0 / sqrt(s22 - l20 * l20 - l21 * l21)
            l32 = (s32 - l30 * l20 - l31 * l21) * d2
            d3 = 1.0 / sqrt(s33 - l30 * l30 - l31 * l31 - l32 * l32)

            y0, k0 = read(values, 0, at) * d0, c0 * d0
            y1, k1 = (read(values, 1, at) - l10 * y0) * d1, (c1 - l10 * k0) * d1
            y2 = (read(values, 2, at) - l20 * y0 - l21 * y1) * d2
            k2 = (c2 - l20 * k0 - l21 * k1) * d2
            y3 = (read(values, 3, at) - l30 * y0 - l31 * y1 - l32 * y2) * d3
            k3 = (c3 - l30 * k0 - l31 * k1 - l32 * k2) * d3

            write(exponents, m, at, -0.5 * (y0 * y0 + y1 * y1 + y2 * y2 + y3 * y3))
            write(heights, m, at, d0 * d1 * d2 * d3)
            write(means, m, at, k0 * y0 + k1 * y1 + k2 * y2 + k3 * y3)
            write(variances, m, at, c3 - (k0 * k0 + k1 * k1 + k2 * k2 + k3 * k3))

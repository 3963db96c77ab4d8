"""Bayes' rule at each voxel, for bands with Gaussian noise under a mixture of Gaussians."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._compute.compile import kernel
from ..._compute.packed import pack, unpack
from ..._compute.simd import LANES, read, sqrt, write
from ..._compute.threads import BLOCK, over_voxels
from ..._records.arrays import Array

_NIL = 0.01


class Bands(NamedTuple):
    values: Array
    """[4, N]."""
    noise: Array
    """Packed covariance, [10, N]."""
    echoes: Array | None = None
    """Alternatives [E, 10, N] for a covariance that adds to each component, making E times as many."""

    def select(self, voxels: Array | slice) -> "Bands":
        echoes = None if self.echoes is None else self.echoes[..., voxels]
        return Bands(self.values[:, voxels].copy(), self.noise[:, voxels].copy(), echoes)


def likelihoods(bands: Bands, components: Array) -> Array:
    """[components, N], each voxel's up to a factor."""
    n_echoes = 1 if bands.echoes is None else len(bands.echoes)
    out = np.empty((n_echoes * len(components), bands.values.shape[1]), np.float32)

    def fill(start: int, stop: int) -> None:
        for voxels in _blocks(start, stop):
            out[:, voxels] = _evaluate(bands.select(voxels), components)[0]

    over_voxels(fill, out.shape[1])
    return out


def posterior(bands: Bands, components: Array, weights: Array) -> tuple[Array, Array]:
    """Mean and variance of the sum of the true bands, which is the voxel's effect."""
    mean, variance = np.empty((2, bands.values.shape[1]))

    def fill(start: int, stop: int) -> None:
        for voxels in _blocks(start, stop):
            shares, means, variances = _evaluate(bands.select(voxels), components)
            shares *= weights[:, None].astype(np.float32)
            total = shares.sum(axis=0, dtype=float)
            mean[voxels] = np.einsum("mn,mn->n", shares, means) / total
            means -= mean[voxels]
            variances += np.square(means, out=means)
            variance[voxels] = np.einsum("mn,mn->n", shares, variances) / total

    over_voxels(fill, len(mean))
    return mean, variance


def sign_doubt(bands: Bands, components: Array, weights: Array, mean: Array) -> Array:
    """The posterior probability that the effect is nil, or on the other side of 0 from `mean`."""
    doubt = np.empty(len(mean))

    def fill(start: int, stop: int) -> None:
        for voxels in _blocks(start, stop):
            shares, means, variances = _evaluate(bands.select(voxels), components)
            shares = shares * weights[:, None]
            # Some components have an effect of exactly zero, which rounding must not split.
            margins = np.sign(mean[voxels]) * (_NIL * mean[voxels] - means)
            tails = ndtr(margins / np.sqrt(np.maximum(variances, 1e-30)))
            doubt[voxels] = np.einsum("mn,mn->n", shares, tails) / shares.sum(axis=0)

    over_voxels(fill, len(mean))
    return doubt


def _blocks(start: int, stop: int) -> list[slice]:
    return [slice(first, min(first + BLOCK, stop)) for first in range(start, stop, BLOCK)]


def _evaluate(bands: Bands, components: Array) -> tuple[Array, Array, Array]:
    echoes = np.zeros((1, *bands.noise.shape)) if bands.echoes is None else bands.echoes
    shape = (len(echoes) * len(components), bands.values.shape[1])
    exponents, heights = np.empty((2, *shape), np.float32)
    means, variances = np.empty((2, *shape))
    shared = np.ascontiguousarray(pack(components.T).T), components.sum(axis=1)
    for number, echo in enumerate(echoes):
        rows = slice(number * len(components), (number + 1) * len(components))
        own = (
            np.ascontiguousarray(part) for part in (bands.noise + echo, unpack(echo).sum(axis=0))
        )
        out = exponents[rows], heights[rows], means[rows], variances[rows]
        _condition(bands.values, *own, *shared, *out)
    exponents += np.log(heights, out=heights)
    exponents -= exponents.max(axis=0)
    # The floor avoids denormal numbers, which are slow.
    return np.exp(np.maximum(exponents, -30, out=exponents), out=exponents), means, variances


@kernel
def _condition(
    values: Array,
    noise: Array,
    echo_links: Array,
    components: Array,
    links: Array,
    exponents: Array,
    heights: Array,
    means: Array,
    variances: Array,
) -> None:
    """The Cholesky factor of noise + component, written out so that it stays in registers.

    `noise` includes the echo. A link is the prior covariance of each band with their sum.
    """
    for m in range(len(components)):
        prior, link = components[m], links[m]
        for first in range(0, values.shape[1], LANES):
            s00, s10 = read(noise, 0, first) + prior[0], read(noise, 1, first) + prior[1]
            s11, s20 = read(noise, 2, first) + prior[2], read(noise, 3, first) + prior[3]
            s21, s22 = read(noise, 4, first) + prior[4], read(noise, 5, first) + prior[5]
            s30, s31 = read(noise, 6, first) + prior[6], read(noise, 7, first) + prior[7]
            s32, s33 = read(noise, 8, first) + prior[8], read(noise, 9, first) + prior[9]
            c0, c1 = read(echo_links, 0, first) + link[0], read(echo_links, 1, first) + link[1]
            c2, c3 = read(echo_links, 2, first) + link[2], read(echo_links, 3, first) + link[3]

            d0 = 1.0 / sqrt(s00)
            l10, l20, l30 = s10 * d0, s20 * d0, s30 * d0
            d1 = 1.0 / sqrt(s11 - l10 * l10)
            l21, l31 = (s21 - l20 * l10) * d1, (s31 - l30 * l10) * d1
            d2 = 1.0 / sqrt(s22 - l20 * l20 - l21 * l21)
            l32 = (s32 - l30 * l20 - l31 * l21) * d2
            d3 = 1.0 / sqrt(s33 - l30 * l30 - l31 * l31 - l32 * l32)

            y0, k0 = read(values, 0, first) * d0, c0 * d0
            y1, k1 = (read(values, 1, first) - l10 * y0) * d1, (c1 - l10 * k0) * d1
            y2 = (read(values, 2, first) - l20 * y0 - l21 * y1) * d2
            k2 = (c2 - l20 * k0 - l21 * k1) * d2
            y3 = (read(values, 3, first) - l30 * y0 - l31 * y1 - l32 * y2) * d3
            k3 = (c3 - l30 * k0 - l31 * k1 - l32 * k2) * d3

            write(exponents, m, first, -0.5 * (y0 * y0 + y1 * y1 + y2 * y2 + y3 * y3))
            write(heights, m, first, d0 * d1 * d2 * d3)
            write(means, m, first, k0 * y0 + k1 * y1 + k2 * y2 + k3 * y3)
            spread = c0 + c1 + c2 + c3
            write(variances, m, first, spread - (k0 * k0 + k1 * k1 + k2 * k2 + k3 * k3))

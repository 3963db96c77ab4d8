"""The engine, and the posterior that it gives for one image."""

from collections.abc import Callable
from functools import partial, reduce
from operator import iadd

import numpy as np
from scipy.special import ndtri

from ...packed import diagonal_entries, pack, transform
from ...records import Array, Convergence
from ._dense import dense_shift
from ._mixture import Bands, likelihoods, posterior, sign_doubt
from ._scales import STEPS, TO_SCALES, Averager, Scales, band_noise
from ._shapes import Shapes
from ._weights import fit_weights

_PSEUDO_VOXELS = 128
"""Spread evenly over the components, so that the data never rule out a shape."""
_MAX_FITTED_VOXELS = 16_384
_ECHO_VOXELS = 16_384
"""At a time, since their echoes take much memory."""
_FEW_VOXELS = 32
"""A mask of this size is too small to teach much, and gets half a flat prior."""
_ECHO_SIZES, _LEAK_SIZES = np.array([[0, 0.2, 0.8], [0.25, 0.5, 1]])
"""How large a copy of other images' effects this one may hold; one that leaks surely holds some."""
_FAINTEST_SOURCE = 0.125
_WEAKEST_CLAIM, _STRONGEST_CLAIM = ndtri([0.9, 0.9999])
"""Signs are matched between these; the matching fades out above."""


class AdaptiveEngine:
    """Learns how much to smooth each part of an image. It serves many images of one space."""

    def __init__(self, scales: Scales, tolerance: float = 0.01, max_iterations: int = 200) -> None:
        """`tolerance` and `max_iterations` end the fit of the prior's weights."""
        self.scales = scales
        self.shapes = Shapes(self.scales.rates)
        self.tolerance, self.max_iterations = tolerance, max_iterations

    def posterior(
        self,
        estimate: Array,
        standard_error: Array,
        null_images: Array,
        rng: np.random.Generator,
        degrees_of_freedom: float | None = None,
    ) -> "Posterior":
        """The true effect at each voxel, given an unbiased and unsmoothed `estimate` of it, [N].

        `null_images`, [n, N], hold no effect, and are correlated in space as the estimate's error
        is. Each is in units of the standard error; or, as with standardised residuals, their
        squares add up to about `degrees_of_freedom` at each voxel.
        """
        return self.planned(estimate, standard_error, null_images, rng, degrees_of_freedom)()

    def planned(
        self,
        estimate: Array,
        standard_error: Array,
        null_images: Array,
        rng: np.random.Generator,
        degrees_of_freedom: float | None = None,
    ) -> Callable[[], "Posterior"]:
        """As `posterior`, with the random numbers drawn now and the work left for any thread."""
        fitted = _sample(len(estimate), _MAX_FITTED_VOXELS, rng)

        def work() -> Posterior:
            unit = np.median(unscaled := np.asarray(standard_error, float))
            scaled, averager = np.asarray(estimate, float) / unit, Averager(scales, unscaled / unit)
            noise = band_noise(null_images, freedom, averager, scales).astype(np.float32)
            return Posterior(self, scaled, unit, noise, averager, fitted, rng)

        scales, freedom = self.scales, degrees_of_freedom or len(null_images)
        return work

    def lightly_smoothed(self, images: Array) -> Array:
        """[n, N] at the first of the engine's scales."""
        return self.scales.diffuse(images, STEPS[1])


class Posterior:
    """Has a `mean` and a `variance`, [N]. Inside, values are in median standard errors."""

    def __init__(
        self,
        engine: AdaptiveEngine,
        estimate: Array,
        unit: float,
        noise: Array,
        averager: Averager,
        fitted: Array,
        rng: np.random.Generator,
    ) -> None:
        """The prior is learnt from the `fitted` voxels."""
        self._engine, self._unit, self._averager, self._rng = engine, unit, averager, rng
        self._bands = Bands(averager.bands(estimate), noise, engine.scales.room)
        self._components = engine.shapes.components(np.abs(estimate).max() / 2, ratio=2)
        self._flat_share = 1 / (1 + (len(estimate) / _FEW_VOXELS) ** 3)
        self.records: list[Convergence] = []
        self.weights = self._fit_weights(self._bands.select(fitted), len(estimate), None)
        self.echo_weights = np.full(len(_ECHO_SIZES), np.nan)
        self._mean, self._variance, self._spread = self._posterior(self._bands, self.weights)
        self._shift = dense_shift(self._bands, self._mean, self._spread)

    @property
    def mean(self) -> Array:
        return np.asarray((self._mean + self._shift) * self._unit)

    @property
    def variance(self) -> Array:
        """At least the square of the dense shift, so that the shift alone makes no effect sure."""
        shifted = np.minimum(self._shift**2, self._bands.noise[-1])
        return np.asarray(np.maximum(self._variance, shifted) * self._unit**2)

    def source(self, effect: Array | None = None) -> Array:
        """For `allowance`: the bands of its mean, or of another `effect` in standard errors."""
        return self._averager.bands(self._mean if effect is None else effect).astype(np.float32)

    def allowance(self, others: list[Array], may_leak: bool) -> Callable[[], None]:
        """Work that makes an effect more likely where the `others`, each a `source`, have one.

        With `may_leak`, this image is a blend that is known to hold some of theirs.
        """
        strength = reduce(np.add, (np.einsum("bn,bn->n", other, other) for other in others))
        voxels = np.flatnonzero(strength > _FAINTEST_SOURCE**2)
        if not len(voxels):
            return lambda: None
        fitted = _sample(len(voxels), _MAX_FITTED_VOXELS // len(_ECHO_SIZES), self._rng)
        sizes = _LEAK_SIZES if may_leak else _ECHO_SIZES
        return partial(self._add_echoes, others, sizes, voxels, fitted)

    def _add_echoes(self, others: list[Array], sizes: Array, voxels: Array, fitted: Array) -> None:
        def bands_at(part: Array) -> Bands:
            # In full precision, or a strong echo would not be positive definite.
            sources = (other.take(part, axis=1).astype(float) for other in others)
            profile = pack(reduce(iadd, (own[:, None] * own for own in sources)))
            return self._bands.select(part)._replace(echoes=sizes[:, None, None] ** 2 * profile)

        self.echo_weights = self._fit_weights(bands_at(voxels[fitted]), len(voxels), self.weights)
        weights = np.kron(self.echo_weights, self.weights)
        for first in range(0, len(voxels), _ECHO_VOXELS):
            part = voxels[first : first + _ECHO_VOXELS]
            found = self._posterior(bands_at(part), weights)
            self._mean[part], self._variance[part], self._spread[part] = found
        self._shift = dense_shift(self._bands, self._mean, self._spread)

    def smoothness(self) -> Array:
        """FWHM in mm of the Gaussian that would make the estimate as precise."""
        levels = np.log(transform(TO_SCALES, self._bands.noise)[diagonal_entries(len(STEPS))])
        passed = (levels[:-1] - np.log(self._spread)) / np.maximum(-np.diff(levels, axis=0), 1e-6)
        steps = np.diff(self._engine.scales.widths, axis=0).reshape(len(passed), -1)
        return np.asarray((steps * np.minimum.accumulate(np.clip(passed, 0, 1))).sum(axis=0))

    def _fit_weights(self, sample: Bands, n_voxels: int, known: Array | None) -> Array:
        """Of the components or, if those are `known`, of the echoes; from some of the voxels."""
        n_fitted = sample.values.shape[1]
        table = likelihoods(sample, self._components)
        if known is not None:
            table = known.astype(np.float32) @ table.reshape(-1, len(known), n_fitted)
        pseudo_count = _PSEUDO_VOXELS / len(table) * n_fitted / n_voxels
        engine = self._engine
        weights, record = fit_weights(table, pseudo_count, engine.tolerance, engine.max_iterations)
        self.records.append(record)
        return weights

    def _posterior(self, bands: Bands, weights: Array) -> tuple[Array, Array, Array]:
        """The mean, the variance to report, and the mixture's own variance."""
        mean, spread, fourth = posterior(bands, self._components, weights)
        flat, shrinkage, unsmoothed = self._flat_share, bands.values[-1] - mean, bands.noise[-1]
        spread += flat * (unsmoothed - spread + (1 - flat) * shrinkage**2)
        mean += flat * shrinkage

        # The mixture has heavier tails than the Gaussian that is stored, so that is widened.
        wanted = np.sqrt(fourth / 3)
        claims = np.flatnonzero(mean**2 > _WEAKEST_CLAIM**2 * spread)
        doubt = sign_doubt(bands.select(claims), self._components, weights, mean[claims])
        wanted[claims] = np.maximum(wanted[claims], _matched(mean[claims], doubt))
        return mean, np.maximum(spread, np.minimum(wanted, unsmoothed)), spread


def _sample(size: int, limit: int, rng: np.random.Generator) -> Array:
    return np.sort(rng.permutation(size)[:limit])


def _matched(mean: Array, doubt: Array) -> Array:
    """The variance at which a Gaussian is as unsure of the sign as the mixture.

    At the edge of an active region the posterior has two modes, and the Gaussian with its
    moments would turn a probability of 0.93 into 0.999.
    """
    score = np.maximum(-ndtri(np.clip(doubt, 0, 0.5)), _WEAKEST_CLAIM)
    return np.asarray((mean / (score + 4 * np.maximum(score - _STRONGEST_CLAIM, 0))) ** 2)

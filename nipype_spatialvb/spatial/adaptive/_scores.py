"""How sure the posterior is of an effect's sign, for the data and for null images alike."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from ...packed import diagonal_entries, multiplicity, pack, transform
from ...records import Array
from ._mixture import Bands, posterior, sign_doubt
from ._nulls import LeftOut, Nulls
from ._scales import FROM_APART, STEPS, TO_SCALES, Averager, Scales, from_pooled

_MOST_WEIGHT = 0.002
"""Of any shape. The prior was learnt from the data's noise too, and not from the null images'.
Uncapped, it would take one wide fluctuation for an effect, and null images would not show it."""
_CANDIDATE = 2.0
"""A voxel is looked at only if some local average is this many SDs from zero."""
_WEAKEST = 0.3
_LEAST_DOUBT = 1e-12
_SMOOTHING_STEPS = 3
_RIM = 1.5
"""A score is at most this many times the mean of the voxel and its nearest neighbours."""


class Scorer:
    """A score is the normal quantile of the posterior's doubt, with its sign, lightly smoothed.

    Noise seldom convinces the posterior at several neighbours. Since the quantile is capped, and
    0 in silence, smoothing does not carry a strong effect far beyond its edge.
    """

    def __init__(self, scales: Scales, components: Array, weights: Array) -> None:
        self._scales, self._components = scales, components
        self._weights = np.minimum(weights, _MOST_WEIGHT)
        self._weights[0] += 1 - self._weights.sum()  # which is silence

    def scores(self, bands: Bands) -> Array:
        variances = transform(TO_SCALES, bands.noise)[diagonal_entries(len(STEPS))]
        is_candidate = (TO_SCALES @ bands.values) ** 2 > _CANDIDATE**2 * variances
        voxels = np.flatnonzero(is_candidate.any(axis=0))
        return self._scores(voxels, bands.select(voxels))

    def null_scores(
        self,
        nulls: Nulls,
        averager: Averager,
        count: int,
        rng: np.random.Generator,
        effect: Array | None = None,
    ) -> Iterator[Array]:
        """An `effect`, in median standard errors, is added to every draw."""
        error = averager.error
        added = None if effect is None else np.linalg.solve(FROM_APART, averager.bands(effect))
        features = averager.levels_of_many(nulls.images, error)
        for scale in range(len(STEPS) - 1):
            features[scale] -= features[scale + 1]
        features[0] /= error[:, None]
        pairs = [(i, j) for i in range(len(STEPS)) for j in range(i + 1)]
        left_out = LeftOut(features, nulls, pairs, self._scales)
        # A scale is the sum of the features from its own on.
        summed = np.triu(np.ones((len(STEPS),) * 2, np.float32))
        squared = (pack(summed.T[:, None] * summed.T).T * multiplicity(len(STEPS))).astype(
            np.float32
        )
        room, own = self._scales.room, error.astype(np.float32)[:, None]
        for drawn, noise in left_out.draws(count, rng):
            drawn[0] *= own
            if added is not None:
                drawn += added[..., None]
            is_candidate = np.zeros(drawn.shape[1:], bool)
            for scale in range(len(STEPS)):
                if scale:
                    variance = np.tensordot(squared[scale], noise, 1)
                else:
                    mixed = noise[1] + noise[3] + noise[6]
                    variance = np.tensordot(squared[1], noise, 1) + own * (
                        own * noise[0] + 2 * mixed
                    )
                is_candidate |= drawn[scale:].sum(axis=0) ** 2 > _CANDIDATE**2 * variance
            for lane, flags in enumerate(is_candidate.T):
                voxels = np.flatnonzero(flags)
                covariance = from_pooled(noise[:, voxels, lane], error[voxels], room[:, voxels])
                bands = Bands(FROM_APART @ drawn[:, voxels, lane], covariance, room[:, voxels])
                yield self._scores(voxels, bands)

    def _scores(self, voxels: Array, bands: Bands) -> Array:
        mean, variance, _ = posterior(bands, self._components, self._weights)
        claims = np.flatnonzero(mean**2 > _WEAKEST * variance)
        doubt = sign_doubt(bands.select(claims), self._components, self._weights, mean[claims])
        image = np.zeros((1, self._scales.room.shape[1]))
        quantiles = -ndtri(np.clip(np.nan_to_num(doubt, nan=0.5), _LEAST_DOUBT, 0.5))
        image[0, voxels[claims]] = np.sign(mean[claims]) * quantiles
        near = self._scales.diffuse(image, 1)
        wide = self._scales.diffuse(near, _SMOOTHING_STEPS - 1)[0]
        return np.asarray(np.sign(wide) * np.clip(_RIM * np.sign(wide) * near[0], 0, np.abs(wide)))

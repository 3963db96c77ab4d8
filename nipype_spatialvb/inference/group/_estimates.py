"""A group's unsmoothed estimates of any contrast."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...records import Array, GroupDesign, GroupMaps
from ...spatial.adaptive import NullImages, Scales
from .._raw import RawMaps, decorrelated_rows
from ._between import Between, moderated, precisions, restricted_likelihood, variance_under_null
from ._model import Model, subject_model, subjects_of, whole_model
from ._weighted import Weighted

_NOISE_STEPS = 8
"""Of the diffusion that parts a residual map into its smooth and its fine part."""
_FEWEST_VOXELS_FOR_WEIGHTS = 100
"""With fewer, the error of a subject's measured noise would be over a tenth."""
_MEASURED_VOXELS = 4000


class _Fitted(NamedTuple):
    model: Model
    between: Between
    moderated: Array


def _model_of(maps: GroupMaps, design: GroupDesign, row: Array) -> Model:
    subjects = subjects_of(design)
    if subjects is None:
        return whole_model(maps, design)
    return subject_model(maps, design, subjects, row)


def usable_voxels(maps: GroupMaps, design: GroupDesign, rows: Array) -> Array:
    rows = rows[:1] if subjects_of(design) is None else rows
    return np.asarray(np.all([_model_of(maps, design, row).usable() for row in rows], axis=0))


def _group_medians(values: Array, model: Model) -> Array:
    return np.array([np.median(values[own > 0]) for own in model.membership])[model.groups]


def _typical_sizes(images: Iterable[Array], model: Model) -> Array:
    """The median absolute value of each observation's image, at the voxels that it has."""
    step = max(model.effects.shape[1] // _MEASURED_VOXELS, 1)
    sizes = np.zeros(len(model.effects))
    for number, (image, effect) in enumerate(zip(images, model.effects, strict=True)):
        present = image[np.isfinite(effect)][::step]
        sizes[number] = np.median(np.abs(present)) if len(present) else 0
    return np.where(sizes > 1e-6, sizes, max(np.median(sizes), 1e-6))


def _factors(noise: Array) -> Array:
    """On the weights, [n, 1]. The least noisy quarter count alike, lest one outweigh the rest."""
    variances = np.maximum(noise, np.quantile(noise, 0.25)) ** 2
    return np.asarray((variances.mean() / variances)[:, None])


class GroupEstimates:
    def __init__(self, maps: GroupMaps, design: GroupDesign, learns_weights: bool) -> None:
        self._maps, self._design = maps, design
        self._learns_weights = learns_weights and maps.space.n_voxels >= _FEWEST_VOXELS_FOR_WEIGHTS
        # If subjects are skewed, a voxel's variance rises and falls with its mean. Local averages
        # by precision would then be biased, and the wide ones significantly so.
        self.space, self.scales = maps.space, Scales(maps.space, by_precision=False)
        self.is_paired = subjects_of(design) is not None
        self._fits: dict[bytes, _Fitted] = {}

    def model(self, row: Array) -> Model:
        return self._fitted(row).model

    def between_variance(self, row: Array) -> Array:
        """[groups, N], moderated by the neighbours'."""
        return self._fitted(row).moderated

    def overall_variance(self, row: Array) -> Array:
        """[N]: the mean of that over the subjects."""
        model, _, between = self._fitted(row)
        return np.asarray(model.membership.mean(axis=1) @ between)

    def maps(self, weights: Iterable[Array]) -> RawMaps:
        """Of each voxel alone."""
        fits = map(self._alone, weights)
        return RawMaps(*np.array([[own.effect, own.variance] for own in fits]).swapaxes(0, 1))

    def raw_weights(self, row: Array) -> Array:
        """[n, N]: the observations' precisions in `maps`, and 0 where one is missing."""
        model, between, _ = self._fitted(row)
        return precisions(model, between.variance)

    def null_images(self, row: Array, rng: np.random.Generator) -> NullImages:
        """Of `maps`."""
        return self._alone(row).null_images()

    def pooled(self, row: Array) -> Weighted:
        """With what the neighbours and the whole mask tell of each subject's noise."""
        model, _, between = self._fitted(row)
        weights = precisions(model, between)
        if self._learns_weights:
            noise = self._fine_noise(Weighted(model, row, weights).residuals, model)
            weights *= _factors(noise / _group_medians(noise, model))
        return Weighted(model, row, weights.astype(np.float32))

    def under_null(self, row: Array, effect: float = 0.0) -> Weighted:
        """With weights that random signs would not change, if `row` had that `effect` everywhere.

        A small group's own variance at a voxel would, so here the groups differ by one factor.
        """
        model, n_groups = self.model(row), len(self.model(row).membership)
        residuals = Weighted(model, row, 1.0 * np.isfinite(model.effects)).residuals_from(effect)
        variance = variance_under_null(model, residuals, self.scales)
        weights = precisions(model, variance.repeat(n_groups, axis=0))
        if self._learns_weights or n_groups > 1:
            noise = self._fine_noise(Weighted(model, row, weights).residuals_from(effect), model)
            weights *= _factors(noise if self._learns_weights else _group_medians(noise, model))
        return Weighted(model, row, weights.astype(np.float32))

    def subject_noise(self, row: Array) -> Array:
        """The size of each observation's smoothed residuals, beside its group's median one."""
        model, _, between = self._fitted(row)
        residuals = Weighted(model, row, precisions(model, between)).residuals
        noise = _typical_sizes(map(self._smoothed, residuals), model)
        return np.asarray(noise / _group_medians(noise, model))

    def decorrelated(self, weights: Array) -> Array:
        """For the errors of equally noisy subjects."""
        shares = weights @ np.linalg.pinv(self._design.matrix)
        return decorrelated_rows(weights, shares @ shares.T)

    def _fine_noise(self, residuals: Array, model: Model) -> Array:
        """The size of each observation's residuals, less their smooth part.

        That part is a few chance numbers, such as a map's offset. Weights that followed them would
        favour the subjects who happen to agree, and so hide much of the estimate's error.
        """
        return _typical_sizes((image - self._smoothed(image) for image in residuals), model)

    def _smoothed(self, image: Array) -> Array:
        return np.asarray(self.scales.diffuse(image[None].astype(float), _NOISE_STEPS)[0])

    def _alone(self, row: Array) -> Weighted:
        return Weighted(self.model(row), row, self.raw_weights(row))

    def _fitted(self, row: Array) -> _Fitted:
        key = row.tobytes() if self.is_paired else b""
        if (fitted := self._fits.get(key)) is None:
            model = _model_of(self._maps, self._design, row)
            between = restricted_likelihood(model)
            fitted = _Fitted(model, between, moderated(model, between, self.scales))
            self._fits = {key: fitted}
        return fitted

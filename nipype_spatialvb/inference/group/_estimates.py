"""A group's unsmoothed estimates of any contrast."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...records import Array, GroupDesign, GroupMaps
from ...spatial.adaptive import NullImages, Scales
from .._raw import RawMaps, decorrelated_rows
from ._between import Between, moderated, precisions, restricted_likelihood
from ._model import Model, subject_model, subjects_of, whole_model
from ._weighted import Weighted

_NOISE_STEPS = 8
_CALM, _CALMEST = 0.2, 0.8
"""No subject counts as calmer than that share of this quantile, lest one outweigh the rest."""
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


def _factors(noise: Array) -> Array:
    """On the weights, [n, 1]."""
    variances = np.maximum(noise, _CALMEST * np.quantile(noise, _CALM)) ** 2
    return np.asarray((variances.mean() / variances)[:, None])


class GroupEstimates:
    def __init__(self, maps: GroupMaps, design: GroupDesign, learns_weights: bool) -> None:
        self._maps, self._design, self._learns_weights = maps, design, learns_weights
        self.space, self.scales = maps.space, Scales(maps.space)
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

    def null_images(self, row: Array, rng: np.random.Generator, close: bool) -> NullImages:
        """Of `maps`."""
        return self._alone(row).null_images()

    def pooled(self, row: Array) -> Weighted:
        """With what the neighbours and the whole mask tell of each subject's noise."""
        model, _, between = self._fitted(row)
        weights = precisions(model, between)
        if self._learns_weights:
            weights *= _factors(self.subject_noise(row))
        return Weighted(model, row, weights.astype(np.float32))

    def under_null(self, row: Array) -> Weighted:
        """With weights that random signs would not change.

        A small group's own variance at a voxel would, so here the groups differ by one factor.
        """
        model = self.model(row)
        weights = precisions(
            model, self.overall_variance(row)[None].repeat(len(model.membership), 0)
        )
        if self._learns_weights or len(model.membership) > 1:
            noise = self._noise_of(Weighted(model, row, weights).residuals_from(0), model)
            weights *= _factors(noise if self._learns_weights else _group_medians(noise, model))
        return Weighted(model, row, weights.astype(np.float32))

    def subject_noise(self, row: Array) -> Array:
        """The size of each observation's residuals, beside that of its group's median one."""
        model, _, between = self._fitted(row)
        noise = self._noise_of(Weighted(model, row, precisions(model, between)).residuals, model)
        return np.asarray(noise / _group_medians(noise, model))

    def decorrelated(self, weights: Array) -> Array:
        """For the errors of equally noisy subjects."""
        shares = weights @ np.linalg.pinv(self._design.matrix)
        return decorrelated_rows(weights, shares @ shares.T)

    def _noise_of(self, residuals: Array, model: Model) -> Array:
        step = max(residuals.shape[1] // _MEASURED_VOXELS, 1)
        sizes = np.zeros(len(residuals))
        for number, (own, effect) in enumerate(zip(residuals, model.effects, strict=True)):
            smooth = self.scales.diffuse(own[None].astype(float), _NOISE_STEPS)[0]
            present = smooth[np.isfinite(effect)][::step]
            sizes[number] = np.median(np.abs(present)) if len(present) else 0
        return np.where(sizes > 1e-6, sizes, max(np.median(sizes), 1e-6))

    def _alone(self, row: Array) -> Weighted:
        return Weighted(self.model(row), row, self.raw_weights(row))

    def _fitted(self, row: Array) -> _Fitted:
        key = row.tobytes() if self.is_paired else b""
        if key not in self._fits:
            model = _model_of(self._maps, self._design, row)
            between = restricted_likelihood(model)
            self._fits = {key: _Fitted(model, between, moderated(model, between, self.scales))}
        return self._fits[key]

"""The variance between subjects, by restricted maximum likelihood (REML) at each voxel."""

from typing import NamedTuple

import numpy as np

from ...records import Array
from ...spatial.adaptive import Scales
from ._model import Model

_TOLERANCE, _MAX_ITERATIONS = 1e-6, 200
_LEAST = 1e-8
"""Of the total variance, where no variances are given: a weight must stay finite."""
_POOLING_STEPS, _POOLED_FREEDOM = 8, 20


class Between(NamedTuple):
    variance: Array
    """[groups, N]."""
    unbounded: Array
    """One more step from there, which may go below zero. It is nearly unbiased."""


class _Slope(NamedTuple):
    step: Array
    """Fisher's scoring step for each group's variance."""
    total: Array
    """A typical variance of an observation, as the scale of that step."""
    deviance: Array


def precisions(model: Model, between: Array) -> Array:
    """[n, N]: one over each observation's variance, or 0 where it is missing."""
    total = between[model.groups] + (0 if model.variances is None else model.variances)
    return np.asarray(np.divide(1, total, np.zeros_like(total), where=np.isfinite(model.effects)))


def restricted_likelihood(model: Model) -> Between:
    found = np.empty((2, len(model.membership), model.effects.shape[1]))
    for voxels, part in model.parts():
        values, present = np.nan_to_num(part.effects.astype(float)), np.isfinite(part.effects)
        coefficients = np.linalg.solve(part.gram(1.0 * present), (values.T @ part.basis)[..., None])
        squares = present * (values - part.basis @ coefficients[..., 0].T) ** 2
        start = part.membership @ squares / (part.membership @ present)
        if part.variances is None:
            found[..., voxels] = _climb(part, values, start, _LEAST * start)[0]
            continue
        # Where some subjects are far more precise than others, zero can be a second maximum.
        zero = np.zeros_like(start)
        (high, first), (low, second) = (_climb(part, values, own, zero) for own in (start, zero))
        found[..., voxels] = np.where(first <= second, high, low)
    return Between(*found)


def moderated(model: Model, between: Between, scales: Scales) -> Array:
    """Each voxel's variance, drawn towards that of its neighbours."""
    freedom = (model.membership @ (1 - np.square(model.basis).sum(axis=1)))[:, None]
    variance = between.variance if model.variances is None else between.unbounded
    return _towards_neighbours(variance, freedom, scales)


def moderated_freedom(model: Model) -> int:
    """About how many degrees of freedom a moderated variance has."""
    return len(model.basis) - model.basis.shape[1] + _POOLED_FREEDOM


def variance_under_null(model: Model, residuals: Array, scales: Scales) -> Array:
    """One moderated variance for all groups, [1, N], from the null model's unweighted `residuals`.

    It is a moment estimate that uses only their squares, so random signs do not change it.
    """
    present = np.isfinite(model.effects)
    freedom = np.maximum(present.sum(axis=0) - model.basis.shape[1] + 1, 1)
    variance = np.square(residuals, dtype=float).sum(axis=0) / freedom
    if model.variances is not None:
        variance -= np.mean(model.variances, axis=0, where=present)
    return _towards_neighbours(variance[None], freedom, scales)


def _towards_neighbours(variance: Array, freedom: Array, scales: Scales) -> Array:
    pooled = scales.diffuse(variance, _POOLING_STEPS)
    blend = (freedom * variance + _POOLED_FREEDOM * pooled) / (freedom + _POOLED_FREEDOM)
    return np.asarray(np.maximum(blend, 0))


def _climb(model: Model, values: Array, start: Array, least: Array) -> tuple[Array, Array]:
    """The two variances of `Between` at a maximum, and the deviance there."""
    variance, unbounded, deviance = start.copy(), start.copy(), np.empty(start.shape[1])
    gain, last, active = np.ones_like(start), np.zeros_like(start), np.arange(start.shape[1])
    for _ in range(_MAX_ITERATIONS):
        own = variance[:, active]
        step, total, deviance[active] = _slope(model.select(active), values[:, active], own)
        unbounded[:, active] = own + step
        is_moving = (np.abs(np.maximum(step, least[:, active] - own)) > _TOLERANCE * total).any(0)
        # The secant rule mends scoring's slow approach, and its overshoot.
        before = last[:, active]
        ratio = np.divide(step, before, np.zeros_like(step), where=before != 0)
        gain[:, active] = np.clip(gain[:, active] / np.maximum(1 - ratio, 0.5), 0.01, 8)
        last[:, active] = step
        lowest = np.maximum(least[:, active], own / 10 * (model.variances is None))
        variance[:, active] = np.maximum(own + gain[:, active] * step, lowest)
        if not len(active := active[is_moving]):
            break
    return np.array([variance, unbounded]), deviance


def _slope(model: Model, values: Array, between: Array) -> _Slope:
    weights, members = precisions(model, between), model.membership
    gram = model.gram(weights)
    inverse = np.linalg.inv(gram)
    fitted = model.basis @ np.einsum("npq,qn->pn", inverse, model.basis.T @ (weights * values))
    weighted, leverage = weights * (values - fitted), weights * model.quadratic(inverse)
    score = members @ (weighted**2 - weights * (1 - leverage))
    information = members @ (weights**2 * (1 - 2 * leverage))
    for own, flags in zip(information, members, strict=True):
        shared = inverse @ model.gram(weights**2 * flags[:, None])
        own += np.einsum("npq,nqp->n", shared, shared)
    logs = np.log(weights, np.zeros_like(weights), where=weights > 0).sum(axis=0)
    deviance = np.einsum("mn,mn->n", weighted, values - fitted) + np.linalg.slogdet(gram)[1] - logs
    total = members @ (weights > 0) / (members @ weights)
    return _Slope(score / np.maximum(information, 1e-12 / total**2), total, deviance)

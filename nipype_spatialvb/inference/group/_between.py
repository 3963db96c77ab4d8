"""The variance between subjects, by restricted maximum likelihood (REML) at each voxel.

There are n observations, and a group is a set of them that shares a variance. A moderated variance
is a weighted mean of a voxel's own estimate and those of the voxels around it.
"""

from typing import NamedTuple

import numpy as np

from ...records import Array
from ...spatial.adaptive import Scales
from ._model import GroupModel

_TOLERANCE, _MAX_ITERATIONS = 1e-6, 200
_LEAST_SHARE = 1e-8
"""Without first-level variances, the least estimate as a share of the total variance.

It keeps the weights finite.
"""
_POOLING_STEPS, _POOLED_FREEDOM = 8, 20


class BetweenVariance(NamedTuple):
    """The REML estimate of each group's variance between subjects, at each voxel."""

    variance: Array
    """The estimate, [groups, N], which is never negative."""
    unbounded: Array
    """The estimate after one more scoring step, which may go below zero. It is nearly unbiased."""


class _ScoringStep(NamedTuple):
    """One evaluation of the restricted likelihood at each voxel, and the step that it suggests."""

    step: Array
    """Fisher's scoring step for each group's variance, [groups, N]."""
    total: Array
    """A typical variance of an observation, as the scale of that step, [groups, N]."""
    deviance: Array
    """Minus twice the restricted log-likelihood, less a constant, [N]."""


def precisions(model: GroupModel, between: Array) -> Array:
    """Return one over each observation's total variance, [n, N], or 0 where it is missing.

    The total is its group's entry of `between`, [groups, N], plus any first-level variance.
    """
    total = between[model.groups] + (0 if model.variances is None else model.variances)
    return np.asarray(np.divide(1, total, np.zeros_like(total), where=np.isfinite(model.effects)))


def reml_variance(model: GroupModel) -> BetweenVariance:
    """Estimate each group's variance between subjects by REML, at each voxel alone."""
    found = np.empty((2, len(model.membership), model.effects.shape[1]))
    for voxels, part in model.parts():
        values, present = np.nan_to_num(part.effects.astype(float)), np.isfinite(part.effects)
        coefficients = np.linalg.solve(part.gram(1.0 * present), (values.T @ part.basis)[..., None])
        squares = present * (values - part.basis @ coefficients[..., 0].T) ** 2
        start = part.membership @ squares / (part.membership @ present)
        if part.variances is None:
            found[..., voxels] = _maximise_reml(part, values, start, _LEAST_SHARE * start)[0]
            continue
        # Where some subjects are far more precise than others, zero can be a second maximum.
        zero = np.zeros_like(start)
        (high, first), (low, second) = (
            _maximise_reml(part, values, initial, zero) for initial in (start, zero)
        )
        found[..., voxels] = np.where(first <= second, high, low)
    return BetweenVariance(*found)


def moderated_variance(model: GroupModel, between: BetweenVariance, scales: Scales) -> Array:
    """Return each group's variance between subjects, [groups, N], drawn towards the neighbours'."""
    freedom = (model.membership @ (1 - np.square(model.basis).sum(axis=1)))[:, None]
    variance = between.variance if model.variances is None else between.unbounded
    return _towards_neighbours(variance, freedom, scales)


def moderated_freedom(model: GroupModel) -> int:
    """Return about how many degrees of freedom a moderated variance has."""
    return len(model.basis) - model.basis.shape[1] + _POOLED_FREEDOM


def variance_under_null(model: GroupModel, residuals: Array, scales: Scales) -> Array:
    """Return one moderated variance between subjects for all groups, [1, N], under the null.

    `residuals` are those of the unweighted model without the effect, [n, N].

    The result is a moment estimate that uses only their squares, so random signs do not change it.
    """
    present = np.isfinite(model.effects)
    freedom = np.maximum(present.sum(axis=0) - model.basis.shape[1] + 1, 1)
    variance = np.square(residuals, dtype=float).sum(axis=0) / freedom
    if model.variances is not None:
        variance -= np.mean(model.variances, axis=0, where=present)
    return _towards_neighbours(variance[None], freedom, scales)


def _towards_neighbours(variance: Array, freedom: Array, scales: Scales) -> Array:
    """Average each voxel's `variance` with its neighbourhood's, and clip the result at zero.

    The voxel counts as `freedom` degrees of freedom, and the neighbourhood as `_POOLED_FREEDOM`.
    """
    pooled = scales.diffuse(variance, _POOLING_STEPS)
    blend = (freedom * variance + _POOLED_FREEDOM * pooled) / (freedom + _POOLED_FREEDOM)
    return np.asarray(np.maximum(blend, 0))


def _maximise_reml(
    model: GroupModel, values: Array, start: Array, least: Array
) -> tuple[Array, Array]:
    """Maximise the restricted likelihood by Fisher scoring, from the variances `start`.

    `values` are the observations, [n, N], with 0 where one is missing. `start` and the lower bounds
    `least` are [groups, N]. It returns the two fields of `BetweenVariance` as one array,
    [2, groups, N], and the deviance at the maximum, [N].
    """
    variance, unbounded, deviance = start.copy(), start.copy(), np.empty(start.shape[1])
    gain, last, active = np.ones_like(start), np.zeros_like(start), np.arange(start.shape[1])
    for _ in range(_MAX_ITERATIONS):
        now = variance[:, active]
        step, total, deviance[active] = _scoring_step(model.select(active), values[:, active], now)
        unbounded[:, active] = now + step
        is_moving = (np.abs(np.maximum(step, least[:, active] - now)) > _TOLERANCE * total).any(0)
        # The secant rule mends scoring's slow approach, and its overshoot.
        before = last[:, active]
        ratio = np.divide(step, before, np.zeros_like(step), where=before != 0)
        gain[:, active] = np.clip(gain[:, active] / np.maximum(1 - ratio, 0.5), 0.01, 8)
        last[:, active] = step
        lowest = np.maximum(least[:, active], now / 10 * (model.variances is None))
        variance[:, active] = np.maximum(now + gain[:, active] * step, lowest)
        if not len(active := active[is_moving]):
            break
    return np.array([variance, unbounded]), deviance


def _scoring_step(model: GroupModel, values: Array, between: Array) -> _ScoringStep:
    """Return Fisher's scoring step and the deviance at the variances `between`, [groups, N]."""
    weights, members = precisions(model, between), model.membership
    gram = model.gram(weights)
    inverse = np.linalg.inv(gram)
    fitted = model.basis @ np.einsum("npq,qn->pn", inverse, model.basis.T @ (weights * values))
    weighted, leverage = weights * (values - fitted), weights * model.quadratic(inverse)
    score = members @ (weighted**2 - weights * (1 - leverage))
    information = members @ (weights**2 * (1 - 2 * leverage))
    for of_group, flags in zip(information, members, strict=True):
        shared = inverse @ model.gram(weights**2 * flags[:, None])
        of_group += np.einsum("npq,nqp->n", shared, shared)
    logs = np.log(weights, np.zeros_like(weights), where=weights > 0).sum(axis=0)
    deviance = np.einsum("mn,mn->n", weighted, values - fitted) + np.linalg.slogdet(gram)[1] - logs
    total = members @ (weights > 0) / (members @ weights)
    return _ScoringStep(score / np.maximum(information, 1e-12 / total**2), total, deviance)

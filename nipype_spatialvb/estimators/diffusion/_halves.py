"""Split the scans into halves with independent noise, and predict each from the other."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...noise import least_squares_inverse
from ...records import Array, Design
from .._pooled_noise import PooledRun, pool_run
from .._scans import RunPart

_NEGLIGIBLE, _SMALLEST_HALF = 1e-6, 0.05
"""Shares of the information about an effect: that below which a half has none, and that which both
halves must have of some effect."""


class WeightedSums(NamedTuple):
    """X'X, X'y and y'y summed over some runs, each weighted by the precision of its noise.

    The fields have the meanings and shapes of those of `PooledRun`.
    """

    gram: Array
    cross: Array
    squares: Array
    degrees_of_freedom: int

    @classmethod
    def of(cls, runs: Sequence[PooledRun], weights: Array) -> "WeightedSums":
        """Add up the cross-products of `runs`, with one of the `weights` for each."""
        gram, cross, squares = (
            np.tensordot(weights, [getattr(run, name) for run in runs], 1)
            for name in ("gram", "cross", "squares")
        )
        return cls(gram, cross, squares, sum(run.degrees_of_freedom for run in runs))


def splits_by_runs(design: Design) -> bool:
    """Return whether the odd runs and the even runs both have every regressor."""
    present = np.array([run.task.any(axis=0) for run in design.runs])
    return bool(present[::2].any(axis=0).all() and present[1::2].any(axis=0).all())


def pool_with_first_half(part: RunPart, order: int) -> PooledRun:
    """Reduce a run as `pool_run` does, with an early copy of each task regressor appended.

    A copy is the regressor, less its nuisance part, in the first half of the run, and then zero.
    """
    early = part.task - part.nuisance @ (part.nuisance.T @ part.task)
    early[len(early) // 2 :] = 0
    return pool_run(part._replace(task=np.hstack([part.task, early])), order)


def select_voxels(runs: Sequence[PooledRun], voxels: Array) -> list[PooledRun]:
    """Return the runs' cross-products for only these `voxels`."""
    return [replace(run, cross=run.cross[:, voxels], squares=run.squares[voxels]) for run in runs]


def halves_by_runs(runs: Sequence[PooledRun], weights: Array) -> list[WeightedSums]:
    """Return the sums of the odd and of the even runs, or none if a half says too little."""
    first = WeightedSums.of(runs[::2], weights[::2])
    return _split_sums(WeightedSums.of(runs, weights), first.gram, first.cross)


def halves_within_runs(split_runs: Sequence[PooledRun], weights: Array) -> list[WeightedSums]:
    """Return the sums of the early and of the late scans, or none if a half says too little.

    `split_runs` come from `pool_with_first_half`. The first half is the data's projection on the
    early regressors, and the second is all the rest. Plain halves of the scans would share the
    noise of the drift that was fitted to both.
    """
    size = len(split_runs[0].gram) // 2
    task, early = slice(size), slice(size, None)
    gram, cross = np.zeros((size, size)), np.zeros(split_runs[0].cross[task].shape)
    for run, weight in zip(split_runs, weights, strict=True):
        projection = weight * run.gram[task, early] @ least_squares_inverse(run.gram[early, early])
        gram += projection @ run.gram[early, task]
        cross += projection @ run.cross[early]
    whole = [replace(run, gram=run.gram[task, task], cross=run.cross[task]) for run in split_runs]
    return _split_sums(WeightedSums.of(whole, weights), gram, cross)


def held_out_scores(
    halves: Sequence[WeightedSums], fit_mean: Callable[[WeightedSums], Array]
) -> Array:
    """Return each voxel's gain in log-likelihood when each half is predicted from the other.

    `fit_mean` gives a half's effects, [regressors, voxels]. The gain is over a prediction of no
    effects, and is summed over both halves.
    """
    scores = np.zeros(len(halves[0].squares))
    for fitted, scored in zip(halves, reversed(halves), strict=True):
        mean = fit_mean(fitted)
        scores += np.einsum("kn,kn->n", mean, scored.cross - scored.gram @ mean / 2)
    return scores


def _split_sums(whole: WeightedSums, gram: Array, cross: Array) -> list[WeightedSums]:
    """Split `whole` into two halves, given the `gram` and `cross` of the first.

    The list is empty unless both tell something about the effects. Both take the level of the noise
    from all the residuals.
    """
    lengths = np.sqrt(np.where(np.diag(whole.gram) > 0, np.diag(whole.gram), np.inf))
    values, vectors = np.linalg.eigh(whole.gram / np.outer(lengths, lengths))
    kept = values > 1e-12 * values.max()
    # In these directions the whole has unit information, and each half a share of it.
    directions = vectors[:, kept] / np.sqrt(values[kept]) / lengths[:, None]
    shares, rotation = np.linalg.eigh(directions.T @ gram @ directions)
    directions = directions @ rotation
    total, first, back = directions.T @ whole.cross, directions.T @ cross, whole.gram @ directions
    freedom = whole.degrees_of_freedom - len(shares)
    if freedom < 1 or not (np.minimum(shares, 1 - shares) > _SMALLEST_HALF).any():
        return []
    residual, halves = np.maximum(whole.squares - np.square(total).sum(axis=0), 0), []
    for share, part in ((shares, first), (1 - shares, total - first)):
        seen = share > _NEGLIGIBLE
        loadings, squares = back[:, seen], residual + 1 / share[seen] @ np.square(part[seen])
        halves.append(
            WeightedSums(
                loadings * share[seen] @ loadings.T,
                loadings @ part[seen],
                squares,
                freedom + int(seen.sum()),
            )
        )
    return halves

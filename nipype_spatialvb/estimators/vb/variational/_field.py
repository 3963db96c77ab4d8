"""Update the variational factors q(W) q(alpha) of a set of images under one spatial prior.

The same updates serve the AR coefficients and their precisions beta.

Here W is the images, alpha their precisions and D the prior's matrix. A `Spread` holds the
posterior's covariances and entropy.
"""

from dataclasses import dataclass, replace

import numpy as np

from ....machine import release_before
from ....noise import Quadratic
from ....options import GammaPrior
from ....packed import diagonal_entries, n_entries, unpack
from ....records import Array
from ....spatial import PosteriorSystem, SpatialPrior, block_product, block_traces
from .. import VBSettings
from . import _gamma as gamma
from ._spread import Spread, choose_spread

_MAX_PRECISION_STEPS = 10
_MAX_LOG_STEP = 2.0
_SLOPE_RANGE = (0.02, 2.0)
_DROPPED = Spread(np.empty(0), None)
"""An empty stand-in for a spread that will be replaced: two at once would set the peak memory."""


@dataclass(frozen=True, eq=False)
class _FieldState:
    """The factor q(W) at its optimum for given precisions, with the sums that update those."""

    precision: Array
    """The precisions alpha, [images]."""
    mean: Array
    """The posterior means, [images, voxels]."""
    product: Array
    """D times the means."""
    spread: Spread
    centre: Array
    """The prior mean of each image, which is 0 unless the prior learns it."""
    roughness: Array
    """w_k' D w_k for each image."""
    resels: Array
    """For each image, the effective number of parameters that the data determine."""
    data_share: Array
    """Of each voxel's K degrees of freedom, those that the data take."""
    objective: float | None
    """The terms of the free energy that depend on this field, if they are known."""


class VariationalField:
    """The variational posterior of a set of images under one spatial prior, and their precisions.

    The images are the task effects W with precisions alpha, or one run's AR coefficients with
    precisions beta. They begin as `start`, [images, voxels]. The rows of `null_space` span any
    combinations of them that the data cannot estimate.

    Attributes
    ----------
    mean, spread
        The posterior mean, [images, voxels], and its uncertainty.
    precision, centre
        Each image's expected precision, and its prior mean, which is 0 unless the prior learns it.
    resels
        Each image's effective number of parameters (Penny et al. 2005, eq. 17), after an `update`.
    """

    def __init__(
        self,
        prior: SpatialPrior,
        hyperprior: GammaPrior,
        start: Array,
        settings: VBSettings,
        *,
        null_space: Array | None = None,
    ) -> None:
        self.prior = prior
        self._spread_method = choose_spread(prior, len(start), settings, null_space)
        self._hyperprior = hyperprior
        self._shape = prior.operator.n_voxels / 2 + hyperprior.shape
        self._slopes = np.ones(len(start))
        self.mean, self._product = start, prior.operator.apply(start)
        self.spread = Spread(np.zeros((n_entries(len(start)), start.shape[1])), None)
        self._pending_likelihood: Quadratic | None = None
        self.centre = start.mean(axis=1) * prior.learn_mean
        roughness = np.einsum(
            "kn,kn->k", *self._roughness_factors(start, self._product, self.centre)
        )
        self.precision: Array = self._shape / (roughness / 2 + 1 / hyperprior.scale)
        if prior.fixed_precision is not None:
            self.precision[:] = prior.fixed_precision

    def update(self, likelihood: Quadratic, accuracy: float) -> float:
        """Raise the free energy until log alpha is within about `accuracy` of its optimum.

        Returns the largest change: of a mean in posterior SDs, or of a log precision, counting
        the step that is still due.
        """
        self.spread = _DROPPED
        state = self._solve(likelihood, self.precision, self.mean, self._product)
        for _ in range(_MAX_PRECISION_STEPS):
            if np.abs(self._next_step(state)).max(initial=0) <= accuracy:
                break
            state = replace(state, spread=_DROPPED)
            state = self._step_precision(likelihood, state)
        moves = zip(state.mean, self.mean, diagonal_entries(len(state.mean)), strict=True)
        variances = state.spread.covariance
        change = max(
            np.max([((new - old) ** 2 / variances[e]).max() for new, old, e in moves], initial=0)
            ** 0.5,
            np.abs(np.log(state.precision / self.precision)).max(initial=0),
            np.abs(self._next_step(state)).max(initial=0),
        )
        self.mean, self.spread, self.centre = state.mean, state.spread, state.centre
        self.precision, self.resels = state.precision, state.resels
        self._product, self._data_share = state.product, state.data_share
        # Only a sampled posterior has work left, and needs its likelihood kept.
        self._pending_likelihood = likelihood if state.objective is None else None
        return float(change)

    @property
    def is_complete(self) -> bool:
        """Whether the entropy is known. A sampled posterior first needs a call of `complete`."""
        return self._pending_likelihood is None

    def complete(self, reported: bool) -> None:
        """Estimate a sampled posterior's entropy and, if `reported`, its final covariances."""
        if self._pending_likelihood is not None:
            data_precision, self._pending_likelihood = self._pending_likelihood.precision, None
            system = PosteriorSystem(data_precision, self.prior.operator, self.precision)
            self.spread = self._spread_method.complete(system, self.spread, reported)
            self.resels, self._data_share = block_traces(data_precision, self.spread.covariance)

    def divergence(self) -> Array:
        """Return each voxel's share of KL[q(W) q(alpha) || p(W, alpha)].

        This is Penny et al. 2007, eq. 46, plus an equal share of eq. 39.
        """
        size, n_voxels = self.mean.shape
        pair = self._roughness_factors(self.mean, self._product, self.centre)
        energy = self.precision @ np.multiply(*pair) - self._data_share
        if self.prior.fixed_precision is None:
            log_precision = gamma.expected_log(self._shape, self.precision).sum()
            shared = gamma.divergence(self._shape, self.precision, self._hyperprior).sum()
        else:
            log_precision, shared = np.log(self.precision).sum(), 0.0
        shared -= size * self.prior.log_determinant / 2
        per_voxel = energy - self.spread.log_determinants - log_precision
        return np.asarray(per_voxel / 2 + shared / n_voxels)

    def expected_log_likelihood(self, likelihood: Quadratic) -> Array:
        """Return the expectation of the log-`likelihood` under q(W), at each voxel."""
        fitted = block_product(likelihood.precision, self.mean) - 2 * likelihood.linear
        total = likelihood.constant + np.einsum("kn,kn->n", fitted, self.mean)
        total += block_traces(likelihood.precision, self.spread.covariance)[1]
        return np.asarray(-total / 2)

    def _solve(
        self, likelihood: Quadratic, precision: Array, start: Array, product: Array
    ) -> _FieldState:
        """Optimise q(W) for this `precision`, at all voxels at once (Penny et al. 2005, eq. 10).

        The solver begins at the means `start`, and `product` is D times those.
        """
        operator, target = self.prior.operator, likelihood.linear
        # With a fixed precision the prior is D = I, as in every unsmoothed fit.
        coupled = self.prior.fixed_precision is None
        release_before(likelihood.precision.nbytes)
        system = PosteriorSystem(likelihood.precision, operator, precision, coupled)
        centre = np.zeros(len(precision))
        if self.prior.learn_mean:
            centre = _best_centre(system.covariance, target, precision)
            target = target + (precision * centre)[:, None]
        (mean, fit), spread = self._spread_method.estimate(system, target, start, product)
        objective = None
        if spread.log_determinants is not None:
            objective = float(
                fit
                + spread.log_determinants.sum() / 2
                - operator.n_voxels * precision @ centre**2 / 2
                + np.sum(self._shape * np.log(precision) - precision / self._hyperprior.scale)
            )
        product = operator.apply(mean)
        roughness = np.einsum("kn,kn->k", *self._roughness_factors(mean, product, centre))
        shares = block_traces(likelihood.precision, spread.covariance)
        return _FieldState(precision, mean, product, spread, centre, roughness, *shares, objective)

    def _roughness_factors(
        self, images: Array, product: Array, centre: Array
    ) -> tuple[Array, Array]:
        """Return two arrays whose product holds each voxel's term of w_k' D w_k.

        `product` is D times `images`. A prior that learns its mean has D = I, about `centre`.
        """
        if self.prior.learn_mean:
            images = product = images - centre[:, None]
        return images, product

    def _fixed_point_step(self, state: _FieldState) -> Array:
        """Return the step in log alpha by the resel form of Penny et al. 2005, eq. 13.

        That form has the same fixed point as the printed one.
        """
        if self.prior.fixed_precision is not None:
            return np.zeros(len(state.precision))
        # Sampled resels can fall below zero.
        wanted = (np.maximum(state.resels, 0) + 2 * self._hyperprior.shape) / (
            state.roughness + 2 / self._hyperprior.scale
        )
        return np.asarray(np.log(wanted / state.precision))

    def _next_step(self, state: _FieldState) -> Array:
        """Return the secant step in log alpha: the fixed-point step over its slope, clipped."""
        return np.clip(self._fixed_point_step(state) / self._slopes, -_MAX_LOG_STEP, _MAX_LOG_STEP)

    def _step_precision(self, likelihood: Quadratic, state: _FieldState) -> _FieldState:
        """Take a secant step in log alpha, and return q(W) at the new precisions.

        If that lowers the free energy, it takes the update of Penny et al. 2005, eq. 13, which
        cannot. A sampled posterior has no free energy yet, so its step is always kept.
        """
        step = self._next_step(state)
        trial = self._solve(likelihood, state.precision * np.exp(step), state.mean, state.product)
        # A precision that hardly moved says more about the others than about its own slope.
        moved = np.abs(step) > np.abs(step).max() / 10
        slopes = (self._fixed_point_step(state) - self._fixed_point_step(trial))[moved] / step[
            moved
        ]
        self._slopes[moved] = np.clip(slopes, *_SLOPE_RANGE)
        if trial.objective is None or state.objective is None:
            return trial
        if trial.objective >= state.objective - 1e-14 * abs(state.objective):
            return trial
        self._slopes = np.minimum(2 * self._slopes, _SLOPE_RANGE[1])
        del trial
        uncertainty = (self.prior.operator.n_voxels - state.resels) / state.precision
        rate = (state.roughness + uncertainty) / 2 + 1 / self._hyperprior.scale
        return self._solve(likelihood, self._shape / rate, state.mean, state.product)


def _best_centre(covariance: Array, linear: Array, precision: Array) -> Array:
    """Solve for a tissue class's prior mean, [images], that equals its average posterior mean.

    This is the fixed point of Penny et al. 2007, eq. 57. `covariance` is each voxel's packed
    posterior covariance, `linear` the likelihood's linear term, and `precision` the prior's.
    """
    blocks = unpack(covariance)
    pull = blocks.mean(axis=-1) * precision
    unpulled = np.einsum("ijn,jn->i", blocks, linear) / linear.shape[1]
    return np.asarray(np.linalg.solve(np.eye(len(precision)) - pull, unpulled))

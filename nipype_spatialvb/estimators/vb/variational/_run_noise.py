"""Update the variational factors q(A) q(beta) q(lambda) of one run's noise."""

import numpy as np

from ....noise import Quadratic, RunStatistics, ar_likelihood, filter_moments, residual_products
from ....packed import multiplicity, n_entries
from ....records import Array
from ....spatial import UNINFORMATIVE_PRECISION, PosteriorSystem, independent_prior
from ..._ar_groups import ARGroup
from .. import VBSettings
from . import _gamma as gamma
from ._field import VariationalField


class RunNoise:
    """The variational posterior of one run's AR coefficients, their precisions and its noise level.

    Attributes
    ----------
    fields
        The posterior of the AR coefficients in each of the `groups`, made by the first `update`.
    ar_mean
        The expected AR coefficients, [lags, voxels].
    precision
        The expected noise precision lambda, [voxels].
    moments
        E[f f'], packed, for each voxel's whitening filter f = (1, -a).
    """

    def __init__(self, run: RunStatistics, groups: list[ARGroup], settings: VBSettings) -> None:
        self.run = run
        self.groups = groups
        self.fields: list[VariationalField] = []
        self.is_fixed = False
        """Whether the ascent leaves these factors as they are."""
        self._settings = settings
        self._shape = run.degrees_of_freedom / 2 + settings.noise_hyperprior.shape
        self.ar_mean = np.zeros((run.order, run.n_voxels))
        self._ar_covariance = np.zeros((n_entries(run.order), run.n_voxels))
        self.precision = np.ones(run.n_voxels)
        self.moments = filter_moments(self.ar_mean, self._ar_covariance)

    def update(self, mean: Array, covariance: Array, accuracy: float) -> float:
        """Update the noise, given the `mean` and packed `covariance` of the task effects.

        `accuracy` and the result, which is the largest change, are as in `VariationalField.update`.
        """
        before = self.precision
        fitted, uncertain = residual_products(self.run, self.moments, mean, covariance)
        self._update_precision(fitted)
        change = 0.0
        if self.run.order:
            products = self.precision * fitted + uncertain
            change = self._update_ar(ar_likelihood(products, self.run.order), accuracy)
            self._update_precision(fitted)
        return max(change, float(np.abs(np.log(self.precision / before)).max()))

    @property
    def parameters(self) -> Array:
        """The AR coefficients' means and then the log precision, as [lags + 1, voxels]."""
        return np.vstack([self.ar_mean, np.log(self.precision)])

    def move_to(self, parameters: Array) -> None:
        """Set the AR means and the precision from an array like `RunNoise.parameters`."""
        self.ar_mean, self.precision = parameters[:-1].copy(), np.exp(parameters[-1])
        self.moments = filter_moments(self.ar_mean, self._ar_covariance)

    def free_energy(self) -> Array:
        """Return each voxel's terms of the free energy that do not involve the task effects."""
        log_precision = gamma.expected_log(self._shape, self.precision)
        terms = self.run.degrees_of_freedom / 2 * (log_precision - np.log(2 * np.pi))
        terms -= gamma.divergence(self._shape, self.precision, self._settings.noise_hyperprior)
        for group, field in zip(self.groups, self.fields, strict=True):
            terms[group.index] -= field.divergence()
        return np.asarray(terms)

    def _update_precision(self, products: Array) -> None:
        """Update q(lambda) from the residuals' lagged `products` (Penny et al. 2005, eq. 18)."""
        weights = multiplicity(self.run.order + 1)
        squares = np.einsum("q,qn,qn->n", weights, self.moments, products)
        rate = np.maximum(squares, 0) / 2 + 1 / self._settings.noise_hyperprior.scale
        self.precision = self._shape / rate

    def _update_ar(self, likelihood: Quadratic, accuracy: float) -> float:
        """Update q(A) q(beta) in each group, and return the largest change.

        This is Penny et al. 2007, eqs. 20 and 31, or eqs. 52 to 57 for tissue classes.
        """
        change = 0.0
        for number, group in enumerate(self.groups):
            part = likelihood if group.voxels is None else likelihood.select(group.voxels)
            if number == len(self.fields):
                hyperprior, start = self._settings.ar_hyperprior, _least_squares(part)
                self.fields.append(VariationalField(group.prior, hyperprior, start, self._settings))
            field = self.fields[number]
            change = max(change, field.update(part, accuracy))
            self.ar_mean[:, group.index] = field.mean
            self._ar_covariance[:, group.index] = field.spread.covariance
        self.moments = filter_moments(self.ar_mean, self._ar_covariance)
        return change


def _least_squares(likelihood: Quadratic) -> Array:
    """Return the maximum of each voxel's `likelihood`, [lags, voxels], under a vague prior."""
    size, n_voxels = likelihood.linear.shape
    vague = np.full(size, UNINFORMATIVE_PRECISION)
    system = PosteriorSystem(likelihood.precision, independent_prior(n_voxels).operator, vague)
    return system.solve(likelihood.linear, np.zeros((size, n_voxels)), reduction=0.01)[0]

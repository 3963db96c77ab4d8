"""Compute the log evidence as a sum over the spectrum of a Laplacian L, and maximise it.

Regressor k has the prior covariance v r_k exp(-tau L), for a noise variance v. With R = diag(r),
the eigenvectors of sqrt(R) X'X sqrt(R) turn the regressors into independent channels.

The r_k are the amplitudes, and the diffusion time tau is the dispersion. A node is an eigenvalue of
L, or a point in their range, at which the `Spectrum` evaluates functions.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ...records import Array, Convergence
from .._method import ProgressCallback
from .._settings import AscentSettings
from ._spectrum import Spectrum

_SIGNAL_TO_NOISE_RANGE = (1e-6, 1e14)
_GRID_SIZE, _GRID_STEPS = 12, 20
_MIN_DISPERSION = 1e-3
_WORTH_REFINING = 0.5
"""The gain, in nats per e-fold of tau, for which it is worth raising the limit on tau."""


@dataclass(frozen=True, eq=False)
class EvidenceProblem:
    """All that the evidence of a diffusion prior needs to know of the data and the graph."""

    spectrum: Spectrum
    """The Laplacian's spectrum, with the powers of the images X'y."""
    gram: Array
    """X'X, [regressors, regressors]."""
    squares: float
    """y'y, summed over the voxels."""
    n_observations: int
    """The degrees of freedom of a voxel, times the number of voxels."""


class EvidencePoint:
    """The log evidence (Harrison et al. 2008, eq. A.1) and its gradient at one set of parameters.

    Attributes
    ----------
    log_parameters
        log r_1, ..., log r_K and log tau.
    noise
        The noise variance v that is best for those.
    log_bayes_factor
        The log evidence, less that of a model without effects.
    gradient, standard_errors
        Its derivatives by the `log_parameters`, and their rough standard errors.
    to_regressors
        The matrix that turns channels into regressors, [regressors, channels].
    kernel
        exp(-tau L) at the spectrum's nodes (eq. A.14).
    signal_to_noise
        The prior variance over that of the noise, [channels, nodes].
    gains
        The factors from X'y to the mean, and from v to the variance, [channels, nodes].
    energies, resels
        For each regressor, the squared length of its mean image in the prior's metric, and its
        effective number of parameters. They are equal at the best r_k.
    """

    def __init__(self, problem: EvidenceProblem, log_parameters: Array) -> None:
        spectrum, self.log_parameters = problem.spectrum, log_parameters
        roots, decays = np.exp(log_parameters[:-1] / 2), np.exp(log_parameters[-1]) * spectrum.nodes
        values, vectors = np.linalg.eigh(problem.gram * np.outer(roots, roots))
        self.to_regressors = roots[:, None] * vectors
        self.kernel = np.exp(-decays)
        self.signal_to_noise = np.maximum(values, 0)[:, None] * self.kernel
        passed = 1 / (1 + self.signal_to_noise)
        self.gains = self.kernel * passed

        powers = self.to_regressors.T @ spectrum.powers @ self.to_regressors
        explained = min(np.einsum("jq,qjj->", self.gains, powers) / problem.squares, 1 - 1e-14)
        self.noise = problem.squares * (1 - explained) / problem.n_observations
        complexity = np.log1p(self.signal_to_noise).sum(axis=0) @ spectrum.counts
        self.log_bayes_factor = -(problem.n_observations * np.log1p(-explained) + complexity) / 2

        weighted = powers * self.gains.T[:, :, None] * passed.T[:, None] / self.noise
        energies = np.einsum("qkj,kj->kq", vectors @ weighted, vectors)
        shares = vectors**2 @ (1 - passed)
        self.energies, self.resels = energies.sum(axis=1), shares @ spectrum.counts
        by_node = (energies - shares * spectrum.counts) / 2
        self.gradient = np.append(by_node.sum(axis=1), -by_node.sum(axis=0) @ decays)
        curvatures = np.vstack([shares**2, ((1 - passed) ** 2).sum(axis=0) * decays**2])
        self.standard_errors = (1 + np.abs(curvatures @ spectrum.counts) / 2) ** -0.5


def maximise(
    problem: EvidenceProblem, settings: AscentSettings, progress: ProgressCallback
) -> tuple[EvidencePoint, Convergence]:
    """Find the amplitudes and the dispersion with the highest evidence, and record the search.

    If tau ends at the limit of what the spectrum resolves, and the evidence is still rising, the
    spectrum is refined and the search goes on.
    """
    changes: list[float] = []
    point = _grid_search(problem)
    while True:
        point = _quasi_newton_search(problem, point, settings, changes)
        progress(
            f"dispersion {np.exp(point.log_parameters[-1]):.3g} after {len(changes)} iterations"
        )
        is_at_limit = point.log_parameters[-1] > _log_bounds(problem)[-1, 1] - 1e-6
        if not (is_at_limit and point.gradient[-1] > _WORTH_REFINING and problem.spectrum.refine()):
            return point, Convergence(changes[-1] <= settings.tolerance, tuple(changes))
        point = EvidencePoint(problem, point.log_parameters)


def _log_bounds(problem: EvidenceProblem) -> Array:
    """Return the lower and upper bounds on log r_1, ..., log r_K and log tau, as [K + 1, 2]."""
    information = np.where(np.diag(problem.gram) > 0, np.diag(problem.gram), 1)
    dispersions = [_MIN_DISPERSION, max(problem.spectrum.max_dispersion, _MIN_DISPERSION)]
    return np.log(np.vstack([np.outer(1 / information, _SIGNAL_TO_NOISE_RANGE), dispersions]))


def _grid_search(problem: EvidenceProblem) -> EvidencePoint:
    """Return the best point on a grid of dispersions, with the amplitudes roughly fitted at each.

    The evidence has a false optimum where the amplitudes vanish, so the search needs a good start.
    """
    bounds, points = _log_bounds(problem), []
    for log_dispersion in np.unique(np.linspace(bounds[-1, 0], bounds[-1, 1], _GRID_SIZE)):
        point = EvidencePoint(problem, np.append(bounds[:-1].mean(axis=1), log_dispersion))
        for _ in range(_GRID_STEPS):
            steps = np.log(np.maximum(point.energies, 1e-30) / np.maximum(point.resels, 1e-30))
            point = EvidencePoint(
                problem, np.clip(point.log_parameters + np.append(steps, 0), *bounds.T)
            )
        points.append(point)
    return max(points, key=lambda point: point.log_bayes_factor)


def _quasi_newton_search(
    problem: EvidenceProblem, point: EvidencePoint, settings: AscentSettings, changes: list[float]
) -> EvidencePoint:
    """Maximise the evidence from `point` by quasi-Newton steps within bounds, and return the end.

    It appends to `changes` the step that is still due after each iteration, in standard errors.
    """
    bounds, units = _log_bounds(problem), point.standard_errors

    def loss(scaled: Array) -> tuple[float, Array]:
        trial = EvidencePoint(problem, scaled * units)
        return -trial.log_bayes_factor, -trial.gradient * units

    def record(scaled: Array) -> None:
        nonlocal point
        point = EvidencePoint(problem, scaled * units)
        errors = point.standard_errors
        target = np.clip(point.log_parameters + point.gradient * errors**2, *bounds.T)
        changes.append(float(np.abs((target - point.log_parameters) / errors).max()))
        # The parameters are correlated, so the optimum lies further off than each step says.
        if changes[-1] <= settings.tolerance / 10 or len(changes) >= settings.max_iterations:
            raise StopIteration

    start = point.log_parameters / units
    options = {"ftol": 0, "gtol": 0, "maxiter": settings.max_iterations}
    try:
        record(start)
        minimize(
            loss, start, jac=True, bounds=bounds / units[:, None], callback=record, options=options
        )
    except StopIteration:
        pass
    return point

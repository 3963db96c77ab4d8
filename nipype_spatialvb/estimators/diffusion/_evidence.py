"""The marginal likelihood as a sum over a spectrum, and its maximum.

Regressor k has the prior covariance v r_k exp(-tau L), for a noise variance v. With R = diag(r),
the eigenvectors of sqrt(R) X'X sqrt(R) turn the regressors into independent channels.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ...records import Array, Convergence
from .._method import Tell
from .._settings import AscentSettings
from ._spectrum import Spectrum

_SIGNAL_TO_NOISE_RANGE = (1e-6, 1e14)
_GRID_SIZE, _GRID_STEPS = 12, 20
_SHORTEST_TIME = 1e-3
_WORTH_REFINING = 0.5
"""Nats gained per e-fold of tau."""


@dataclass(frozen=True, eq=False)
class Problem:
    spectrum: Spectrum
    """With the powers of X'y."""
    gram: Array
    squares: float
    """y'y, summed over the voxels."""
    n_observations: int


class Trial:
    """The evidence at log r_1, ..., log r_K and log tau, with v at its best."""

    def __init__(self, problem: Problem, logs: Array) -> None:
        spectrum, self.logs = problem.spectrum, logs
        roots, decays = np.exp(logs[:-1] / 2), np.exp(logs[-1]) * spectrum.nodes
        values, vectors = np.linalg.eigh(problem.gram * np.outer(roots, roots))
        self.to_regressors = roots[:, None] * vectors
        self.kernel = np.exp(-decays)
        self.signal_to_noise = np.maximum(values, 0)[:, None] * self.kernel
        passed = 1 / (1 + self.signal_to_noise)
        self.gains = self.kernel * passed
        """From X'y to the mean, and from v to the variance: [channels, nodes]."""

        powers = self.to_regressors.T @ spectrum.powers @ self.to_regressors
        explained = min(np.einsum("jq,qjj->", self.gains, powers) / problem.squares, 1 - 1e-14)
        self.noise = problem.squares * (1 - explained) / problem.n_observations
        complexity = np.log1p(self.signal_to_noise).sum(axis=0) @ spectrum.counts
        self.gain = -(problem.n_observations * np.log1p(-explained) + complexity) / 2
        """Over a model without effects."""

        weighted = powers * self.gains.T[:, :, None] * passed.T[:, None] / self.noise
        energies = np.einsum("qkj,kj->kq", vectors @ weighted, vectors)
        shares = vectors**2 @ (1 - passed)
        self.energies, self.resels = energies.sum(axis=1), shares @ spectrum.counts
        by_node = (energies - shares * spectrum.counts) / 2
        self.gradient = np.append(by_node.sum(axis=1), -by_node.sum(axis=0) @ decays)
        curvatures = np.vstack([shares**2, ((1 - passed) ** 2).sum(axis=0) * decays**2])
        self.standard_errors = (1 + np.abs(curvatures @ spectrum.counts) / 2) ** -0.5


def maximise(
    problem: Problem, settings: AscentSettings, progress: Tell
) -> tuple[Trial, Convergence]:
    changes: list[float] = []
    point = _grid_search(problem)
    while True:
        point = _climb(problem, point, settings, changes)
        progress(f"dispersion {np.exp(point.logs[-1]):.3g} after {len(changes)} iterations")
        is_held = point.logs[-1] > _bounds(problem)[-1, 1] - 1e-6
        if not (is_held and point.gradient[-1] > _WORTH_REFINING and problem.spectrum.refine()):
            return point, Convergence(changes[-1] <= settings.tolerance, tuple(changes))
        point = Trial(problem, point.logs)


def _bounds(problem: Problem) -> Array:
    information = np.where(np.diag(problem.gram) > 0, np.diag(problem.gram), 1)
    times = [_SHORTEST_TIME, max(problem.spectrum.longest_time, _SHORTEST_TIME)]
    return np.log(np.vstack([np.outer(1 / information, _SIGNAL_TO_NOISE_RANGE), times]))


def _grid_search(problem: Problem) -> Trial:
    """The evidence has a false optimum where the amplitudes vanish, so it needs a good start."""
    bounds, points = _bounds(problem), []
    for log_time in np.unique(np.linspace(bounds[-1, 0], bounds[-1, 1], _GRID_SIZE)):
        point = Trial(problem, np.append(bounds[:-1].mean(axis=1), log_time))
        for _ in range(_GRID_STEPS):
            steps = np.log(np.maximum(point.energies, 1e-30) / np.maximum(point.resels, 1e-30))
            point = Trial(problem, np.clip(point.logs + np.append(steps, 0), *bounds.T))
        points.append(point)
    return max(points, key=lambda point: point.gain)


def _climb(problem: Problem, point: Trial, settings: AscentSettings, changes: list[float]) -> Trial:
    """Adds to `changes` the step still due after each iteration, in standard errors."""
    bounds, units = _bounds(problem), point.standard_errors

    def loss(scaled: Array) -> tuple[float, Array]:
        trial = Trial(problem, scaled * units)
        return -trial.gain, -trial.gradient * units

    def record(scaled: Array) -> None:
        nonlocal point
        point = Trial(problem, scaled * units)
        errors = point.standard_errors
        target = np.clip(point.logs + point.gradient * errors**2, *bounds.T)
        changes.append(float(np.abs((target - point.logs) / errors).max()))
        # The parameters are correlated, so the optimum lies further off than each step says.
        if changes[-1] <= settings.tolerance / 10 or len(changes) >= settings.max_iterations:
            raise StopIteration

    start = point.logs / units
    options = {"ftol": 0, "gtol": 0, "maxiter": settings.max_iterations}
    try:
        record(start)
        minimize(
            loss, start, jac=True, bounds=bounds / units[:, None], callback=record, options=options
        )
    except StopIteration:
        pass
    return point

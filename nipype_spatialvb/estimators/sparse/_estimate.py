"""From time series and a design to a Fit. docs/sparse.md describes the methods."""

from dataclasses import asdict

import numpy as np

from ..._errors import listing
from ...design import null_space
from ...packed import diagonal_entries, pack
from ...records import Array, Convergence, Design, Fit
from ...spatial import UNINFORMATIVE_PRECISION, PosteriorSystem, block_product, independent_prior
from .._convergence import warn_unless_converged
from .._method import FitInput
from .._pooled_noise import PooledRun, ar_images, correlation_warnings, pool_run
from .._scans import ScoredScans
from . import SparseSettings
from ._cliques import Cliques

_VAGUE = 1e-8
"""The paper's shape and rate for the noise precision and for the sparsity."""
_STABLE_RATES = {1: 1.0, 2: 8.0, 3: 160.0}
"""b_beta by the mask's dimensions, in units of the least-squares variance."""
_RESIDUAL_REDUCTION = 0.05
_COLLAPSED = 0.01


def estimate_sparse(data: FitInput, settings: SparseSettings) -> Fit:
    design, grid = data.design, data.space.grid(f"The {settings.method} method")
    scans = ScoredScans(design, settings.ar_order)
    runs = [pool_run(part, settings.ar_order) for part in scans.cut(data.series)]
    likelihood = _Likelihood(runs, null_space(design, scans.first))
    mean = likelihood.fit_alone()
    diagonal = diagonal_entries(len(mean))
    variances = likelihood.estimable_variances()
    cliques = Cliques(grid, settings.slicewise, weighted=settings.method == "ssglm")
    if settings.constants == "paper":
        units, rate, softness = np.ones(len(mean)), 1.0, np.array(2 * _VAGUE)
    else:
        units, rate = np.median(variances, axis=1), _STABLE_RATES[cliques.dimensions]
        softness = variances

    changes: list[float] = []
    while len(changes) < settings.max_iterations:
        cliques.update(mean / np.sqrt(units)[:, None], rate)
        precision, linear = likelihood.quadratic()
        if settings.method == "ssglm":
            precision[diagonal] += (1 + 2 * _VAGUE) / (mean**2 + softness)
        system = PosteriorSystem(precision, cliques.operator, 1 / units)
        before, mean = mean, system.solve(linear, mean, _RESIDUAL_REDUCTION).images
        likelihood.update_noise(mean)
        changes.append(float(np.max(np.abs(mean - before) / np.sqrt(system.covariance[diagonal]))))
        data.progress(f"iteration {len(changes)}: change {changes[-1]:.2g}")
        if not changes[-1] > settings.tolerance:
            break
    if not np.isfinite(changes[-1]):
        raise FloatingPointError("The estimate is not finite: the fit broke down.")

    convergence = Convergence(changes[-1] <= settings.tolerance, tuple(changes))
    cautions = _collapse_warnings(mean, variances, design) + correlation_warnings(runs)
    return Fit(
        method=settings.method,
        mean=mean,
        covariance=system.covariance,
        noise_precision=likelihood.noise_precision,
        ar_coefficients=ar_images(runs),
        first_scans=scans.first,
        hyperparameters={"roughness_rate": rate * units},
        convergence=convergence,
        evidence=None,
        maps={"coupling": cliques.beta},
        settings=asdict(settings),
        notes=scans.notes,
        warnings=warn_unless_converged([convergence], settings) + cautions,
        classical_covariance=likelihood.classical_covariance(),
    )


class _Likelihood:
    def __init__(self, runs: list[PooledRun], null: Array) -> None:
        self._runs, self._grams = runs, np.array([pack(run.gram) for run in runs])
        # Keeps the estimate finite where neither the data nor the prior says anything.
        self._null = pack(null.T @ null)[:, None]
        self._floor = UNINFORMATIVE_PRECISION * self._null
        self.noise_precision = np.ones((len(runs), len(runs[0].squares)))

    def quadratic(self) -> tuple[Array, Array]:
        pairs = zip(self.noise_precision, self._runs, strict=True)
        linear = np.asarray(sum(precision * run.cross for precision, run in pairs))
        return self._grams.T @ self.noise_precision + self._floor, linear

    def update_noise(self, effects: Array) -> None:
        """Eq. 8, with half the degrees of freedom where it prints all the scans."""
        for precision, run in zip(self.noise_precision, self._runs, strict=True):
            squares = run.residual_squares(effects)
            floor = _VAGUE * squares.mean()
            precision[:] = (run.degrees_of_freedom + 2 * _VAGUE) / (squares + floor)

    def classical_covariance(self, null_precision: Array | float = 0.0) -> Array:
        precision, linear = self.quadratic()
        precision += null_precision * self._null
        operator = independent_prior(linear.shape[1]).operator
        return PosteriorSystem(precision, operator, np.zeros(len(linear))).covariance

    def estimable_variances(self) -> Array:
        """Of least squares, without the huge ones of a collinear design: they set the priors."""
        precision, linear = self.quadratic()
        diagonal = diagonal_entries(len(linear))
        return self.classical_covariance(precision[diagonal].sum(axis=0))[diagonal]

    def fit_alone(self) -> Array:
        """The least-squares effects, with which the noise precisions start."""
        effects = block_product(self.classical_covariance(), self.quadratic()[1])
        self.update_noise(effects)
        return effects


def _collapse_warnings(mean: Array, variances: Array, design: Design) -> tuple[str, ...]:
    peaks = np.max(np.abs(mean) / np.sqrt(variances), axis=1)
    names = [name for name, peak in zip(design.regressors, peaks, strict=True) if peak < _COLLAPSED]
    if not names:
        return ()
    return (
        f"The map of {listing(names)} has collapsed to zero, which does not show that there is no "
        "effect. With the paper's constants, ssglm does this to weak effects; the default "
        "--constants stable does not.",
    )

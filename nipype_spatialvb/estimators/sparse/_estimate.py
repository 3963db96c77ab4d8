"""Fit SVGLM or SSGLM, from time series and a design. docs/method.md describes the methods.

Equation numbers are those of Oikonomou and Blekas.
"""

from dataclasses import asdict

import numpy as np

from ..._errors import listing
from ...design import null_space
from ...geometry import require_volume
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
_STABLE_RATES = {"svglm": {1: 1.0, 2: 8.0, 3: 160.0}, "ssglm": {1: 1.0, 2: 16.0, 3: 640.0}}
"""The rate b_beta by the mask's dimensions, in units of the least-squares variance. SSGLM can
smooth less, since its sparsity also removes noise."""
_STABLE_SPARSITY = {1: 0.07, 2: 0.015, 3: 0.12}
"""The numerator 1 + 2 c_alpha of eq. 16, by the mask's dimensions. A wide effect survives only
above twice its root, in standard errors of one voxel, so it is about the share of the noise that
the smoothing leaves."""
_RESIDUAL_REDUCTION = 0.05
_ROUGH_TOLERANCE = 0.1
"""The change, in SDs, at which SSGLM's start without sparsity is smooth enough."""
_COLLAPSED = 0.01
"""A map whose peak is below this many standard errors has collapsed to zero."""


def estimate_sparse(data: FitInput, settings: SparseSettings) -> Fit:
    """Find the posterior mode of SVGLM or SSGLM, starting from least squares.

    Each iteration updates the weights between neighbours (eq. 7, or 14 and 15), the sparsity of
    SSGLM (eq. 16), the effects of all voxels together (eq. 6 or 13), and the noise (eq. 8). With
    the stable constants, SSGLM first smooths without its sparsity.
    """
    design, grid = data.design, require_volume(data.space, f"The {settings.method} method")
    scans = ScoredScans(design, settings.ar_order)
    runs = [pool_run(part, settings.ar_order) for part in scans.cut(data.series)]
    n_scans = np.subtract([run.n_scans for run in design.runs], scans.first)
    likelihood = _SparseLikelihood(runs, null_space(design, scans.first), n_scans)
    mean = likelihood.fit_least_squares()
    diagonal = diagonal_entries(len(mean))
    variances = likelihood.estimable_variances()
    is_sparse, as_printed = settings.method == "ssglm", settings.constants == "paper"
    cliques = Cliques(grid, settings.slicewise, is_sparse, as_printed)
    if as_printed:
        units, rate, sparsity = np.ones(len(mean)), 1.0, 1 + 2 * _VAGUE
    else:
        units = np.median(variances, axis=1)
        rate = _STABLE_RATES[settings.method][cliques.dimensions]
        sparsity = _STABLE_SPARSITY[cliques.dimensions]
    sparsity_rate = 2 * _VAGUE * units[:, None]

    changes: list[float] = []
    has_sparsity, longest_start = is_sparse and as_printed, settings.max_iterations // 2
    while len(changes) < settings.max_iterations:
        cliques.update(mean / np.sqrt(units)[:, None], rate)
        precision, linear = likelihood.quadratic(as_printed)
        if has_sparsity:
            precision[diagonal] += sparsity / (mean**2 + sparsity_rate)  # alpha, eq. 16
        precision /= cliques.row_scales
        linear /= cliques.row_scales
        system = PosteriorSystem(precision, cliques.operator, 1 / units)
        before, mean = mean, system.solve(linear, mean, _RESIDUAL_REDUCTION).images
        covariance = np.divide(system.covariance, cliques.row_scales, out=system.covariance)
        likelihood.update_noise(mean)
        changes.append(float(np.max(np.abs(mean - before) / np.sqrt(covariance[diagonal]))))
        data.progress(f"iteration {len(changes)}: change {changes[-1]:.2g}")
        is_smooth = changes[-1] <= max(_ROUGH_TOLERANCE, settings.tolerance)
        if is_sparse and not has_sparsity and (is_smooth or len(changes) >= longest_start):
            # An effect that reaches zero stays there, so sparsity waits for the smoothing.
            mean[mean**2 < 4 * sparsity * variances] = 0
            has_sparsity = True
        elif not changes[-1] > settings.tolerance:
            break
    if not np.isfinite(changes[-1]):
        raise FloatingPointError("The estimate is not finite: the fit broke down.")

    if is_sparse:
        mean[mean**2 < sparsity_rate] = 0  # the prior holds these at zero, but for its tiny rate
    convergence = Convergence(changes[-1] <= settings.tolerance, tuple(changes))
    cautions = _collapse_warnings(mean, variances, design, as_printed) + correlation_warnings(runs)
    recorded: dict[str, object] = {"updates": "as printed"} if as_printed else {}
    recorded |= {"sparsity": round(sparsity, 6)} if is_sparse else {}
    return Fit(
        method=settings.method,
        mean=mean,
        covariance=covariance,
        noise_precision=likelihood.noise_precision,
        ar_coefficients=ar_images(runs),
        first_scans=scans.first,
        hyperparameters={"roughness_rate": rate * units},
        convergence=convergence,
        evidence=None,
        maps={"coupling": cliques.beta},
        settings=asdict(settings) | recorded,
        notes=scans.notes + _zero_notes(mean) * is_sparse,
        warnings=warn_unless_converged([convergence], settings) + cautions,
        classical_covariance=likelihood.classical_covariance(),
    )


class _SparseLikelihood:
    """The likelihood of the effects over all runs, with each run's noise precision at each voxel.

    The rows of `null` span the combinations of the regressors that the data cannot estimate, and
    `n_scans` counts each run's scored scans. `noise_precision` is [runs, voxels].
    """

    def __init__(self, runs: list[PooledRun], null: Array, n_scans: Array) -> None:
        self._runs, self._grams = runs, np.array([pack(run.gram) for run in runs])
        # Keeps the estimate finite where neither the data nor the prior says anything.
        self._null = pack(null.T @ null)[:, None]
        self._floor = UNINFORMATIVE_PRECISION * self._null
        self.noise_precision = np.ones((len(runs), len(runs[0].squares)))
        self._printed_over_mode = (2 * n_scans / [run.degrees_of_freedom for run in runs])[:, None]

    def quadratic(self, as_printed: bool = False) -> tuple[Array, Array]:
        """Return lambda X'X, packed, and lambda X'y, summed over the runs at each voxel.

        If `as_printed`, lambda is that of eq. 8, which has all the scans where the mode has half
        the degrees of freedom.
        """
        weights = self.noise_precision * self._printed_over_mode**as_printed
        pairs = zip(weights, self._runs, strict=True)
        linear = np.asarray(sum(weight * run.cross for weight, run in pairs))
        return self._grams.T @ weights + self._floor, linear

    def update_noise(self, effects: Array) -> None:
        """Set `noise_precision` to its mode, given `effects`, [regressors, voxels] (eq. 8)."""
        for precision, run in zip(self.noise_precision, self._runs, strict=True):
            squares = run.residual_squares(effects)
            floor = _VAGUE * squares.mean()
            precision[:] = (run.degrees_of_freedom + 2 * _VAGUE) / (squares + floor)

    def classical_covariance(self, null_precision: Array | float = 0.0) -> Array:
        """Return the packed covariance of the least-squares effects, under the current noise.

        `null_precision` is added along the combinations that the data cannot estimate.
        """
        precision, linear = self.quadratic()
        precision += null_precision * self._null
        operator = independent_prior(linear.shape[1]).operator
        return PosteriorSystem(precision, operator, np.zeros(len(linear))).covariance

    def estimable_variances(self) -> Array:
        """Return the least-squares variances, [regressors, voxels], of what can be estimated.

        They set the priors' scale, so the huge variances of a collinear design are left out.
        """
        precision, linear = self.quadratic()
        diagonal = diagonal_entries(len(linear))
        return self.classical_covariance(precision[diagonal].sum(axis=0))[diagonal]

    def fit_least_squares(self) -> Array:
        """Return the least-squares effects, and start the noise precisions from them (eq. 3)."""
        effects = block_product(self.classical_covariance(), self.quadratic()[1])
        self.update_noise(effects)
        return effects


def _zero_notes(mean: Array) -> tuple[str, ...]:
    """Return the note that says what share of the effects the sparse prior set to zero."""
    return (
        f"The sparse prior set {100 * np.mean(mean == 0):.0f} % of the effects to zero. A zero "
        "does not show that there is no effect.",
    )


def _collapse_warnings(
    mean: Array, variances: Array, design: Design, as_printed: bool
) -> tuple[str, ...]:
    """Return a warning that names the regressors whose whole map has shrunk to zero, if any."""
    peaks = np.max(np.abs(mean) / np.sqrt(variances), axis=1)
    names = [name for name, peak in zip(design.regressors, peaks, strict=True) if peak < _COLLAPSED]
    if not names:
        return ()
    remedy = (
        " With the paper's constants, ssglm does this to weak effects; the default --constants "
        "stable keeps much weaker ones."
    )
    return (
        f"The map of {listing(names)} has collapsed to zero, which does not show that there is no "
        f"effect.{remedy * as_printed}",
    )

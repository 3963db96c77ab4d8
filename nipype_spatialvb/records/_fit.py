"""What every estimator returns."""

from dataclasses import dataclass, field
from math import hypot
from typing import TYPE_CHECKING, Any

from .._arrays import Array
from ._bold import BoldInfo
from ._design import Design

if TYPE_CHECKING:
    from ..blocks import LargeArray

WHOLE_MASK = "whole-mask"
"""The name of all analysed voxels, among the regions of a comparison."""


@dataclass(frozen=True)
class Convergence:
    converged: bool
    changes: tuple[float, ...]
    """Per iteration, the quantity that was compared with the tolerance."""
    free_energies: tuple[float, ...] = ()


@dataclass(frozen=True)
class Sampling:
    """How a sampler fared. The diagnostics are None where too few sweeps were kept."""

    chains: int
    sweeps: int
    """Per chain, burn-in included."""
    rhat: float | None
    """The split R-hat that 99 % of the effects stay under."""
    ess: float | None
    """The effective sample size that 99 % of the effects reach."""
    median_ess: float | None
    precision_rhat: float | None
    """The largest of the spatial precisions'."""
    lpml: float
    lpml_first_scans: list[int]
    """Per run, the first scan that the LPML scores."""
    trace_step: int
    traces: list[list[list[float]]]
    """Spatial precisions at that step up to the last sweep, [steps][chains][K]."""


@dataclass(frozen=True, eq=False)
class Evidence:
    contributions: Array
    """Each voxel's share of the log evidence, [N]."""
    error_terms: dict[str, float] = field(default_factory=dict)
    """Standard error due to each estimated log-determinant.

    Fits on the same voxels that share a key share that error, so it cancels in a Bayes factor.
    """

    @property
    def total(self) -> float:
        return float(self.contributions.sum())

    @property
    def standard_error(self) -> float:
        return hypot(*self.error_terms.values())


@dataclass(frozen=True, eq=False)
class Unsmoothed:
    """The estimates with no spatial prior, and the residuals that show how they err."""

    basis: Array
    """[K, rank]: the combinations of the regressors that the data can estimate."""
    mean: Array
    """Of those combinations, [rank, N]."""
    covariance: "LargeArray"
    """Packed, in single precision."""
    residuals: tuple["LargeArray", ...]
    """For each run, whitened and rounded to one byte, [scored scans, N]."""
    steps: Array
    """[R, N]: the factors that give the residuals unit variance."""
    typical_ar: Array
    """[R, P]: the median voxel's AR coefficients."""
    typical_precision: Array
    """[R]: the median voxel's noise precision."""


def _no_limits() -> Array:
    import numpy as np  # which --help must not wait for

    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Findings:
    """A contrast's own posterior, and where it is a claim with a known error rate."""

    effect: Array
    """[rows, N]."""
    variance: Array
    score: Array
    """[N]: orders the voxels by the evidence for the claim."""
    found: Array
    """[N] flags."""
    p_value: float
    """Of the test that the claim holds nowhere in the mask."""
    false_limits: Array = field(default_factory=_no_limits)
    """Falling limits on `score`, which may repeat or be infinite.

    With a probability of 1 less the error rate, for every k at once, at most k false voxels have
    ``score > false_limits[k]``.
    """


@dataclass(frozen=True, eq=False)
class Fit:
    """The posterior for K task regressors at N voxels, from R runs with AR(P) noise."""

    method: str
    mean: Array
    """[K, N]."""
    covariance: Array
    """Packed lower triangles, [K (K + 1) / 2, N]."""
    noise_precision: Array
    """Of the innovations, [R, N]."""
    ar_coefficients: Array
    """[R, P, N]."""
    first_scans: tuple[int, ...]
    """Per run, the first scan that the likelihood scores."""
    hyperparameters: dict[str, Array]
    convergence: Convergence
    evidence: Evidence | None
    maps: dict[str, Array] = field(default_factory=dict)
    """Further images that the method gives, [..., N]."""
    settings: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    sampling: Sampling | None = None
    classical_covariance: Array | None = None
    """Packed; that of least squares, for a method that has a t map."""
    unsmoothed: Unsmoothed | None = None
    """None in a fit of format 1, and in one that serves only a comparison."""

    @property
    def noise_maps(self) -> dict[str, Array]:
        """With the runs along the first axis."""
        coefficients = {"ar": self.ar_coefficients} if self.ar_coefficients.size else {}
        return {"noisesd": self.noise_precision**-0.5} | coefficients

    @property
    def n_iterations(self) -> int:
        return self.sampling.sweeps if self.sampling else len(self.convergence.changes)


@dataclass(frozen=True, eq=False)
class StoredFit:
    """A fit with all that contrasts, reports and comparisons need."""

    fit: Fit
    design: Design
    bold: BoldInfo
    package_version: str

    @property
    def seed(self) -> int:
        """The seed that it was fitted with."""
        return int(self.fit.settings.get("seed", 0))

    @property
    def effect_units(self) -> str:
        """We scale only the regressors that we build."""
        return self.bold.data_units + ", per unit of each regressor" * self.design.is_ready_made

    @property
    def notes(self) -> tuple[str, ...]:
        return self.bold.notes + self.design.notes + self.fit.notes

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.bold.warnings + self.design.warnings + self.fit.warnings

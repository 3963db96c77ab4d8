"""Fit a diffusion prior, from time series and a design. docs/method.md describes the method.

Equation numbers are those of Harrison et al. 2008.

The dispersion tau is the diffusion time, which sets the smoothness. An amplitude eta scales one
regressor's prior variance, and its resels are its effective number of parameters.
"""

from dataclasses import asdict, replace
from itertools import compress
from zlib import crc32

import numpy as np

from ..._errors import InputError, each, listing
from ...geometry import Space, require_volume
from ...noise import least_squares_inverse
from ...packed import pack
from ...records import Array, Convergence, Design, Evidence, Fit
from .._convergence import warn_unless_converged
from .._method import FitInput, ProgressCallback, ignore_progress
from .._pooled_noise import PooledRun, ar_images, correlation_warnings, pool_run
from .._scans import ScoredScans
from .._slices import fit_slices
from . import MAX_EIGENMODE_VOXELS, DiffusionSettings
from ._evidence import EvidencePoint, EvidenceProblem, maximise
from ._halves import (
    WeightedSums,
    halves_by_runs,
    halves_within_runs,
    held_out_scores,
    pool_with_first_half,
    select_voxels,
    splits_by_runs,
)
from ._spectrum import ChebyshevSpectrum, EigenmodeSpectrum, Spectrum, UnconnectedSpectrum
from ._weights import weighted_laplacian

_NOTABLE_NOISE_RATIO, _FEWEST_RESELS = 1.5, 0.5


def estimate_diffusion(data: FitInput, settings: DiffusionSettings) -> Fit:
    """Fit the effects under the diffusion prior whose hyperparameters maximise the evidence.

    If the scans can be split in two, the fit also has the map ``heldout``: each voxel's gain in
    log-likelihood when each half is predicted from the other.
    """
    design, space = data.design, data.space
    kernel_voxels = np.array(each(space.voxel_at, settings.kernel_points), int)
    _check_eigenmode_size(space, settings)
    scans = ScoredScans(design, settings.ar_order, settings.conditioned_scans)
    runs, split_runs = [], []
    for part in scans.cut(data.series):
        runs.append(pool_run(part, settings.ar_order))
        if not splits_by_runs(design):
            split_runs.append(pool_with_first_half(part, settings.ar_order))
    impulses = np.equal.outer(kernel_voxels, np.arange(space.n_voxels)).astype(float)

    def fit_slice(voxels: Array) -> Fit:
        slice_runs = select_voxels(runs, voxels), select_voxels(split_runs, voxels)
        return _fit_graph(
            *slice_runs, space.select(voxels), impulses[:, voxels], settings, ignore_progress
        )

    if settings.slicewise:
        fit = fit_slices(fit_slice, space, data.progress)
    else:
        fit = _fit_graph(runs, split_runs, space, impulses, settings, data.progress)
    cautions = (
        correlation_warnings(runs) + _noise_warnings(runs, fit) + _empty_map_warnings(fit, design)
    )
    return replace(
        fit,
        maps={name: image for name, image in fit.maps.items() if name != "heldout" or image.any()},
        first_scans=scans.first,
        settings=asdict(settings) | fit.settings,
        notes=scans.notes,
        warnings=warn_unless_converged([fit.convergence], settings) + cautions,
    )


def _check_eigenmode_size(space: Space, settings: DiffusionSettings) -> None:
    """Raise `InputError` if eigenmodes are asked of a model with too many voxels for them."""
    size = space.n_voxels
    if settings.slicewise:
        size = max(map(len, require_volume(space, "--slicewise").slices().values()))
    if settings.eigenmodes is not None and size > MAX_EIGENMODE_VOXELS:
        raise InputError(
            f"One model has {size} voxels, and eigenmodes are for up to {MAX_EIGENMODE_VOXELS}. "
            "Leave out --eigenmodes, or give --slicewise or a smaller --mask."
        )


def _fit_graph(
    runs: list[PooledRun],
    split_runs: list[PooledRun],
    space: Space,
    impulses: Array,
    settings: DiffusionSettings,
    progress: ProgressCallback,
) -> Fit:
    """Fit one model to the voxels of `space`, with its variances, evidence and held-out score.

    `split_runs` come from `pool_with_first_half`, and are empty if the odd and even runs serve as
    the halves. Each row of `impulses`, [points, voxels], marks a voxel at which to map the prior's
    local kernel.
    """
    weights = np.array([1 / _residual_variances(run).mean() for run in runs])
    maps = {"heldout": np.zeros(space.n_voxels)}
    if split_runs:
        halves = halves_within_runs(split_runs, weights)
    else:
        halves = halves_by_runs(runs, weights)
    if halves:
        progress("scoring each half of the scans by a fit of the other")
        maps["heldout"] = held_out_scores(
            halves, lambda half: _fit_mean(half, space, settings, ignore_progress, rough=True)[0]
        )
    gram, cross, squares, _ = sums = WeightedSums.of(runs, weights)
    if settings.prior == "geodesic":
        maps["leastsquares"] = least_squares_inverse(gram) @ cross
    mean, spectrum, point, convergence = _fit_mean(sums, space, settings, progress)
    freedom = np.array([run.degrees_of_freedom for run in runs])

    progress("working out the variances")
    mixing, complexity = point.to_regressors, np.log1p(point.signal_to_noise).sum(axis=0)
    diagonals, error = spectrum.diagonals(np.vstack([complexity, point.gains]))
    # The floor is for a voxel that no kept eigenmode reaches.
    variances = point.noise * np.maximum(diagonals[1:], 1e-12 * diagonals[1:].max(axis=1)[:, None])
    precisions = weights / point.noise
    constant = freedom @ np.log(2 * np.pi / precisions) + sum(run.log_determinant for run in runs)
    misfit = (squares - np.einsum("kn,kn->n", cross, mean)) / point.noise
    if len(impulses):
        maps["kernel"] = spectrum.apply(np.tile(point.kernel, (len(impulses), 1)), impulses)
    return Fit(
        method="diffusion",
        mean=mean,
        covariance=pack(mixing[:, None] * mixing) @ variances,
        noise_precision=np.outer(precisions, np.ones(space.n_voxels)),
        ar_coefficients=ar_images(runs),
        first_scans=(),
        hyperparameters=_hyperparameters(point, spectrum, precisions),
        convergence=convergence,
        evidence=Evidence(
            -(constant + diagonals[0] + misfit) / 2,
            {f"diffusion-{crc32(point.log_parameters.data):08x}": error / 2} if error else {},
        ),
        maps=maps,
    )


def _fit_mean(
    sums: WeightedSums,
    space: Space,
    settings: DiffusionSettings,
    progress: ProgressCallback,
    rough: bool = False,
) -> tuple[Array, Spectrum, EvidencePoint, Convergence]:
    """Maximise the evidence for `sums`, and compute the posterior mean there (eq. A.8).

    It returns the mean, [regressors, voxels], the graph's spectrum, the optimum and the record of
    the search. `rough` uses fewer probes, for when only the mean is wanted.
    """
    spectrum = _choose_spectrum(sums.gram, sums.cross, space, settings, rough)
    squares, count = max(sums.squares.sum(), 1e-100), sums.degrees_of_freedom * space.n_voxels
    point, convergence = maximise(
        EvidenceProblem(spectrum, sums.gram, squares, count), settings, progress
    )
    mixing = point.to_regressors
    return mixing @ spectrum.apply(point.gains, mixing.T @ sums.cross), spectrum, point, convergence


def _choose_spectrum(
    gram: Array, cross: Array, space: Space, settings: DiffusionSettings, rough: bool
) -> Spectrum:
    """Build the prior's graph, and represent its spectrum in the way that `settings` ask for.

    A geodesic graph is shaped by the least-squares effects of `gram` (X'X) and `cross` (X'y).
    """
    if settings.prior == "shrinkage" or space.n_voxels == 1:
        return UnconnectedSpectrum(cross)
    surface = least_squares_inverse(gram) @ cross if settings.prior == "geodesic" else None
    laplacian = weighted_laplacian(space, surface)
    if laplacian.diagonal().max() < 1e-100:
        return UnconnectedSpectrum(cross)
    if settings.eigenmodes is None:
        return ChebyshevSpectrum(laplacian, cross, space, settings.seed, rough)
    return EigenmodeSpectrum(laplacian, cross, max(round(settings.eigenmodes * space.n_voxels), 1))


def _hyperparameters(
    point: EvidencePoint, spectrum: Spectrum, precisions: Array
) -> dict[str, Array]:
    """Name the noise variances, dispersion tau, amplitudes eta and resels for a `Fit`."""
    return {
        "noise_variance": 1 / precisions,
        "dispersion": np.array(
            np.exp(point.log_parameters[-1]) if spectrum.max_dispersion else 0.0
        ),
        "amplitude": point.noise * np.exp(point.log_parameters[:-1]),
        "resels": point.resels,
    }


def _residual_variances(run: PooledRun) -> Array:
    """Estimate each voxel's noise variance, by least squares on this run alone."""
    inverse = least_squares_inverse(run.gram)
    freedom = run.degrees_of_freedom - round(np.sum(inverse * run.gram))
    if freedom < 1:
        return np.asarray(run.residual_squares(0 * run.cross) / run.degrees_of_freedom)
    return np.asarray(run.residual_squares(inverse @ run.cross) / freedom)


def _noise_warnings(runs: list[PooledRun], fit: Fit) -> tuple[str, ...]:
    """Return a warning if some voxels are much noisier than the model's one noise level."""
    relative = np.mean([_residual_variances(run) for run in runs] * fit.noise_precision, axis=0)
    ratio = np.sqrt(np.percentile(relative, 97.5))
    if ratio < _NOTABLE_NOISE_RATIO:
        return ()
    return (
        f"The model has one noise level, but in 2.5 % of the voxels the noise is over {ratio:.1f} "
        "times as strong, and there the probabilities are too extreme. Try a tighter --mask, or "
        "another --method.",
    )


def _empty_map_warnings(fit: Fit, design: Design) -> tuple[str, ...]:
    """Return a warning that names the regressors whose amplitude is about zero, if any."""
    empty = np.atleast_2d(fit.hyperparameters["resels"]) < _FEWEST_RESELS
    if not empty.any():
        return ()
    names = listing(compress(design.regressors, map(any, empty.T)))
    slices = list(compress(fit.settings.get("slices", []), map(any, empty)))
    where = f" in slices {slices}, counted from 0" if slices else ""
    return (
        f"The evidence puts the amplitude of {names} at about zero{where}. Those maps are empty, "
        "and their tiny variances do not show that there is no effect.",
    )

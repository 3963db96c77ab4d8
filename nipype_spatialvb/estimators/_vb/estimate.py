"""From time series and a design to a Fit."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, replace

import numpy as np

from ..._errors import InputError, listing
from ..._records.arrays import Array
from ..._records.design import Design
from ..._records.fit import Fit
from ..._records.settings import VBSettings
from ...design._rank import nuisance_basis, null_space, scored_scans
from ...noise._statistics import RunStatistics, run_statistics
from ...spatial._graph import lattice_graph
from .._convergence import warn_unless_converged
from .._slices import join_slices
from .iterate import fit_graph

_MAX_TISSUE_CLASSES = 200
_MIN_VOXELS_TO_JUDGE = 200


def estimate_vb(
    series: Iterable[Array],
    design: Design,
    indices: Array,
    settings: VBSettings,
    *,
    tissue_labels: Array | None = None,
    progress: Callable[[str], None] = lambda message: None,
) -> Fit:
    """Fit the GLM with AR noise and spatial priors.

    Parameters
    ----------
    series
        One array [scans, N] per run. Each is read once, so a generator saves memory.
    indices
        Grid position of each voxel, [N, 3].
    tissue_labels
        The class of each voxel, [N], for the tissue-type AR prior.
    """
    fit = fit_series(series, design, indices, settings, tissue_labels, progress)
    return replace(fit, warnings=warn_unless_converged([fit.convergence], settings) + fit.warnings)


def fit_series(
    series: Iterable[Array],
    design: Design,
    indices: Array,
    settings: VBSettings,
    tissue_labels: Array | None,
    progress: Callable[[str], None],
) -> Fit:
    """As `estimate_vb`, but it leaves a lack of convergence to the caller."""
    classes, tissue = _tissue_classes(tissue_labels, settings)
    n_lags = max(settings.ar_order, settings.conditioned_scans)
    first_scans = scored_scans(design, n_lags, settings.ar_order)
    runs = _reduce(series, design, first_scans, settings.ar_order)
    null = null_space(design, first_scans)
    recorded = asdict(settings) | ({"tissue_classes": classes} if classes else {})

    if settings.slicewise:
        recorded["slices"] = np.unique(indices[:, 2]).tolist()
        members = [np.flatnonzero(indices[:, 2] == number) for number in recorded["slices"]]
        fits = []
        for voxels in members:
            part = [run.select(voxels) for run in runs]
            graph = lattice_graph(indices[voxels])
            labels = None if tissue is None else tissue[:, voxels]
            fits.append(fit_graph(part, graph, null, labels, settings, lambda message: None))
            n_iterations = len(fits[-1].convergence.changes)
            progress(f"slice {len(fits)} of {len(members)}: {n_iterations} iterations")
        fit = join_slices(fits, members)
    else:
        fit = fit_graph(runs, lattice_graph(indices), null, tissue, settings, progress)

    notes = tuple(
        f"{run.source}: the likelihood starts at scan {first + 1}, because nuisance regressors "
        "single out scans before it."
        for run, first in zip(design.runs, first_scans, strict=True)
        if first > n_lags
    )
    cautions = _scale_warnings(fit, runs, settings) + _unit_warnings(fit, design, settings)
    return replace(fit, first_scans=first_scans, settings=recorded, notes=notes, warnings=cautions)


def _reduce(
    series: Iterable[Array], design: Design, first_scans: tuple[int, ...], order: int
) -> list[RunStatistics]:
    runs = []
    for values, run, first in zip(series, design.runs, first_scans, strict=True):
        used = slice(first - order, None)
        nuisance = nuisance_basis(run, first, order)
        runs.append(run_statistics(values[used], run.task[used], nuisance, order))
    return runs


def _tissue_classes(labels: Array | None, settings: VBSettings) -> tuple[list[int], Array | None]:
    wanted = settings.ar_prior == "tissue" and settings.ar_order > 0
    if labels is None:
        if wanted:
            raise InputError(
                "The tissue AR prior needs an image of tissue labels. Give --tissue-labels."
            )
        return [], None
    if not wanted:
        raise InputError(
            "Tissue labels serve only the tissue AR prior. Give --ar-prior tissue with an "
            "--ar-order above 0, or leave out --tissue-labels."
        )
    classes = np.unique(labels)
    if len(classes) > _MAX_TISSUE_CLASSES:
        raise InputError(
            f"The tissue labels hold {len(classes)} classes; the limit is {_MAX_TISSUE_CLASSES}. "
            "Give a segmentation with labels 1, 2, ..., not an intensity image."
        )
    return classes.tolist(), labels == classes[:, None]


def _unit_warnings(fit: Fit, design: Design, settings: VBSettings) -> tuple[str, ...]:
    """Effects can be so small, in their regressor's units, that alpha cannot grow to match."""
    n_voxels, found = fit.mean.shape[1], fit.hyperparameters
    if settings.slicewise or n_voxels < _MIN_VOXELS_TO_JUDGE:
        return ()
    ceiling = settings.spatial_hyperprior.scale * found["resels"] / 2
    held = (found["spatial_precision"] > ceiling / 2) & (found["resels"] > n_voxels / 2)
    if not held.any():
        return ()
    names = listing(name for name, is_held in zip(design.regressors, held, strict=True) if is_held)
    return (
        f"The effects of {names} are so small in their units that the hyperprior limits their "
        "smoothing and lowers the evidence. Scale such regressors to a peak of about 1, and the "
        "data to percent.",
    )


def _scale_warnings(fit: Fit, runs: list[RunStatistics], settings: VBSettings) -> tuple[str, ...]:
    """The hyperpriors are vague only for data on about the scale of percent signal change."""
    hyperprior = settings.noise_hyperprior
    ceilings = [hyperprior.scale * (run.degrees_of_freedom / 2 + hyperprior.shape) for run in runs]
    share = np.max(np.median(fit.noise_precision, axis=1) / ceilings)
    if share < 0.1:
        return ()
    return (
        f"The noise is so small that its hyperprior supplies {share:.0%} of its estimated "
        "variance, so the posterior is too wide. Multiply the data by a constant and use "
        "--scaling none, or raise the scale of EstimateVB's noise_hyperprior.",
    )

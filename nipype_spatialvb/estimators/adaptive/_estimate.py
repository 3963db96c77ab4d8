"""From time series and a design to a Fit. docs/adaptive.md derives the method."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, replace

import numpy as np

from ...blocks import map_columns
from ...design import null_space
from ...machine import release_before, two_at_a_time
from ...packed import diagonal_entries, pack, transformation
from ...records import Array, Convergence, Fit, Unsmoothed
from ...spatial import UNINFORMATIVE_PRECISION
from ...spatial.adaptive import AdaptiveEngine, Posterior, Scales
from .._convergence import warn_unless_converged, worst_of
from .._method import FitInput
from . import AdaptiveSettings
from ._unmixing import find_channels, named_effects
from .unsmoothed import Residuals, fit_flat

_KEPT_CORRELATION = 0.7
_COMBINED = (
    "The conditions' estimates are strongly correlated, so combinations of them were smoothed. "
    "Beside a very strong effect, a weak one in another contrast may be a leak."
)


def estimate_adaptive(data: FitInput, settings: AdaptiveSettings) -> Fit:
    """Fit without a spatial prior, and give each channel of the effects to the engine."""
    design, progress = data.design, data.progress
    of_flat = replace(data, progress=lambda text: progress(f"noise model, {text}"))
    flat, unsmoothed = fit_flat(of_flat, settings)
    basis, null = unsmoothed.basis, null_space(design, flat.first_scans)
    residuals = Residuals(unsmoothed, design)

    engine = AdaptiveEngine(Scales(data.space), settings.tolerance, settings.max_iterations)
    channels, n_named = find_channels(flat, named_effects(design, basis, null), engine)
    errors = np.sqrt(transformation(channels)[diagonal_entries(len(channels))] @ flat.covariance)
    flat = replace(flat, covariance=np.empty(0))  # `unsmoothed` has it, where it takes no memory
    rng = np.random.default_rng(settings.seed)

    def planned() -> Iterator[Callable[[], Posterior]]:
        for number, (row, error) in enumerate(zip(channels, errors, strict=True), 1):
            progress(f"image {number} of {len(channels)}")
            yield engine.planned(
                row @ flat.mean, error, residuals.null_maps(row, rng).images, rng, 1
            )

    fits = two_at_a_time(planned())
    if len(fits) > 1:
        _share_places(fits, n_named)

    to_regressors = basis @ np.linalg.inv(channels)
    stages = flat.convergence, worst_of([record for fit in fits for record in fit.records])
    narrowest = np.min([fit.smoothness() for fit in fits], axis=0, keepdims=True)
    mean, weights = to_regressors @ np.array([fit.mean for fit in fits]), _weights(fits)
    variances = np.array([fit.variance for fit in fits])
    del fits
    release_before(8 * unsmoothed.covariance.shape[0] * data.space.n_voxels)
    covariance = _joined_covariance(variances, errors, channels, to_regressors, unsmoothed)
    if not np.isfinite(covariance).all():
        raise FloatingPointError("The posterior is not finite: the fit broke down.")
    if len(null):
        covariance += pack(null.T @ null)[:, None] / UNINFORMATIVE_PRECISION
    convergence = Convergence(
        all(stage.converged for stage in stages), stages[0].changes + stages[1].changes
    )
    of_noise = {name: value for name, value in flat.hyperparameters.items() if name[:3] == "ar_"}
    return replace(
        flat,
        method="adaptive",
        mean=mean,
        covariance=covariance,
        hyperparameters={"channels": to_regressors.T, **weights, **of_noise},
        convergence=convergence,
        maps={"smoothness": engine.lightly_smoothed(narrowest)[0]},
        settings=asdict(settings) | _only(flat.settings, "tissue_classes"),
        notes=flat.notes + (() if n_named or len(channels) == 1 else (_COMBINED,)),
        warnings=warn_unless_converged(stages, settings),
        unsmoothed=unsmoothed,
    )


def _share_places(fits: list[Posterior], n_named: int) -> None:
    """Where one channel has an effect, the others are likelier to have one."""
    sources = two_at_a_time(fit.source for fit in fits)
    two_at_a_time(
        fit.allowance(sources[:number] + sources[number + 1 :], may_leak=number >= n_named)
        for number, fit in enumerate(fits)
    )


def _joined_covariance(
    variances: Array, errors: Array, channels: Array, to_regressors: Array, unsmoothed: Unsmoothed
) -> Array:
    """Errors are correlated as the noise is, but less so the more they consist of shrinkage."""
    there, back = transformation(channels), transformation(to_regressors)
    rows, columns = np.tril_indices(len(channels))

    def join(voxels: slice, flat: Array) -> Array:
        own, error = variances[:, voxels], errors[:, voxels]
        kept = _KEPT_CORRELATION + (1 - _KEPT_CORRELATION) * np.minimum(own / error**2, 1)
        gains = np.sqrt(kept * own) / error
        noise = there @ flat * gains[rows] * gains[columns]
        noise[rows == columns] = own
        return np.asarray(back @ noise)

    return map_columns(join, unsmoothed.covariance, len(back))


def _weights(fits: list[Posterior]) -> dict[str, Array]:
    return {
        "silent_weight": np.array([fit.weights[0] for fit in fits]),
        "echo_weights": np.array([fit.echo_weights for fit in fits]),
    }


def _only(settings: dict[str, object], name: str) -> dict[str, object]:
    return {name: settings[name]} if name in settings else {}

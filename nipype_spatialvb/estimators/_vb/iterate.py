"""Coordinate ascent on the free energy for the voxels of one graph."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from ..._compute.packed import n_entries, pack
from ..._records.arrays import Array
from ..._records.fit import Convergence, Evidence, Fit
from ..._records.settings import VBSettings
from ...noise._likelihood import effect_likelihood
from ...noise._statistics import RunStatistics, least_squares
from ...spatial._graph import Graph
from ...spatial._priors import UNINFORMATIVE_PRECISION, GraphPriors, independent_prior
from .field import Field
from .run_noise import ARGroup, RunNoise


def fit_graph(
    runs: list[RunStatistics],
    graph: Graph,
    null_space: Array,
    tissue: Array | None,
    settings: VBSettings,
    progress: Callable[[str], None],
) -> Fit:
    """`tissue` is [classes, N], true where a voxel belongs to a class."""
    size = null_space.shape[1]
    priors = GraphPriors(graph, settings.seed)
    start = least_squares(runs, size)
    effects = Field(priors.build(settings.prior, start), settings.spatial_hyperprior, start)
    groups = _ar_groups(priors, tissue, settings)
    noises = [RunNoise(run, groups, settings) for run in runs]
    # Keeps the posterior proper where neither the data nor a singular prior says anything.
    ridge = UNINFORMATIVE_PRECISION * pack(null_space.T @ null_space)[:, None]

    covariance = np.zeros((n_entries(size), graph.n_voxels))
    changes: list[float] = []
    free_energies: list[float] = []
    change = np.inf
    while change > settings.tolerance and len(changes) < settings.max_iterations:
        # There is no use in solving for one factor much more exactly than the others are known.
        accuracy = max(min(change, 1.0) / 10, settings.tolerance / 2)
        change = max(noise.update(effects.mean, covariance, accuracy) for noise in noises)
        likelihood = effect_likelihood(
            runs, [noise.moments for noise in noises], [noise.precision for noise in noises], size
        )
        if len(null_space):
            likelihood.precision[:] += ridge
        change = max(change, effects.update(likelihood, accuracy))
        covariance = effects.covariance
        contributions = effects.expected(likelihood) - effects.divergence()
        contributions += sum(noise.free_energy() for noise in noises)
        del likelihood
        if not np.isfinite(contributions).all():
            raise FloatingPointError("The free energy is not finite: the fit broke down.")
        changes.append(change)
        free_energies.append(float(contributions.sum()))
        progress(f"iteration {len(changes)}: change {change:.2g}, F {free_energies[-1]:.1f}")

    return Fit(
        method="vb",
        mean=effects.mean,
        covariance=effects.covariance,
        noise_precision=np.array([noise.precision for noise in noises]),
        ar_coefficients=np.array([noise.ar_mean for noise in noises]),
        first_scans=(settings.ar_order,) * len(runs),
        hyperparameters=_hyperparameters(effects, noises, tissue),
        convergence=Convergence(change <= settings.tolerance, tuple(changes), tuple(free_energies)),
        evidence=Evidence(contributions, _error_terms(effects, noises)),
    )


def _ar_groups(priors: GraphPriors, tissue: Array | None, settings: VBSettings) -> list[ARGroup]:
    if settings.ar_order == 0:
        return []
    if tissue is None:
        return [ARGroup(priors.build(settings.ar_prior))]
    members = [np.flatnonzero(row) for row in tissue if row.any()]
    return [ARGroup(independent_prior(len(voxels), learn_mean=True), voxels) for voxels in members]


def _hyperparameters(
    effects: Field, noises: list[RunNoise], tissue: Array | None
) -> dict[str, Array]:
    found = {"spatial_precision": effects.precision, "resels": effects.resels}
    if not noises[0].fields:
        return found
    precisions = np.array([[field.precision for field in noise.fields] for noise in noises])
    if tissue is None:
        return found | {"ar_precision": precisions[:, 0]}
    centres = np.array([[field.centre for field in noise.fields] for noise in noises])
    for name, values in (("ar_precision", precisions), ("ar_class_mean", centres)):
        found[name] = np.full((len(noises), len(tissue), values.shape[-1]), np.nan)
        found[name][:, tissue.any(axis=1)] = values
    return found


def _error_terms(effects: Field, noises: list[RunNoise]) -> dict[str, float]:
    terms: dict[str, float] = defaultdict(float)
    for field in [effects, *(field for noise in noises for field in noise.fields)]:
        for key, error in field.prior.error_terms.items():
            terms[key] += len(field.mean) * error / 2
    return dict(terms)

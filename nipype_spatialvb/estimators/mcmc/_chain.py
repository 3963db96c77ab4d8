"""Run one Markov chain over all the unknowns of the GLM with AR noise."""

from functools import partial

import numpy as np

from ...compute import fill_normal
from ...machine import in_background
from ...noise import Quadratic, RunConditionals, RunStatistics
from ...options import GammaPrior
from ...packed import n_entries, pack
from ...records import Array
from ...spatial import UNINFORMATIVE_PRECISION
from ._field import SampledField
from ._selected_ar import SelectedAR
from ._smooth_ar import SmoothAR


class Chain:
    """The current draw of one Markov chain, and the Gibbs sweep that renews it.

    It holds the effects, the AR coefficients, each run's nuisance effects, and `noise_precision`,
    [runs, voxels]. The rows of `null_space` span the combinations of the regressors that the data
    cannot estimate.
    """

    def __init__(
        self,
        runs: list[RunStatistics],
        null_space: Array,
        effects: SampledField,
        ar: SmoothAR | SelectedAR,
        noise_precision: Array,
        noise_hyperprior: GammaPrior,
        rng: np.random.Generator,
    ) -> None:
        self.effects, self.ar, self.rng = effects, ar, rng
        self.noise_precision = noise_precision.copy()
        self.runs = [
            RunConditionals(run, noise_hyperprior, *state)
            for run, *state in zip(runs, ar.coefficients, self.noise_precision, strict=True)
        ]
        # Keeps the posterior proper where neither the data nor a singular prior says anything.
        self._floor = UNINFORMATIVE_PRECISION * pack(null_space.T @ null_space)[:, None]
        n_runs, order, n_voxels = ar.coefficients.shape
        self._unused = np.zeros(n_voxels)
        self._likelihood = Quadratic(
            np.empty((len(self._floor), n_voxels)), np.empty_like(effects.images), self._unused
        )
        self._ar_precision = np.empty((n_runs, n_entries(order), n_voxels))
        self._ar_linear = np.empty_like(ar.coefficients)

    def state(self) -> dict[str, Array]:
        """Return by name all that a sweep starts from, apart from `rng`.

        The arrays are not copies, so filling them restores a checkpoint.
        """
        return (
            {"noise_precision": self.noise_precision}
            | {f"nuisance{number}": run.nuisance for number, run in enumerate(self.runs)}
            | {f"effects/{name}": values for name, values in self.effects.state().items()}
            | {f"ar/{name}": values for name, values in self.ar.state().items()}
        )

    def averaged(self) -> dict[str, Array]:
        """Return by name the draws, other than the effects, whose posterior means are reported."""
        return self.ar.averaged() | {
            "spatial_precision": self.effects.precision,
            "noise_precision": self.noise_precision,
            "ar_coefficients": self.ar.coefficients,
        }

    def sweep(self, number: int) -> None:
        """Draw the noise precisions, AR coefficients, nuisance effects and task effects in turn.

        `number` counts the sweeps, so that SVARO can alternate its two updates.
        """
        likelihood, images, rng = self._likelihood, self.effects.images, self.rng
        for run, precision, linear in zip(
            self.runs, self._ar_precision, self._ar_linear, strict=True
        ):
            run.draw_precision(images, Quadratic(precision, linear, self._unused), rng)
        with in_background(partial(self._prepare_effects, rng.integers(2**63))):
            self.ar.draw(self._ar_precision, self._ar_linear, number, rng)
        for run in self.runs:
            run.draw_nuisance(images, likelihood)
        self.effects.draw(likelihood, rng)

    def _prepare_effects(self, seed: np.integer) -> None:
        """Reset the effects' likelihood, and draw the normal numbers for the rest of a sweep.

        It has a generator of its own, since the AR coefficients are being drawn meanwhile.
        """
        rng = np.random.Generator(np.random.SFC64(seed))
        self._likelihood.precision[:], self._likelihood.linear[:] = self._floor, 0
        for run in self.runs:
            fill_normal(run.nuisance, rng)
        self.effects.conditionals.draw_normals(rng)

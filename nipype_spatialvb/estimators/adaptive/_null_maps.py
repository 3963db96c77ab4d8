"""Images of pure noise, made from the data's own residuals.

They have the noise's real correlation in space, at the temporal frequencies that a regressor
responds to. No model of that correlation is needed.
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np
from scipy import fft, linalg, ndimage

from ...design import nuisance_basis
from ...machine import BLOCK, over_voxels
from ...noise import whiten
from ...records import Array, Design, Fit
from ...simd import LANES

_N_MAPS = 3 * LANES
_CHUNK = BLOCK // 4
_MAX_SHIFT = 2
_SHARE_FOR_SHIFTS = 1 / 6
_BANDWIDTH = 0.7
"""SD of the window on a regressor's spectrum, in cosines per root scan."""


class Residuals:
    """The whitened residuals of all runs, with unit variance."""

    def __init__(self, series: list[Array], design: Design, fit: Fit) -> None:
        """Empties `series` as it goes, to save memory."""
        self._runs, self._nuisance, tasks = [], [], []
        order = fit.ar_coefficients.shape[1]
        for number, (run, first) in enumerate(zip(design.runs, fit.first_scans, strict=True)):
            task, nuisance = run.task[first - order :], nuisance_basis(run, first, order)
            ar, precision = fit.ar_coefficients[number], fit.noise_precision[number]
            values = series.pop(0)[first - order :]
            self._runs.append(_innovations(values, task, nuisance, fit.mean, ar, precision))
            typical = np.median(ar, axis=1)
            basis, task = np.linalg.qr(whiten(nuisance, typical))[0], whiten(task, typical)
            tasks.append((task - basis @ (basis.T @ task)) * np.sqrt(np.median(precision)))
            self._nuisance.append(basis)
        self._edges = np.cumsum([len(run) for run in self._runs])[:-1]
        self._task = np.vstack(tasks)
        self._estimators = np.linalg.pinv(self._task)
        self._task_basis = linalg.orth(np.hstack([self._task, *self._shifted_tasks(tasks)]))

    def _shifted_tasks(self, tasks: list[Array]) -> Iterator[Array]:
        """A response that is early, late or wide repeats with the task, and is no noise."""
        spare = len(self._task) - sum(basis.shape[1] for basis in self._nuisance)
        reach = min(_MAX_SHIFT, int(_SHARE_FOR_SHIFTS * spare / (2 * self._task.shape[1])))
        for shift in (*range(-reach, 0), *range(1, reach + 1)):
            yield self._without_nuisance([np.roll(task, shift, axis=0) for task in tasks])

    def _without_nuisance(self, parts: list[Array]) -> Array:
        pairs = zip(parts, self._nuisance, strict=True)
        return np.vstack([part - basis @ (basis.T @ part) for part, basis in pairs])

    def null_maps(self, contrast: Array, rng: np.random.Generator) -> Array:
        """[maps, N], correlated as the error of `contrast` is. Their squares add up to about 1."""
        patterns = np.split(self._patterns(contrast, rng).astype(np.float32), self._edges)
        maps = np.empty((_N_MAPS, self._runs[0].shape[1]), np.float32)

        def project(start: int, stop: int) -> None:
            for first in range(start, stop, _CHUNK):
                voxels, pairs = slice(first, first + _CHUNK), zip(patterns, self._runs, strict=True)
                maps[:, voxels] = reduce(np.add, (own.T @ run[:, voxels] for own, run in pairs))

        over_voxels(project, maps.shape[1])
        return maps

    def _patterns(self, contrast: Array, rng: np.random.Generator) -> Array:
        """Time courses [scans, maps] outside the design, with the estimator's spectrum."""
        estimator = contrast @ self._estimators
        spectra = [fft.dct(part, norm="ortho") ** 2 for part in np.split(estimator, self._edges)]
        power = np.concatenate(
            [ndimage.gaussian_filter1d(part, _BANDWIDTH * len(part) ** 0.5) for part in spectra]
        )
        # Dealing the cosines out by strength gives the maps about equal shares.
        cosines = np.zeros((len(power), _N_MAPS))
        order = np.argsort(-power, kind="stable")
        signs = rng.choice([-1, 1], len(power))
        cosines[order, np.arange(len(power)) % _N_MAPS] = signs * np.sqrt(power[order])
        parts = [fft.idct(part, norm="ortho", axis=0) for part in np.split(cosines, self._edges)]
        patterns = self._without_nuisance(parts)
        patterns -= self._task_basis @ (self._task_basis.T @ patterns)
        return np.asarray(patterns / np.linalg.norm(patterns))


def _innovations(
    series: Array, task: Array, nuisance: Array, effects: Array, ar: Array, precision: Array
) -> Array:
    out = np.empty((len(series) - len(ar), series.shape[1]), np.float32)

    def fill(start: int, stop: int) -> None:
        for first in range(start, stop, _CHUNK):
            voxels = slice(first, first + _CHUNK)
            errors = series[:, voxels] - task @ effects[:, voxels]
            errors -= nuisance @ (nuisance.T @ errors)
            out[:, voxels] = whiten(errors, ar[:, voxels]) * np.sqrt(precision[voxels])

    over_voxels(fill, out.shape[1])
    return out

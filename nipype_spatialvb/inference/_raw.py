"""A fit's unsmoothed estimates, as the contrasts of the design's own regressors."""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from ..blocks import column_blocks, map_columns
from ..machine import BLOCK
from ..packed import diagonal_entries, transformation, unpack
from ..records import Array, Design, Fit, Unsmoothed

if TYPE_CHECKING:
    from ..estimators.adaptive.unsmoothed import Residuals
    from ..spatial.adaptive import NullImages


class RawMaps(NamedTuple):
    effect: Array
    """[rows, N]."""
    variance: Array


class Estimates(Protocol):
    """Unbiased maps of a contrast's rows, and images of their errors."""

    def maps(self, weights: Array) -> RawMaps: ...

    def null_images(self, row: Array, rng: np.random.Generator) -> "NullImages": ...


def decorrelated_rows(weights: Array, noise: Array) -> Array:
    """Rows that test the same, and whose errors are uncorrelated if `noise` is that of these."""
    sd = np.sqrt(np.diag(noise))
    values, vectors = np.linalg.eigh(noise / np.outer(sd, sd))
    return np.asarray(vectors / np.sqrt(values) @ vectors.T @ (weights / sd[:, None]))


class RawEstimates:
    def __init__(self, unsmoothed: Unsmoothed, design: Design) -> None:
        self._fit, self._design = unsmoothed, design

    def maps(self, weights: Array) -> RawMaps:
        rows = weights @ self._fit.basis
        sums = np.vstack([transformation(row[None]) for row in rows])
        variances = map_columns(lambda _, own: sums @ own, self._fit.covariance, len(rows))
        return RawMaps(rows @ self._fit.mean, variances)

    def null_images(self, row: Array, rng: np.random.Generator) -> "NullImages":
        return self._residuals.null_maps(row @ self._fit.basis, rng)

    def relabelled_images(self, row: Array, rng: np.random.Generator) -> "NullImages | None":
        return self._residuals.relabelled_maps(row @ self._fit.basis, rng)

    @property
    def n_scans(self) -> int:
        """The scored scans of all runs."""
        return sum(map(len, self._fit.residuals))

    def decorrelated(self, weights: Array) -> Array:
        """For the errors of a typical voxel."""
        diagonal, rows = diagonal_entries(len(self._fit.mean)), weights @ self._fit.basis
        blocks = column_blocks(self._fit.covariance, 4 * BLOCK)
        typical = np.sum([own @ (1 / own[diagonal].mean(axis=0)) for _, own in blocks], 0, float)
        noise = rows @ unpack(typical) @ rows.T
        return decorrelated_rows(weights, noise)

    @cached_property
    def _residuals(self) -> "Residuals":
        from ..estimators.adaptive.unsmoothed import Residuals  # slow to import

        return Residuals(self._fit, self._design)


def other_effects(fit: Fit, raw: RawEstimates, weights: Array) -> list[Array]:
    """If `weights` is one channel of an adaptive fit: the others' means, in standard errors."""
    channels = fit.hyperparameters["channels"]
    shares = np.abs(channels @ weights.T).max(axis=1)
    is_other = shares <= 1e-6 * shares.max()
    if len(weights) > 1 or np.count_nonzero(~is_other) > 1:
        return []
    rows = np.linalg.pinv(channels).T[is_other]
    return [row @ fit.mean / np.median(raw.maps(row[None]).variance) ** 0.5 for row in rows]

"""A subject's unsmoothed ("raw") estimates of any contrast, and null images of their noise."""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from ..blocks import column_blocks, map_columns
from ..machine import BLOCK
from ..packed import diagonal_entries, transformation, unpack
from ..records import Array, Design, Fit, Unsmoothed

if TYPE_CHECKING:
    from ..estimators.adaptive.unsmoothed import NullImageMaker
    from ..spatial.adaptive import NullImages


class RawMaps(NamedTuple):
    """The estimates of a contrast's rows with no spatial prior, and their variances.

    Both are [rows, N].
    """

    effect: Array
    variance: Array


class Estimates(Protocol):
    """A supplier of unbiased contrast maps and of null images, for a subject or a group."""

    def maps(self, weights: Array) -> RawMaps:
        """Return the unsmoothed estimates and variances of the rows of `weights`, [rows, K]."""

    def null_images(self, row: Array, rng: np.random.Generator) -> "NullImages":
        """Return images of pure noise that resemble the error in the estimate of `row`, [K]."""


def decorrelated_rows(weights: Array, noise: Array) -> Array:
    """Return rows that span the same space as `weights`, and whose errors are uncorrelated.

    `weights` and the result are [rows, K]. `noise` is the covariance of the errors of `weights`,
    [rows, rows], up to a factor.
    """
    sd = np.sqrt(np.diag(noise))
    values, vectors = np.linalg.eigh(noise / np.outer(sd, sd))
    return np.asarray(vectors / np.sqrt(values) @ vectors.T @ (weights / sd[:, None]))


class RawEstimates:
    """The `Estimates` of one subject, from the unsmoothed part of a fit and its design.

    Contrasts are given as weights on the design's K task regressors.
    """

    def __init__(self, unsmoothed: Unsmoothed, design: Design) -> None:
        self._fit, self._design = unsmoothed, design

    def maps(self, weights: Array) -> RawMaps:
        """Return the unsmoothed estimates and variances of the rows of `weights`, [rows, K]."""
        rows = weights @ self._fit.basis
        sums = np.vstack([transformation(row[None]) for row in rows])
        variances = map_columns(lambda _, packed: sums @ packed, self._fit.covariance, len(rows))
        return RawMaps(rows @ self._fit.mean, variances)

    def null_images(self, row: Array, rng: np.random.Generator) -> "NullImages":
        """Return null images for `row`, [K]: projections of the residuals that hold no effect."""
        return self._residuals.null_maps(row @ self._fit.basis, rng)

    def relabelled_images(self, row: Array, rng: np.random.Generator) -> "NullImages | None":
        """Return null images for `row` in which each block or few events has a random sign.

        They hold the variation from trial to trial. The result is None if the trials are too few.
        """
        return self._residuals.relabelled_maps(row @ self._fit.basis, rng)

    @property
    def n_scans(self) -> int:
        """The number of scored scans in all runs together."""
        return sum(map(len, self._fit.residuals))

    def decorrelated(self, weights: Array) -> Array:
        """Return rows that test what `weights` do, with uncorrelated errors at a typical voxel."""
        diagonal, rows = diagonal_entries(len(self._fit.mean)), weights @ self._fit.basis
        blocks = column_blocks(self._fit.covariance, 4 * BLOCK)
        typical = np.sum(
            [block @ (1 / block[diagonal].mean(axis=0)) for _, block in blocks], 0, float
        )
        noise = rows @ unpack(typical) @ rows.T
        return decorrelated_rows(weights, noise)

    @cached_property
    def _residuals(self) -> "NullImageMaker":
        """The maker of null images, which is built on first use."""
        from ..estimators.adaptive.unsmoothed import NullImageMaker  # slow to import

        return NullImageMaker(self._fit, self._design)


def other_effects(fit: Fit, raw: RawEstimates, weights: Array) -> list[Array]:
    """Return the posterior means of an adaptive fit's other channels, if `weights` tests one.

    A channel is a combination of the regressors that the fit shrinks as one image. Each map is [N],
    in units of its median raw standard error. `Finder.find` takes them as hints of where the
    contrast has an effect. The list is empty if `weights` has several rows or mixes channels.
    """
    channels = fit.hyperparameters["channels"]
    shares = np.abs(channels @ weights.T).max(axis=1)
    is_other = shares <= 1e-6 * shares.max()
    if len(weights) > 1 or np.count_nonzero(~is_other) > 1:
        return []
    rows = np.linalg.pinv(channels).T[is_other]
    return [row @ fit.mean / np.median(raw.maps(row[None]).variance) ** 0.5 for row in rows]

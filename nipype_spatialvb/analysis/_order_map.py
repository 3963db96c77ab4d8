"""Each voxel's AR order by AIC, as in figure 1 of Teng, Nathoo and Johnson."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import counted, joined, plural
from ..design import nuisance_basis
from ..estimators.vb import OrderMapOptions
from ..records import Array, Design, Prepared
from ._estimate import check_match

_SCANS_PER_LAG, _WHITE_VOXELS, _CHUNK = 4, 2000, 512


@dataclass(frozen=True, eq=False)
class OrderMap:
    """The AR order that AIC chooses at each voxel, beside what it chooses in white noise."""

    values: Array
    """Each voxel's order, [N]."""
    white_shares: Array
    """How often each order from 0 up is chosen in white noise, under the same design."""
    noun: str
    """What the space calls a voxel, such as ``vertex``."""
    is_cut_short: bool
    """Whether the scans allowed fewer lags than were asked for."""

    @property
    def highest(self) -> int:
        """The highest order that was tried."""
        return len(self.white_shares) - 1

    @property
    def shares(self) -> Array:
        """The share of the voxels that has each order, from 0 to `highest`."""
        return _shares(self.values, self.highest)

    @property
    def headline(self) -> str:
        """Two sentences on how many voxels have orders above 0 and 3, and how many by chance."""
        observed, white = (
            [f"{100 * each[order + 1 :].sum():.0f} %" for order in (0, 3) if order < self.highest]
            for each in (self.shares, self.white_shares)
        )
        limit = ", the most that the scans allow" * self.is_cut_short
        high = "".join(f", and {share} above 3" for share in observed[1:])
        return (
            f"By AIC, with up to {counted(self.highest, 'lag')}{limit}, {observed[0]} of "
            f"{plural(self.noun)} have an order above 0{high}. White noise would give "
            f"{joined(white)}."
        )

    def summary(self) -> dict[str, Any]:
        """Return the shares of the orders and the headline, for a JSON summary."""
        return {
            "highest": self.highest,
            "shares": self.shares.tolist(),
            "white_noise_shares": self.white_shares.tolist(),
            "headline": self.headline,
        }


def map_orders(prepared: Prepared, design: Design, options: OrderMapOptions) -> OrderMap:
    """Choose each voxel's AR order by AIC, from its least-squares residuals.

    Removing the design correlates the residuals, so white noise is put through the same steps. The
    highest order tried is that of `options`, unless the shortest run has too few scans for it.
    """
    options.check()
    check_match(prepared.bold, design)
    bases = [nuisance_basis(run, 0) for run in design.runs]
    spare = min(len(basis) - basis.shape[1] for basis in bases)
    highest = max(min(options.aic_max_order, spare // _SCANS_PER_LAG), 1)
    tasks = [run.task - z @ (z.T @ run.task) for run, z in zip(design.runs, bases, strict=True)]
    values = _best_orders(prepared.series, tasks, bases, highest)
    rng = np.random.default_rng(0)
    white = [rng.standard_normal((len(task), _WHITE_VOXELS), np.float32) for task in tasks]
    white_shares = _shares(_best_orders(white, tasks, bases, highest), highest)
    return OrderMap(values, white_shares, prepared.bold.space.noun, highest < options.aic_max_order)


def _best_orders(
    series: Sequence[Any], tasks: list[Array], bases: list[Array], highest: int
) -> Array:
    """Return the AR order, up to `highest`, whose AIC summed over the runs is lowest, [N].

    Each run has its `series` [scans, N], an orthonormal basis of its nuisance regressors in
    `bases`, and its task regressors less their nuisance part in `tasks`. The runs share their task
    effects and their order, but not their AR coefficients.
    """
    from ..noise import aic_by_order, lagged_products, least_squares_inverse  # slow to import

    def cleaned() -> Iterator[tuple[Array, slice, Array]]:
        for values, task, basis in zip(series, tasks, bases, strict=True):
            for first in range(0, values.shape[1], _CHUNK):
                voxels = slice(first, first + _CHUNK)
                chunk = np.asarray(values[:, voxels], float)
                yield task, voxels, chunk - basis @ (basis.T @ chunk)

    n_voxels = series[0].shape[1]
    cross = np.zeros((tasks[0].shape[1], n_voxels))
    for task, voxels, chunk in cleaned():
        cross[:, voxels] += task.T @ chunk
    gram = np.sum([task.T @ task for task in tasks], axis=0)
    effects = least_squares_inverse(gram, negligible=1e-10) @ cross
    criterion = np.zeros((highest + 1, n_voxels))
    for task, voxels, chunk in cleaned():
        products = lagged_products(chunk - task @ effects[:, voxels], highest)
        criterion[:, voxels] += aic_by_order(products, len(task) - highest)
    return np.asarray(criterion.argmin(axis=0).astype(float))


def _shares(orders: Array, highest: int) -> Array:
    """Return the share of `orders` that equals each order from 0 to `highest`."""
    return np.bincount(orders.astype(int), minlength=highest + 1) / len(orders)

"""Akaike's information criterion for the order of an AR process."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..records import Array


def lagged_products(residuals: Array, highest: int) -> Array:
    """Sum the products of `residuals`, [scans, N], at each two lags from 0 to `highest`.

    The result is [N, highest + 1, highest + 1]. The sums leave out the first `highest` scans, so
    that every order is scored on the same ones.
    """
    rows = np.ascontiguousarray(residuals.T)
    delayed = sliding_window_view(rows, len(residuals) - highest, axis=1)[:, ::-1]
    return np.asarray(np.einsum("nit,njt->nij", delayed, delayed))


def aic_by_order(products: Array, n_scans: int) -> Array:
    """Return the criterion of each order from 0, [orders, N], up to a constant. Lower is better.

    `products`, [N, orders, orders], is as `lagged_products` gives it, over `n_scans` scored scans.
    """
    lags = np.arange(products.shape[-1])
    lag_zero_last = np.roll(lags, -1)
    matrices = products[:, lag_zero_last][:, :, lag_zero_last]
    # The ridge lets a voxel without noise through.
    ridge = 1e-10 * np.abs(matrices[:, :1, :1]).max() + 1e-100
    # The factor's last row holds what each further lag explains.
    row = np.linalg.cholesky(matrices + ridge * np.eye(len(lags)))[:, -1].T
    unexplained = np.cumsum(row[::-1] ** 2, axis=0)[::-1]
    return np.asarray(n_scans * np.log(unexplained) + 2 * lags[:, None])

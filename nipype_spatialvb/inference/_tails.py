"""Tail probabilities of t and F as logarithms, which stay accurate where a p-value underflows."""

import numpy as np
from scipy.special import betaln, fdtrc, ndtri_exp

from ..records import Array

_SMALLEST_DIRECT_P = 1e-200
_FRACTION_TERMS = 24
"""Pairs of terms of the continued fraction. So far into the tail it converges within ten."""


def log_f_tail(f: Array, n_rows: int, freedom: Array | float) -> Array:
    """Return the log of P(F > `f`), with `n_rows` and `freedom` degrees of freedom."""
    f, freedom = np.broadcast_arrays(np.asarray(f, float), freedom)
    p_values = fdtrc(n_rows, freedom, f)
    logs = np.log(np.maximum(p_values, _SMALLEST_DIRECT_P))
    if (is_far := p_values < _SMALLEST_DIRECT_P).any():
        x = freedom[is_far] / (freedom[is_far] + n_rows * f[is_far])
        logs[is_far] = _log_incomplete_beta(freedom[is_far] / 2, n_rows / 2, x)
    return np.asarray(logs)


def z_of_t(t: Array, freedom: Array | float) -> Array:
    """Return the standard normal values that have the same tail probabilities and signs as `t`."""
    return np.asarray(np.copysign(ndtri_exp(log_f_tail(t**2, 1, freedom) - np.log(2)), t))


def z_of_f(f: Array, n_rows: int, freedom: Array | float) -> Array:
    """Return the standard normal values that have the same upper tail probabilities as `f`.

    A p-value that rounds to 1 gives about -8, so that the result is always finite.
    """
    return np.asarray(-ndtri_exp(np.minimum(log_f_tail(f, n_rows, freedom), -np.finfo(float).eps)))


def _log_incomplete_beta(a: Array, b: float, x: Array) -> Array:
    """Return the log of the regularised incomplete beta function I_x(a, b).

    It uses the continued fraction, and is meant for x far below the mean.
    """
    fraction = np.ones_like(x)
    for m in range(_FRACTION_TERMS, 0, -1):
        even = m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m))
        odd = -(a + m - 1) * (a + b + m - 1) * x / ((a + 2 * m - 2) * (a + 2 * m - 1))
        fraction = 1 + odd / (1 + even / fraction)
    return np.asarray(a * np.log(x) + b * np.log1p(-x) - betaln(a, b) - np.log(a * fraction))

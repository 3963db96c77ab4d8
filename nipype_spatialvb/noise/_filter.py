"""The AR filter, applied to time series."""

from .._records.arrays import Array


def whiten(values: Array, coefficients: Array) -> Array:
    """[scans, columns] to [scans - P, columns], for coefficients [P] or [P, columns]."""
    order = len(coefficients)
    out = values[order:].copy()
    for lag, coefficient in enumerate(coefficients, 1):
        out -= coefficient * values[order - lag : -lag]
    return out

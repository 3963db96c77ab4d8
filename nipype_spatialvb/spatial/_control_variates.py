"""A mean over random probes, made more precise by quantities whose own means are known."""

import numpy as np

from ..records import Array


class ControlVariates:
    """Estimates a mean over probes as the intercept of a regression on control variates.

    `controls` is [quantities, probes], and each quantity has an expectation of zero.
    """

    def __init__(self, controls: Array) -> None:
        self._regressors = np.column_stack([np.ones(controls.shape[1]), controls.T])
        self._solver = np.linalg.pinv(self._regressors)

    def mean(self, samples: Array) -> float:
        """Estimate the expectation of `samples`, [probes]."""
        return float(self._solver[0] @ samples)

    def standard_error(self, samples: Array) -> float:
        """Return the standard error of `mean` for these `samples`, [probes]."""
        residuals = samples - self._regressors @ (self._solver @ samples)
        variance = residuals @ residuals / (len(samples) - len(self._solver))
        return float(np.sqrt(variance * self._solver[0] @ self._solver[0]))

"""Keep running sums of a chain's draws, whose size does not depend on the number of sweeps."""

from collections.abc import Sequence

import numpy as np

from ...compute import entry, kernel
from ...records import Array
from ._chain import Chain
from ._mixing import BatchSums


class ChainSums:
    """The running sums of one chain's `n_draws` draws, for posterior moments and diagnostics.

    The effects are summed as departures from `origin`, [regressors, voxels], which is the same for
    all chains. `effects` and `log_precisions` are the batch sums from which mixing is judged.
    """

    def __init__(self, chain: Chain, origin: Array, n_draws: int) -> None:
        self._chain, self._origin, self._n_draws = chain, origin, n_draws
        self._sums = {name: np.zeros(draw.shape) for name, draw in chain.averaged().items()}
        self._sums["mean"] = np.zeros(origin.shape)
        self._sums["covariance"] = np.zeros(chain.effects.conditionals.covariance.shape)
        self.effects = BatchSums(origin, n_draws)
        self.log_precisions = BatchSums(np.zeros(len(origin)), n_draws)

    def state(self) -> dict[str, Array]:
        """Return by name the arrays that a checkpoint saves and fills. They are not copies."""
        return (
            self._sums
            | {f"effects/{name}": values for name, values in self.effects.state().items()}
            | {f"precisions/{name}": values for name, values in self.log_precisions.state().items()}
        )

    def add(self, number: int) -> None:
        """Add the chain's current draw. `number` counts the draws after the burn-in, from 0."""
        field, sums = self._chain.effects, self._sums
        for name, draw in self._chain.averaged().items():
            sums[name] += draw
        # The conditionals' moments have the same expectation as the draws', and less noise.
        given = field.conditionals
        _add_moments(given.mean - self._origin, given.covariance, sums["mean"], sums["covariance"])
        self.effects.add(number, field.images)
        self.log_precisions.add(number, np.log(field.precision))

    @staticmethod
    def pooled(chain_sums: Sequence["ChainSums"]) -> dict[str, Array]:
        """Return the posterior means over all chains, by name.

        The effects have a ``mean`` and a packed ``covariance``.
        """
        first = chain_sums[0]
        means = {
            name: np.sum([sums._sums[name] for sums in chain_sums], axis=0)
            / (len(chain_sums) * first._n_draws)
            for name in first._sums
        }
        rows, columns = np.tril_indices(len(first._origin))
        means["covariance"] -= means["mean"][rows] * means["mean"][columns]
        means["mean"] += first._origin
        return means

    @staticmethod
    def inclusion_gap(chain_sums: Sequence["ChainSums"]) -> float:
        """Return how far the chains differ on the share of voxels that have a lag, at worst.

        It is 0 for a model that does not select lags.
        """
        if "inclusion" not in chain_sums[0]._sums:
            return 0.0
        shares = [sums._sums["inclusion"].mean(axis=1) / sums._n_draws for sums in chain_sums]
        return float(np.ptp(shares, axis=0).max())


@kernel
def _add_moments(mean: Array, covariance: Array, first: Array, second: Array) -> None:
    """Add each voxel's `mean` to `first`, and its packed second moment about 0 to `second`."""
    for i in range(len(mean)):
        for n in range(mean.shape[1]):
            first[i, n] += mean[i, n]
        for j in range(i + 1):
            total, spread = second[entry(i, j)], covariance[entry(i, j)]
            for n in range(mean.shape[1]):
                total[n] += spread[n] + mean[i, n] * mean[j, n]

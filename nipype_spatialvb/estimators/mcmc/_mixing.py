"""Compute the split R-hat and the effective sample size of chains, from running sums."""

from collections.abc import Sequence

import numpy as np

from ...records import Array

_BATCHES_PER_HALF, _MIN_BATCH = 10, 5


class BatchSums:
    """Running sums of one chain's draws, in two halves of equally many batches.

    Draws that are left over after the last whole batch are ignored.
    """

    def __init__(self, origin: Array, n_draws: int) -> None:
        """Plan for `n_draws` draws. `origin`, the same for all chains, keeps the squares small."""
        self.n_batches = int(np.clip(n_draws // 2 // _MIN_BATCH, 1, _BATCHES_PER_HALF))
        self.length = n_draws // 2 // self.n_batches
        self._origin = origin
        self.sums, self.squares = np.zeros((2, 2, *origin.shape))
        self.batch, self.batch_squares = np.zeros((2, *origin.shape))

    def state(self) -> dict[str, Array]:
        """Return by name the arrays that a checkpoint saves and fills. They are not copies."""
        return {name: getattr(self, name) for name in ("sums", "squares", "batch", "batch_squares")}

    def add(self, number: int, draw: Array) -> None:
        """Add a `draw` to the sums. `number` counts the draws from 0."""
        if number >= 2 * self.n_batches * self.length:
            return
        half, departure = number // (self.n_batches * self.length), draw - self._origin
        self.batch += departure
        self.squares[half] += np.square(departure, out=departure)
        if (number + 1) % self.length == 0:
            self.sums[half] += self.batch
            self.batch_squares += self.batch**2
            self.batch[:] = 0


def diagnose(chains: Sequence[BatchSums]) -> tuple[Array, Array] | None:
    """Return the split R-hat and the effective sample size, by batch means, of each quantity.

    Both have the shape of a draw. The result is None if there are too few draws.
    """
    length, per_half = chains[0].length, chains[0].n_batches * chains[0].length
    if length < 2:
        return None
    means = np.concatenate([chain.sums for chain in chains]) / per_half
    squares = sum(chain.squares.sum(axis=0) for chain in chains) / (len(means) * per_half)
    within = (squares - (means**2).mean(axis=0)) * per_half / (per_half - 1)
    rhat = np.sqrt((per_half - 1) / per_half + means.var(axis=0, ddof=1) / within)

    # Batch means vary about the mean of all chains, so chains that disagree count as few draws.
    count = len(means) * chains[0].n_batches
    batch_squares = sum(chain.batch_squares for chain in chains) / (count * length**2)
    between = (batch_squares - means.mean(axis=0) ** 2) * count / (count - 1)
    return rhat, count * (squares - batch_squares) * length / (length - 1) / between

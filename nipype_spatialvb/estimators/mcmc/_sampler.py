"""Run the chains in step, with progress and checkpoints."""

import json
import time

import numpy as np

from ...machine import side_by_side
from ...records import Array
from .._method import Checkpoints, ProgressCallback
from ._chain import Chain
from ._chain_sums import ChainSums
from ._lpml import RunOrdinates

_MIN_THINNING, _LPML_DRAWS = 10, 200
_TRACE_POINTS = 200
_SECONDS_BETWEEN_MESSAGES = 10.0


class Sampler:
    """The driver of all chains, which sweeps them in step and accumulates their draws.

    The first half of the `n_sweeps` is burn-in.

    Attributes
    ----------
    chain_sums
        The running sums of each chain's draws after the burn-in.
    traces
        The effects' spatial precisions at every `trace_step` sweeps, [steps, chains, regressors].
    """

    def __init__(self, chains: list[Chain], ordinates: list[RunOrdinates], n_sweeps: int) -> None:
        self._chains, self._ordinates, self._n_sweeps = chains, ordinates, n_sweeps
        self._burn_in = n_sweeps // 2
        self._n_kept = n_sweeps - self._burn_in
        self._thinning = max(_MIN_THINNING, self._n_kept // _LPML_DRAWS)
        origin = chains[0].effects.images.copy()
        self.chain_sums = [ChainSums(chain, origin, self._n_kept) for chain in chains]
        self.trace_step = -(-n_sweeps // _TRACE_POINTS)
        self.traces = np.zeros((-(-n_sweeps // self.trace_step), len(chains), len(origin)))
        self._done = 0

    def run(self, progress: ProgressCallback, checkpoints: Checkpoints | None) -> None:
        """Make all the sweeps, resuming from a checkpoint if there is one, and saving new ones."""
        if checkpoints and checkpoints.restore(state := self._state()):
            self._done = int(state["done"])
            for chain, text in zip(self._chains, state["generators"], strict=True):
                chain.rng.bit_generator.state = json.loads(text)
            progress(f"resuming from the checkpoint after sweep {self._done}")
        timer = _SweepTimer(self._n_sweeps, progress)
        while self._done < self._n_sweeps:
            self._sweep()
            timer.tick(self._done)
            if checkpoints and self._done < self._n_sweeps and checkpoints.is_due():
                checkpoints.save(self._state())

    def lpml_contributions(self) -> Array:
        """Return each voxel's share of the log pseudo-marginal likelihood, over all runs."""
        n_draws = len(self._chains) * -(-self._n_kept // self._thinning)
        return np.sum([run.contributions(n_draws) for run in self._ordinates], axis=0)

    def _sweep(self) -> None:
        """Advance every chain by a sweep, and add its draw to the sums, traces and LPML as due."""
        number = self._done

        def advance(pair: tuple[Chain, ChainSums]) -> None:
            pair[0].sweep(number)
            if number >= self._burn_in:
                pair[1].add(number - self._burn_in)

        side_by_side(advance, list(zip(self._chains, self.chain_sums, strict=True)))
        self._done += 1
        left = self._n_sweeps - self._done
        if left % self.trace_step == 0:
            precisions = [chain.effects.precision for chain in self._chains]
            self.traces[-1 - left // self.trace_step] = precisions
        if number >= self._burn_in and left % self._thinning == 0:
            for chain in self._chains:
                for ordinates, run in zip(self._ordinates, chain.runs, strict=True):
                    ordinates.add(chain.effects.images, run)

    def _state(self) -> dict[str, Array]:
        """Return by name all the arrays of a checkpoint.

        Filling them restores the sampler, but for ``done`` and ``generators``, which are copies.
        """
        generators = [json.dumps(chain.rng.bit_generator.state) for chain in self._chains]
        state = {
            "done": np.array(self._done),
            "generators": np.array(generators, "U256"),
            "traces": self.traces,
        }
        state |= {f"lpml{i}": run.log_sums for i, run in enumerate(self._ordinates)}
        for i, (chain, sums) in enumerate(zip(self._chains, self.chain_sums, strict=True)):
            state |= {f"chain{i}/{name}": values for name, values in chain.state().items()}
            state |= {f"tally{i}/{name}": values for name, values in sums.state().items()}
        return state


class _SweepTimer:
    """A reporter of the time that is left. The first sweep is not timed, since it may compile."""

    def __init__(self, n_sweeps: int, progress: ProgressCallback) -> None:
        self._n_sweeps, self._progress = n_sweeps, progress
        self._first: tuple[int, float] | None = None
        self._due = 0.0

    def tick(self, done: int) -> None:
        """Note that `done` sweeps are over, and report the time left if a message is due."""
        now = time.monotonic()
        if self._first is None:
            self._first, self._due = (done, now), now + 1
        elif now >= self._due or done == self._n_sweeps:
            elapsed = now - self._first[1]
            seconds = (self._n_sweeps - done) * elapsed / (done - self._first[0])
            left = f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"
            self._progress(f"sweep {done} of {self._n_sweeps}, about {left} left")
            self._due = now + max(_SECONDS_BETWEEN_MESSAGES, (elapsed + seconds) / 100)

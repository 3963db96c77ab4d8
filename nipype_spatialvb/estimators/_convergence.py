"""Joining records of convergence, and the warning for a fit that stopped short."""

import warnings
from collections.abc import Sequence

import numpy as np

from .._errors import ConvergenceWarning
from ..records import Array, Convergence
from ._settings import AscentSettings


def worst_of(records: Sequence[Convergence]) -> Convergence:
    """One record for independent parts of a fit."""

    def padded(traces: list[tuple[float, ...]]) -> Array:
        """A part that has finished keeps its last value."""
        length = max(map(len, traces))
        return np.array([trace + trace[-1:] * (length - len(trace)) for trace in traces])

    return Convergence(
        converged=all(record.converged for record in records),
        changes=tuple(padded([record.changes for record in records]).max(axis=0).tolist()),
        free_energies=tuple(
            padded([record.free_energies for record in records]).sum(axis=0).tolist()
        ),
    )


def warn_unless_converged(
    stages: Sequence[Convergence], settings: AscentSettings
) -> tuple[str, ...]:
    if all(stage.converged for stage in stages):
        return ()
    change = max(stage.changes[-1] for stage in stages)
    message = (
        f"The fit did not converge in {settings.max_iterations} iterations: the last change was "
        f"{change:.2g}, and the tolerance is {settings.tolerance:g}. "
        "Raise --max-iterations (max_iterations) before you trust the maps."
    )
    warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return (message,)

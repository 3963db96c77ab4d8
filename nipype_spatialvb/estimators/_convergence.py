"""Merge records of convergence, and warn of a fit that stopped before it converged."""

import warnings
from collections.abc import Sequence

import numpy as np

from .._errors import ConvergenceWarning
from ..records import Array, Convergence
from ._settings import AscentSettings


def merge_convergence(records: Sequence[Convergence]) -> Convergence:
    """Merge the records of a fit's independent parts, such as slices, into one.

    Each iteration gets the largest of the parts' changes, and the sum of their free energies. The
    whole has converged if every part has.
    """

    def padded(traces: list[tuple[float, ...]]) -> Array:
        """Stack the traces. A part that has finished keeps its last value."""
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
    """Issue a `ConvergenceWarning` if any stage did not converge, and return its text, if any."""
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

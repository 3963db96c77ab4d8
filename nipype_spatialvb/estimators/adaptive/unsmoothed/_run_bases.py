"""Find the task effects that each run can estimate without the other runs."""

import numpy as np

from ....design import RANK_TOLERANCE, nuisance_basis
from ....records import Array, Design

_AMPLE_FREEDOM, _FREEDOM_PER_EFFECT = 30, 4
"""Separate effects must leave a run's noise 30 degrees of freedom, or four fifths of all it had.

Runs are weighted by their estimated precisions. If those rest on f degrees of freedom, the variance
of the combined effect is understated by a share of up to about 4 / f (Meier 1953, Biometrics 9:59).
"""


def run_bases(design: Design, first_scans: tuple[int, ...], ar_order: int) -> list[Array | None]:
    """Return, for each run, the combinations of the task regressors that it can estimate alone.

    The regressors of `design` must be orthogonal and equally long over all runs together, as those
    of the unsmoothed fit are. Each basis is [K, the run's rank], with orthonormal columns. It is
    None for a run that has too few scans to spare for separate effects, and for an only run, whose
    effects are the shared ones.
    """
    if len(design.runs) == 1:
        return [None]
    grams, freedoms = [], []
    for run, first in zip(design.runs, first_scans, strict=True):
        task, nuisance = run.task[first:], nuisance_basis(run, first)
        task = task - nuisance @ (nuisance.T @ task)
        grams.append(task.T @ task)
        freedoms.append(len(task) - nuisance.shape[1] - ar_order)
    negligible = RANK_TOLERANCE**2 * sum(gram[0, 0] for gram in grams)
    bases: list[Array | None] = []
    for gram, freedom in zip(grams, freedoms, strict=True):
        values, vectors = np.linalg.eigh(gram)
        basis = vectors[:, values > negligible]
        rank = basis.shape[1]
        can_spare = freedom - rank >= min(_AMPLE_FREEDOM, _FREEDOM_PER_EFFECT * rank)
        bases.append(basis if can_spare else None)
    return bases

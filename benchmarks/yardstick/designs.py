"""Random designs that have nothing to do with a run's own task."""

import numpy as np

from nipype_spatialvb.design import Basis, Experiment, design_from_events
from nipype_spatialvb.records import Array, Condition, Design, Events

from .data import Run

_MAX_TASK_CORRELATION = 0.15


def unrelated_design(run: Run, seed: int, n_conditions: int = 1) -> Design:
    """Draw a design that hardly correlates with the run's real task.

    Even seeds give events, and odd ones blocks. Several conditions share half their trials. Two
    seeds in four model the real task as confounds; the others leave it in the noise.
    """
    rng, task = np.random.default_rng([seed, 1]), run.task()
    confounds = [task if seed % 4 < 2 else []]
    while True:
        duration = rng.uniform(14, 30) if seed % 2 else 1.0
        gaps = duration * rng.uniform(1.6, 2.4, 200) if seed % 2 else rng.uniform(5, 20, 200)
        onsets = np.cumsum(gaps) - duration
        onsets = onsets[onsets < run.timing.n_scans * run.tr - duration - 8]
        owner = rng.permutation(len(onsets)) % (2 * n_conditions)
        conditions = [
            _condition(f"c{k}", onsets[(owner == k) | (owner >= n_conditions)], duration)
            for k in range(n_conditions)
        ]
        events = Events("unrelated", tuple(conditions))
        design = design_from_events(
            Experiment([events], [run.timing], Basis(), confounds=confounds)
        )
        real = [sum(table.series.values()) for table in task]
        correlations = [np.corrcoef(x, y)[0, 1] for x in design.runs[0].task.T for y in real]
        if not design.warnings and np.abs(correlations).max(initial=0) < _MAX_TASK_CORRELATION:
            return design


def _condition(name: str, onsets: Array, duration: float) -> Condition:
    return Condition(name, onsets, np.full(len(onsets), duration), np.ones(len(onsets)))

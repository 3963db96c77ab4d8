"""Make design matrices from a Nipype ``session_info`` that has regressors and no conditions.

SpecifySparseModel gives such sessions, each of which describes one run.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._errors import InputError, listing
from ...design import Basis, Experiment, ReadyMatrices, is_nuisance, is_usual_confound
from ...records import Array, Columns

_UNNAMED = re.compile(r"R\d+")
"""What SpecifySparseModel calls the regressors that came with its conditions."""


def regressors_as_task(experiment: Experiment, run_means: Sequence[Array]) -> ReadyMatrices:
    """Turn an experiment without conditions into ready matrices, with its regressors as the task.

    Each run's first table of confounds holds the session's regressors. One stays a confound if its
    name marks it so, or if it equals one of `run_means`, the indicators [scans] of runs that Nipype
    has concatenated.
    """
    given = [tables[0] for tables in experiment.confounds]
    source = given[0].source
    if experiment.factors:
        raise InputError(f"{source}: it has no conditions, which an ANOVA needs. Give events.")
    series = {name: values for table in given for name, values in table.series.items()}
    task = [
        name
        for name, values in series.items()
        if not (is_nuisance(name) or is_usual_confound(name))
        and not any(np.array_equal(values, mean) for mean in run_means)
    ]
    task = [name for name in task if not _UNNAMED.fullmatch(name)] or task
    if not task:
        raise InputError(
            f"{source}: it has no conditions, and its regressors, {listing(series)}, are all "
            "confounds by their names. Add conditions, or a regressor for the task."
        )
    note = (
        f"{source}: there are no conditions, so the regressors {listing(task)} are the task, and "
        "are not convolved. To make one a confound, begin its name with confound_."
    )
    warnings = [*experiment.warnings, *(text for run in experiment.events for text in run.warnings)]
    if experiment.basis != Basis():
        warnings.append(f"{source}: it has no conditions, so the basis set is not used.")

    def part(table: Columns, is_task: bool) -> Columns:
        selected = {
            name: values for name, values in table.series.items() if (name in task) == is_task
        }
        return replace(table, series=selected, notes=(note,) if is_task else table.notes)

    kept = ("tr", "timing_format", "confounds", "confound_columns", "outliers")
    settings = {name: experiment.settings[name] for name in kept}
    settings["confound_columns"] = [
        name for name in settings["confound_columns"] if name not in task
    ]
    return ReadyMatrices(
        tables=[part(table, True) for table in given],
        n_scans=[timing.n_scans for timing in experiment.timings],
        high_pass=experiment.high_pass,
        timings=experiment.timings,
        warnings=list(dict.fromkeys(warnings)),
        confounds=[(part(first, False), *others) for first, *others in experiment.confounds],
        settings=settings,
    )

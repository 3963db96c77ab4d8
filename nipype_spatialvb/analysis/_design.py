"""The design stage: from events or ready matrices to regressors."""

from ..design import (
    Experiment,
    ModelledRuns,
    ReadyMatrices,
    design_from_events,
    design_from_matrices,
    design_from_model,
    with_factors,
)
from ..records import Design


def specify_design(source: Experiment | ReadyMatrices | ModelledRuns) -> Design:
    """Build the task and nuisance regressors of every run.

    `source` holds events, ready matrices, or the variables of a BIDS Stats Model.
    """
    if isinstance(source, ReadyMatrices):
        return design_from_matrices(source)
    if isinstance(source, ModelledRuns):
        return design_from_model(source)
    design = design_from_events(source)
    return with_factors(design, source) if source.factors else design

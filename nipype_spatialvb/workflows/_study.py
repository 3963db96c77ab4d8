"""Every subject of a BIDS study."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from nipype import Workflow

from .._errors import InputError
from ..execution import Study
from ..io.bids import find_subjects
from ..options import check_choice
from ..plan import given
from ..records import ANALYSES, LEVELS, StudyRequest
from ._evidence import init_anova_wf, init_basis_comparison_wf, init_noise_comparison_wf
from ._first_level import init_first_level_wf
from ._repeat import repeat_for_subjects

BUILDERS: dict[str, Callable[..., Workflow]] = {
    "first-level": init_first_level_wf,
    "anova": init_anova_wf,
    "bases": init_basis_comparison_wf,
    "noise": init_noise_comparison_wf,
}


def init_study_wf(
    *,
    bids_dir: str | os.PathLike[str],
    derivatives_dir: str | os.PathLike[str] | None = None,
    output_dir: str | os.PathLike[str],
    task: str | None = None,
    model: str | os.PathLike[str] | None = None,
    level: str | None = None,
    participant_labels: Sequence[str] = (),
    filters: Mapping[str, str | Sequence[str]] | None = None,
    surface: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] = (),
    confounds: bool = True,
    analysis: str = ANALYSES[0],
    analysis_arguments: Mapping[str, Any] | None = None,
    method: str | None = None,
    report: bool = True,
    num_threads: int = 1,
    name: str = "study_wf",
) -> Workflow:
    """Analyse each subject of a BIDS dataset from its fMRIPrep derivatives.

    Its ``run`` goes on past a subject that fails, writes the index, and then raises. A subject
    who cannot estimate a contrast that others can gets the rest, unless the workflow is nested.

    Its ``inputnode`` has the options of the analysis, which all subjects share. Its ``outputnode``
    has the analysis's outputs and ``participant_id``, once for each value of the node ``subjects``.

    Parameters
    ----------
    bids_dir, derivatives_dir
        The raw dataset, which has the events, and fMRIPrep's output.
    output_dir
        Where the index and each subject's folder are written.
    task
        The label in ``task-<label>``. A `model` may give it instead.
    model
        A BIDS Stats Model, which gives the design and the contrasts. The ``inputnode`` then has
        only the other options, there is no ``outputnode``, and it cannot be nested.
    level
        With a `model`: ``participant`` for its nodes below the dataset, or ``group`` for the rest.
        By default, all of them.
    participant_labels
        With or without ``sub-``. By default, all who did the task.
    filters
        Values of BIDS entities, as in ``{"space": "T1w", "ses": ["pre", "post"]}``.
    surface
        For a ``space`` on the surface: meshes for all subjects, left first. By default, their own.
    confounds
        Whether to use fMRIPrep's: the motion, or ``inputnode.confound_columns``, and the
        non-steady-state scans.
    analysis
        ``first-level``, ``anova``, ``bases`` or ``noise``.
    analysis_arguments
        For that analysis's own builder, as in ``{"factors": ["fame"]}``.
    method, report, num_threads
        As for `init_first_level_wf`. By default the method is the analysis's own.
    """
    check_choice("analysis", analysis, ANALYSES)
    raw, folder = (Path(os.path.abspath(own)) for own in (bids_dir, output_dir))
    derived = None if derivatives_dir is None else Path(os.path.abspath(derivatives_dir))
    chosen = {key: sorted(_listed(values)) for key, values in (filters or {}).items()}
    meshes = given({"surface": _listed(surface)})["surface"]
    labels = _listed(participant_labels)
    if model is not None:
        from ..plan.study import Selection
        from ..statsmodel import read_model
        from ._model import ModelStudy

        if analysis != ANALYSES[0] or analysis_arguments or not confounds:
            raise InputError("A model says what to analyse. Leave out analysis and confounds.")
        check_choice("level", level or LEVELS[0], LEVELS)
        chosen |= {"sub": [own.removeprefix("sub-") for own in labels]} if labels else {}
        selection = Selection(raw, derived, chosen | ({"task": [task]} if task else {}), meshes)
        places = name, folder, read_model(model), selection
        return ModelStudy(*places, level, method, report=report, num_threads=num_threads)
    if level or not (task and derived):
        raise InputError("Without a model, give task and derivatives_dir, and no level.")
    subjects = find_subjects(raw, derived, task, labels, chosen, confounds, meshes)
    if not subjects:
        raise InputError(f"{derived}: no run passes all the filters together. Loosen them.")
    arguments = dict(analysis_arguments or {}) | ({"method": method} if method else {})
    each = BUILDERS[analysis](
        output_dir=folder, report=report, num_threads=num_threads, **arguments
    )
    study = Study(name, folder, StudyRequest(analysis, (str(raw), str(derived)), chosen), subjects)
    repeat_for_subjects(study, each)
    if confounds:
        study.inputs.inputnode.fmriprep_confounds = True
    return study


def _listed(values: Any) -> list[str]:
    return [str(values)] if isinstance(values, str | int | os.PathLike) else list(map(str, values))

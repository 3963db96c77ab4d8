"""What ``spatialvb bids`` would do."""

from collections.abc import Callable
from typing import Any

import click

from .._errors import InputError, listing
from ..execution import Step, Study, faults_of, steps_by_subject
from ..io.store import check_study_folder
from ..records import StudySubject, units_of
from ._plugins import Execution

_KINDS = {
    "bold_files": "BOLD",
    "events_files": "events",
    "confounds_files": "confounds",
    "brain_masks": "mask",
    "surface": "mesh",
}


def print_plan(
    study: Study,
    execution: Execution,
    print_design: Callable[[Any, StudySubject], None] | None = None,
) -> None:
    """Raises InputError at the end if any subject would fail. A model's node shows its designs."""
    check_study_folder(study.output_dir, study.request)
    steps, failing, n_jobs = steps_by_subject(study.planned_graph()), [], 0
    for subject in study.subjects:
        click.echo(subject.prefix)
        _print_files(subject)
        if fault := subject.problem or faults_of(steps[subject.prefix], not execution.submits):
            click.echo(f"  Would fail: {fault}")
            failing.append(subject.participant_id)
            continue
        if print_design:
            print_design(study, subject)
        surveys = (step.survey for step in steps[subject.prefix] if step.survey)
        for name, why in next(surveys).skipped.items():
            click.echo(f"  Would leave out the contrast {name!r}: {why}.")
        everything = execution.plugin == "SLURMGraph"
        jobs = [s for s in steps[subject.prefix] if everything or not s.run_without_submitting]
        _print_jobs(jobs)
        n_jobs += len(jobs)
    units = units_of(study.subjects)
    click.echo(
        f"{len(study.subjects) - len(failing)} {units}, and up to {n_jobs} jobs under "
        f"{execution.plugin}.{'' if print_design else ' Nothing was run.'}"
    )
    if added := execution.plugin_args.get("sbatch_args", "").strip():
        click.echo(f"Given to sbatch, over the figures above: {added}")
    if failing:
        raise InputError(f"{listing(dict.fromkeys(failing))} would fail, for the reasons above.")


def _print_files(subject: StudySubject) -> None:
    for field, kind in _KINDS.items():
        for path in dict.fromkeys(subject.inputs.get(field, ())):
            click.echo(f"  {kind:<10}{path}")
    for warning in subject.warnings:
        click.echo(f"  Warning: {warning}")


def _print_jobs(jobs: list[Step]) -> None:
    if survey := jobs[0].survey:
        size = survey.size()
        click.echo(
            f"  {size.n_voxels:,} voxels, {sum(size.scans):,} scans in {len(size.scans)} runs"
        )
    click.echo(f"  {'job':<28}{'CPUs':>5}{'GB':>7}{'minutes':>9}")
    for job in jobs:
        click.echo(f"  {job.name:<28}{job.n_procs:>5}{job.mem_gb:>7.2f}{job.needs().minutes:>9}")

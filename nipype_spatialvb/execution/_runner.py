"""Run the plan of a study, stage by stage."""

from collections.abc import Callable
from functools import partial
from typing import Any

from .._errors import InputError
from ..io.files import read_json
from ..plan.study import (
    GroupStage,
    Stage,
    StudyPlan,
    add_group_to_equivalent,
    record_model,
    set_aside_node_groups,
)
from ..records import DONE


def run_plan(
    plan: StudyPlan, build: Callable[[Stage], Any], run_stage: Callable[[Stage, Any], None]
) -> None:
    """Run the stages of subjects, and then those of groups, which take the subjects that are done.

    `build` returns a stage's workflow, and `run_stage` runs that. If only some subjects fail, the
    later stages still run, and the first error is raised at the end.
    """
    errors = []
    try:
        for stage in plan.subject_stages:
            _record_model(plan)
            study = build(stage)
            try:
                run_stage(stage, study)
            except InputError:  # which stopped every subject
                raise
            except Exception as error:
                if not any(row.status == DONE for row in study.statuses):
                    raise
                errors.append(error)
        if plan.spec.runs_groups:
            for groups in plan.plan_groups() if plan.subject_stages else plan.group_stages:
                if groups.groups:
                    run_stage(groups, build(groups))
                _finish_groups(plan, groups)
    except Exception as error:
        if errors:  # too few subjects for a group, say, because the others failed
            raise error from errors[0]
        raise
    finally:
        _record_model(plan)
    if errors:
        raise errors[0]


def _finish_groups(plan: StudyPlan, stage: GroupStage) -> None:
    """Bring the study's folder up to date after the groups of `stage` have run.

    Under a BIDS Stats Model, the node's groups from earlier commands are moved to ``.previous``.
    Without one, the groups are added to the model file that restates the study's options.
    """
    if stage.node:
        set_aside_node_groups(stage.folder, [group.folder for group in stage.groups])
        return
    summaries = [read_json(group.summary_file) for group in stage.groups]
    if outcome := add_group_to_equivalent(plan.spec.output_dir, summaries):
        plan.review.notes.append(outcome)


def _record_model(plan: StudyPlan) -> None:
    """Write ``stats_model.json`` and the HTML index, if the plan is of a BIDS Stats Model."""
    if model := plan.spec.model:
        from ..report import render_model

        render = partial(render_model, model)
        record_model(plan.spec.output_dir, model, plan.spec.sources, plan.review, render)

"""Run the plan of a study, or show it, and print what each stage found."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._display import note, say, time_taken, warn
from ._execute import execute, study_log
from ._plugins import ExecutionSettings
from ._study_summary import print_groups, print_subjects

if TYPE_CHECKING:
    from ..plan.study import Stage, StudyPlan


def run_study(plan: "StudyPlan", execution: ExecutionSettings, report: bool, dry_run: bool) -> None:
    """Run `plan` as `execution` says, and print what each stage found.

    `report` says whether the HTML reports are written. A `dry_run` only prints the plan.
    """
    from ..execution import StudyWorkflow, run_plan
    from ..io.store import INDEX_PAGE
    from ..plan.study import GroupStage
    from ..workflows import stage_workflow
    from ._dry_run import print_plan

    spec, shown = plan.spec, set[str]()
    results = spec.output_dir / INDEX_PAGE
    show_new_remarks = partial(plan.review.show_new, note, warn, shown)

    def build(stage: "Stage") -> Any:
        """Return the workflow of `stage`, with its threads limited to suit the plugin."""
        workflow = stage_workflow(spec, stage, report, execution.n_procs)
        if isinstance(workflow, StudyWorkflow) and execution.plugin == "MultiProc":
            # Subjects side by side use the CPUs better than threads do.
            workflow.limit_threads(max(execution.n_procs // len(workflow.subjects), 1))
        return workflow

    def run_stage(stage: "Stage", workflow: Any) -> None:
        """Run the `workflow` of `stage`, print its summary, and note where its results are."""
        nonlocal results
        show_new_remarks()
        if isinstance(stage, GroupStage):
            execute(workflow, execution)
            print_groups(stage, shown)
            if not stage.node and not report:
                results = stage.folder
            elif not stage.node and len(stage.groups) == 1:
                results = stage.folder / "report.html"
            return
        try:
            execute(workflow, execution, study_log(stage.folder))
        finally:
            if workflow.statuses:  # or else it never started
                print_subjects(stage, workflow)
            if workflow.statuses and not stage.node:  # the only stage, so also after a failure
                _print_ending(results)

    show_new_remarks()
    if dry_run:
        print_plan(plan, build, execution)
        return
    run_plan(plan, build, run_stage)
    show_new_remarks()
    if plan.group_stages and not spec.runs_groups:
        say("For the model's Dataset nodes, give the same command with the level group.")
    if spec.model or spec.runs_groups:
        _print_ending(results)


def _print_ending(results: Path) -> None:
    """Print the time taken, and the page or folder at which to start reading the results."""
    say(f"Time taken: {time_taken()}")
    say(f"Results: {results}")

"""``spatialvb bids --model``."""

from collections.abc import Mapping
from typing import Any

import click

from .._errors import InputError, Problems, counted, listing
from ..plan import given, set_options
from ..records import GROUP_SUMMARY
from ._analyses import check_anatomy
from ._display import note, say, time_taken, warn
from ._execute import execute, study_log
from ._group import print_group
from ._plugins import Execution
from ._study_summary import print_subjects

_OF_GROUPS = ("min_coverage", "subject_weights")


def run_model(
    level: str,
    dry_run: bool,
    options: dict[str, Any],
    filters: dict[str, list[str]],
    execution: Execution,
) -> None:
    from ..io.store import INDEX_PAGE
    from ..workflows import init_study_wf

    check_anatomy(options)
    taken = ("bids_dir", "derivatives_dir", "output_dir", "task", "participant_labels", "surface")
    arguments = {name: options.pop(name) for name in (*taken, "model", "method")}
    report, values = not options.pop("no_report"), set_options(options)
    values = {name: own for name, own in values.items() if own is not False}
    flags = _flags()
    if level == "participant" and (misplaced := [name for name in _OF_GROUPS if name in values]):
        raise InputError(f"{flags[misplaced[0]]} is for the group level. Leave it out here.")
    study = init_study_wf(
        **arguments, filters=filters, level=level, report=report, num_threads=execution.n_procs
    )
    inputs = study.get_node("inputnode").inputs
    if refused := [flags[name] for name in values if name not in inputs.get()]:
        raise InputError(
            f"The --model gives the design and the contrasts. Leave out {', '.join(refused)}."
        )
    inputs.trait_set(**given(values))
    if level == "group" and study.has_subjects:
        note("The subjects have not been fitted yet, so their nodes come first.")
    elif level == "group":
        note("The subjects' fits are taken as they are.")
    studies, told = study.plan(), set[str]()

    def tell() -> None:
        for show, texts in ((note, study.review.notes), (warn, study.review.warnings)):
            for text in (text for text in texts if text not in told):
                show(text)
                told.add(text)

    def run_node(node: Any, workflow: Any) -> None:
        tell()
        if node.name not in studies:
            execute(workflow, execution)
            _print_groups(node, workflow.output_dir, study.groups[node.name], told)
            return
        try:
            execute(workflow, execution, study_log(workflow.output_dir))
        finally:
            if workflow.statuses:
                say(f"Node {node.name} ({node.level}):")
                print_subjects(workflow, "  ")

    tell()
    for own in studies.values() if execution.plugin == "MultiProc" else ():
        own.limit_threads(max(execution.n_procs // len(own.subjects), 1))
    if dry_run:
        _print_plan(study, studies, execution)
        return
    study.carry_out(studies, run_node)
    tell()
    if level == "participant" and study.model.at(is_group=True):
        say("For the model's Dataset nodes, give the same command with the level group.")
    say(f"Time taken: {time_taken()}")
    say(f"Results: {study.output_dir / INDEX_PAGE}")


def _flags() -> dict[str | None, str]:
    context = click.get_current_context()
    return {own.name: own.opts[0] for own in context.command.get_params(context)}


def _print_groups(node: Any, folder: Any, groups: list[Any], told: set[str]) -> None:
    from ..io.files import read_json

    for own in groups:
        summary = read_json(folder / own.folder / f"{own.prefix}{GROUP_SUMMARY}")
        say(f"Node {node.name} ({node.level}){_keys(own.keys)}:")
        for text in (text for text in summary["warnings"] if text not in told):
            warn(text)
        notes = [text for text in summary["notes"] if text not in told]
        print_group(summary | {"prefix": own.prefix, "notes": notes}, folder / own.folder, "  ")
        told.update(notes, summary["warnings"])


def _keys(keys: Mapping[str, str]) -> str:
    return "".join(f", {key} {value}" for key, value in keys.items())


def _print_plan(study: Any, studies: Mapping[str, Any], execution: Execution) -> None:
    from ..statsmodel import spelt_contrast
    from ._dry_run import print_plan

    def print_design(own: Any, subject: Any) -> None:
        if design := own.design_of(subject, Problems()):
            nuisance = dict.fromkeys(name for run in design.runs for name in run.nuisance_names)
            click.echo(f"  task      {listing(design.regressors)}")
            click.echo(f"  nuisance  {listing(nuisance)}")
        for contrast in subject.inputs["contrasts"]:
            click.echo(f"  contrast  {spelt_contrast(contrast)}")

    with Problems() as problems:
        for name, node in study.model.nodes.items():
            if name in studies:
                click.echo(f"Node {name} ({node.level}), into {studies[name].output_dir}")
                with problems.noted():
                    print_plan(studies[name], execution, print_design)
            elif name in study.groups and not study.groups[name]:
                click.echo(f"Node {name} ({node.level}): too few subjects are chosen to show it.")
            for own in study.groups.get(name, ()):
                click.echo(
                    f"Node {name} ({node.level}){_keys(own.keys)}: {counted(len(own.rows), 'row')}"
                )
                click.echo(f"  columns   {listing(own.design.columns)}")
                for row, values in zip(own.rows, own.design.matrix, strict=True):
                    numbers = "".join(f"{value:>9.4g}" for value in values)
                    click.echo(
                        f"  {'sub-' + row[0].entities['subject']:<10}{numbers}  {row[0].contrast}"
                    )
                for contrast in own.contrasts:
                    click.echo(f"  contrast  {spelt_contrast(contrast)}")
        click.echo("Nothing was run.")

"""From a command's options to a finished workflow of one subject."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from .._errors import InputError
from .._records.settings import BASES
from . import _options
from ._execute import Execution, execute

_SUMMARIES = ("fit.json", "anova.json", "bases.json", "compare.json")


def run_workflow(
    builder: Callable[..., Any], options: dict[str, Any], summary_name: str, **arguments: Any
) -> Any:
    """Returns the summary, having shown its warnings. Unset `arguments` keep their defaults."""
    from .._compute.threads import available_cpus

    options = dict(options)
    execution = Execution(
        out=options.pop("out").absolute(),
        plugin=options.pop("plugin") or "Linear",
        n_procs=options.pop("n_procs") or available_cpus(),
        work_dir=options.pop("work_dir"),
        verbose=options.pop("verbose"),
    )
    # Under MultiProc, several models use the CPUs better side by side than in turn.
    side_by_side = execution.plugin == "MultiProc" and summary_name != "fit.json"
    workflow = builder(
        output_dir=execution.out,
        report=not options.pop("no_report"),
        num_threads=1 if side_by_side else execution.n_procs,
        **{name: value for name, value in arguments.items() if value},
    )
    workflow.get_node("inputnode").inputs.trait_set(**_workflow_inputs(options))
    return run_and_read(workflow, execution, summary_name)


def run_and_read(workflow: Any, execution: Execution, summary_name: str) -> Any:
    from ..io._summary import read_json

    for name in _SUMMARIES:
        if name != summary_name and (execution.out / name).exists():
            raise InputError(
                f"{execution.out}: it holds another kind of analysis ({name}), whose files would "
                "be replaced. Choose another --out."
            )
    execute(workflow, execution)
    summary = read_json(execution.out / summary_name)
    for warning in summary["warnings"]:
        click.echo(f"Warning: {warning}", err=True)
    return summary


def print_location(summary: dict[str, Any], out: Path) -> None:
    out = out.absolute()
    click.echo(f"Results: {out / 'report.html' if 'report.html' in summary['files'] else out}")


def _workflow_inputs(options: dict[str, Any]) -> dict[str, Any]:
    inputs = _options.given(options)
    if "confound_columns" in inputs:
        names = ",".join(inputs["confound_columns"]).split(",")
        inputs["confound_columns"] = [name.strip() for name in names]
    sizes = {key: inputs.pop(f"basis_{key}", None) for key in ("order", "length")}
    if "basis" in inputs or any(size is not None for size in sizes.values()):
        inputs["bases"] = {inputs.pop("basis", BASES[0]): sizes}
    return inputs

"""``spatialvb fit``."""

from pathlib import Path
from typing import Any

import click

from .._errors import InputError
from .._records.settings import BASES, METHODS, PRIORS
from . import _options
from ._execute import Execution, execute


@click.command()
@click.argument("bold_files", metavar="BOLD...", nargs=-1, required=True, type=_options.FILE)
@_options.data_options
@_options.design_options
@click.option(
    "--contrast",
    "contrasts",
    multiple=True,
    metavar="NAME=EXPRESSION",
    help="As in 'faces=face - house'. Rows separated by ; are tested together.",
)
@_options.threshold_options
@_options.model_options
@_options.run_options
def fit(**options: Any) -> None:
    """Fit one subject's unsmoothed runs, and map contrasts.

    \b
    spatialvb fit bold.nii.gz --events events.tsv \\
        --contrast 'faces=face - house' --out results
    """
    run_first_level(options)


def run_first_level(options: dict[str, Any]) -> None:
    from .._compute.threads import available_cpus
    from ..io._summary import read_json
    from ..workflows import init_first_level_wf

    options = dict(options)
    execution = Execution(
        out=options.pop("out").absolute(),
        plugin=options.pop("plugin") or "Linear",
        n_procs=options.pop("n_procs") or available_cpus(),
        work_dir=options.pop("work_dir"),
        verbose=options.pop("verbose"),
    )
    workflow = init_first_level_wf(
        method=_method(options),
        output_dir=execution.out,
        report=not options.pop("no_report"),
        num_threads=execution.n_procs,
    )
    workflow.get_node("inputnode").inputs.trait_set(**_workflow_inputs(options))
    execute(workflow, execution)
    _print_summary(read_json(execution.out / "fit.json"), execution.out)


def _method(options: dict[str, Any]) -> str:
    method: str | None = options.pop("method")
    names = [
        name for name in ("prior", "slicewise", "conditioned_scans") if options[name] is not None
    ]
    flags = " and ".join(f"--{name.replace('_', '-')}" for name in names)
    if flags and method is None:
        method = "vb" if options["prior"] in (None, *PRIORS) else "joint"
        click.echo(f"Using --method {method}, since {METHODS[0]} has no {flags}.", err=True)
    if flags and method == "adaptive":
        raise InputError(
            f"The adaptive method has no {flags}. Leave it out, or give --method vb or joint."
        )
    return method or METHODS[0]


def _workflow_inputs(options: dict[str, Any]) -> dict[str, Any]:
    inputs = _options.given(options)
    if "confound_columns" in inputs:
        names = ",".join(inputs["confound_columns"]).split(",")
        inputs["confound_columns"] = [name.strip() for name in names]
    sizes = {key: inputs.pop(f"basis_{key}", None) for key in ("order", "length")}
    if "basis" in inputs or any(size is not None for size in sizes.values()):
        inputs["bases"] = {inputs.pop("basis", BASES[0]): sizes}
    return inputs


def _print_summary(summary: dict[str, Any], out: Path) -> None:
    for warning in summary["warnings"]:
        click.echo(f"Warning: {warning}", err=True)
    state = "Converged" if summary["converged"] else "NOT converged"
    click.echo(f"{state} after {summary['n_iterations']} iterations.")
    for contrast in summary["contrasts"]:
        threshold = contrast["effect_threshold"]
        claim = "any effect" if threshold is None else f"effect > {threshold:g}"
        click.echo(
            f"{contrast['name']}: {contrast['n_voxels']} of {summary['n_voxels']} voxels, in "
            f"{contrast['n_clusters']} clusters, have P({claim}) > {contrast['probability']:g}."
        )
    if not summary["contrasts"]:
        click.echo("No --contrast was given, so there are no maps of effects.")
    click.echo(f"Results: {out / 'report.html' if 'report.html' in summary['files'] else out}")

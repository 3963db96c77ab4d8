"""``spatialvb fit``."""

from typing import Any

import click

from .._errors import InputError
from .._records.settings import METHODS, PRIORS
from . import _options
from ._run import print_location, run_workflow


@click.command()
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
    from ..workflows import init_first_level_wf

    options = dict(options)
    method = _method(options)
    summary = run_workflow(init_first_level_wf, options, "fit.json", method=method)
    _print_summary(summary)
    print_location(summary, options["out"])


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


def _print_summary(summary: dict[str, Any]) -> None:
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

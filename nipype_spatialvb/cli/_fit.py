"""``spatialvb fit``."""

from typing import Any

import click

from . import _options
from ._plugins import run_options
from ._run import print_location, run_analysis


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
@run_options
def fit(**options: Any) -> None:
    """Fit one subject's unsmoothed runs, and map contrasts.

    \b
    spatialvb fit bold.nii.gz --events events.tsv \\
        --contrast 'faces=face - house' --out results
    """
    run_first_level(options)


def run_first_level(options: dict[str, Any]) -> None:
    summary = run_analysis("first-level", options)
    _print_summary(summary)
    print_location(summary, options["out"])


def _print_summary(summary: dict[str, Any]) -> None:
    state = "Converged" if summary["converged"] else "NOT converged"
    sampling = summary["sampling"]
    click.echo(f"{state} after {summary['n_iterations']} {'sweeps' if sampling else 'iterations'}.")
    if sampling and sampling["rhat"] is not None:
        click.echo(
            f"99 % of the effects have an R-hat under {sampling['rhat']:.3f} and an effective "
            f"sample size over {sampling['ess']:.0f}. LPML {sampling['lpml']:.1f}."
        )
    for contrast in summary["contrasts"]:
        threshold = contrast["effect_threshold"]
        claim = "any effect" if threshold is None else f"effect > {threshold:g}"
        click.echo(
            f"{contrast['name']}: {contrast['n_voxels']} of {summary['n_voxels']} voxels, in "
            f"{contrast['n_clusters']} clusters, have P({claim}) > {contrast['probability']:g}."
        )
    if not summary["contrasts"]:
        click.echo("No --contrast was given, so there are no maps of effects.")

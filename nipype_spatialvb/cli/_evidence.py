"""``spatialvb anova``, ``bases`` and ``noise``."""

from typing import Any

import click

from .._records.settings import AR_PRIORS, BASES
from . import _options
from ._compare import print_models
from ._plugins import run_options
from ._run import print_location, run_analysis


@click.command()
@_options.data_options
@_options.event_options
@_options.basis_options
@click.option(
    "--factor",
    "factors",
    multiple=True,
    required=True,
    metavar="COLUMN",
    help="A column of the events, or of the table of conditions.",
)
@click.option(
    "--conditions",
    "conditions_file",
    type=_options.FILE,
    help="A table of each condition's levels.",
)
@_options.region_options
@_options.region_fit_options
@run_options
def anova(**options: Any) -> None:
    """Bayesian ANOVA: maps of each effect or, given regions, its evidence in each."""
    summary = run_analysis("anova", options)
    for note in summary["notes"]:
        click.echo(note, err=True)
    for row in summary["effects"]:
        click.echo(
            f"{row['region']}: the effect {row['effect']} has probability "
            f"{row['probability']:.4g} (log Bayes factor {row['log_bayes_factor']:.1f})."
        )
    print_location(summary, options["out"])


@click.command()
@_options.data_options
@_options.event_options
@click.option(
    "--basis",
    "basis_sets",
    type=click.Choice(BASES),
    multiple=True,
    help="Sets to compare.  [default: all]",
)
@click.option("--search", is_flag=True, help="Give fir and hanning their best order and length.")
@_options.region_options
@_options.region_fit_options
@run_options
def bases(**options: Any) -> None:
    """Compare basis sets for the response, in regions."""
    print_models(run_analysis("bases", options), options["out"])


@click.command()
@_options.data_options
@_options.design_options
@click.option(
    "--ar-order",
    "ar_orders",
    type=click.IntRange(min=0),
    multiple=True,
    help="Orders to compare.  [default: 0 to 5]",
)
@click.option(
    "--ar-prior",
    "ar_priors",
    type=click.Choice(AR_PRIORS),
    multiple=True,
    help="Priors to compare.  [default: ugl, and tissue if tissues are given]",
)
@click.option("--tissue-labels", type=_options.FILE, help="Classes 1, 2, ...")
@click.option(
    "--tissue-map", "tissue_maps", type=_options.FILE, multiple=True, help="Or one per class."
)
@_options.evidence_options
@run_options
def noise(**options: Any) -> None:
    """Compare orders and priors of the AR noise, over the whole mask."""
    print_models(run_analysis("noise", options), options["out"])

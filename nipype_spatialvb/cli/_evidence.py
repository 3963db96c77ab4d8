"""``spatialvb anova``, ``bases`` and ``noise``."""

from typing import Any

import click

from .._errors import InputError
from .._records.settings import AR_PRIORS, BASES
from . import _options
from ._compare import print_models
from ._run import print_location, run_workflow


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
@_options.run_options
def anova(factors: tuple[str, ...], method: str | None, **options: Any) -> None:
    """Bayesian ANOVA: maps of each effect or, given regions, its evidence in each."""
    from ..workflows import init_anova_wf

    regional = any(
        options[n] for n in ("region_images", "region_labels", "spheres", "region_summary")
    )
    summary = run_workflow(
        init_anova_wf, options, "anova.json", factors=factors, regional=regional, method=method
    )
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
@_options.run_options
def bases(method: str | None, **options: Any) -> None:
    """Compare basis sets for the response, in regions."""
    from ..workflows import init_basis_comparison_wf

    summary = run_workflow(init_basis_comparison_wf, options, "bases.json", method=method)
    print_models(summary, options["out"])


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
@_options.run_options
def noise(
    ar_orders: tuple[int, ...], ar_priors: tuple[str, ...], method: str | None, **options: Any
) -> None:
    """Compare orders and priors of the AR noise, over the whole mask."""
    from ..workflows import init_noise_comparison_wf

    if options["tissue_labels"] or options["tissue_maps"]:
        ar_priors = (*(ar_priors or AR_PRIORS[:1]), "tissue")
        if ar_orders and not any(ar_orders):
            raise InputError("Tissues serve only the AR prior. Give an --ar-order above 0.")
    arguments = {"ar_orders": ar_orders, "ar_priors": ar_priors, "method": method}
    summary = run_workflow(init_noise_comparison_wf, options, "compare.json", **arguments)
    print_models(summary, options["out"])

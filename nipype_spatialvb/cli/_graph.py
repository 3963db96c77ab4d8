"""``spatialvb graph``."""

from functools import partial
from pathlib import Path
from tempfile import gettempdir
from typing import Any

import click

from .._errors import InputError
from ..estimators import DEFAULT_METHOD, METHODS
from ..records import ANALYSES, Request, Subject
from ._flags import flag
from ._help import Command

_option = partial(flag, "Options")
_ANALYSIS, _METHOD = click.Choice(ANALYSES), click.Choice(tuple(METHODS))
_PICTURE = click.Path(dir_okay=False)


@click.command(cls=Command)
@click.argument("workflow", type=click.Choice((*ANALYSES, "study")), metavar="WORKFLOW")
@_option("--out", "The picture; ends in .svg, .png or .dot.", type=_PICTURE, required=True)
@_option("--analysis", "For study: what each subject gets.", ANALYSES[0], type=_ANALYSIS)
@_option("--method", "The estimator.", f"{DEFAULT_METHOD} for first-level, else vb", type=_METHOD)
@_option("--factor factors", "For anova: each factor.", "A and B", multiple=True, metavar="NAME")
def graph(
    workflow: str, out: str, analysis: str | None, method: str | None, factors: tuple[str, ...]
) -> None:
    """Draw the steps of a workflow. This needs no data.

    WORKFLOW is first-level, anova, bases, noise or study.

    \b
    Example:
      spatialvb graph first-level --out graph.svg
    """
    from ..execution import Study
    from ..workflows import BUILDERS, draw_graph, repeat_for_subjects

    if analysis and workflow != "study":
        raise InputError("--analysis is only for the graph of a study. Leave it out.")
    analysis = analysis or (ANALYSES[0] if workflow == "study" else workflow)
    if factors and analysis != "anova":
        raise InputError("--factor is only for the graph of an ANOVA. Leave it out.")
    arguments: dict[str, Any] = {"method": method} if method else {}
    if analysis == "anova":
        arguments["factors"] = factors or ("A", "B")
    unused = Path(gettempdir())
    drawn = each = BUILDERS[analysis](output_dir=unused, **arguments)
    if workflow == "study":
        drawn = Study("study_wf", unused, Request(analysis, ("", ""), {}), [Subject("", "", "")])
        repeat_for_subjects(drawn, each)
    click.echo(f"Graph: {draw_graph(drawn, out)}")

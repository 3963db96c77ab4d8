"""The group level of ``spatialvb bids``."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from .._errors import InputError, listing
from ..options import options_of
from ..plan import given
from ..records import (
    GROUP_FOLDER,
    GROUP_OPTIONS,
    GROUP_SUMMARY,
    ContrastOptions,
    GroupDesignOptions,
    GroupMapOptions,
    GroupOptions,
)
from ._analyses import check_anatomy
from ._display import note, say, warn
from ._execute import execute
from ._group import print_group
from ._plugins import Execution
from ._summary import print_ending

_SHARED = {"variance", "mask", "surface", "filters", "stats_model"}
_SHARED |= {own.name for own in options_of(ContrastOptions)}
_CHANGES = {
    "from_contrast": {"default_text": "each in turn"},
    "participants": {"default_text": "the dataset's participants.tsv"},
}
ONLY_FOR_GROUP = [
    replace(own, heading="Group level", **_CHANGES.get(own.name, {}))  # type: ignore[arg-type]
    for own in options_of(GroupMapOptions, GroupDesignOptions, GroupOptions)
    if own.name not in _SHARED
]


def run_group_level(
    options: dict[str, Any], filters: dict[str, list[str]], execution: Execution, dry_run: bool
) -> None:
    from ..io.files import read_json
    from ..io.group import folder_of_contrast
    from ..plan.group import hemispheres_in
    from ..plan.study import add_group_to_equivalent
    from ..workflows import groups_workflow

    check_anatomy(options)
    study, report = options["output_dir"].absolute(), not options["no_report"]
    inputs = _group_inputs(options) | {"maps": [str(study)], "filters": filters}
    out, analyses = study / GROUP_FOLDER, {}
    for side in hemispheres_in(study, filters) or [""]:
        own = _of_hemisphere(inputs, side) if side else dict(inputs)
        chosen, own["contrasts"] = _first_level_contrasts(study, own)
        for name in chosen:
            analyses[folder_of_contrast(out, name, side)] = own | {"from_contrast": name}
    if len(analyses) == 1:
        analyses = {out: analyses.popitem()[1]}
    names = list(map(_name_of, analyses.values()))
    if dry_run:
        _print_plans(analyses)
        return
    execute(groups_workflow(out, analyses, report, execution.n_procs), execution)
    summaries = {folder: read_json(folder / GROUP_SUMMARY) for folder in analyses}
    _warn_once([own["warnings"] for own in summaries.values()], names)
    for name, (folder, summary) in zip(names, summaries.items(), strict=True):
        say(f"From each subject's contrast {name}:")
        print_group(summary, folder, indent="  ")
    if equivalent := add_group_to_equivalent(study, list(summaries.values())):
        note(equivalent)
    if len(names) == 1:
        print_ending(summaries[out], out)
    else:
        print_ending({"files": ()}, study / "index.html" if report else out)


def _of_hemisphere(inputs: dict[str, Any], side: str) -> dict[str, Any]:
    own = inputs | {"filters": inputs["filters"] | {"hemi": [side]}}
    if len(meshes := inputs.get("surface", ())) == 2:
        own["surface"] = [meshes[side == "R"]]
    return own


def _name_of(inputs: dict[str, Any]) -> str:
    sides = inputs["filters"].get("hemi", ())
    return ", ".join([inputs["from_contrast"], *(f"hemi-{side}" for side in sides)])


def _group_inputs(options: dict[str, Any]) -> dict[str, Any]:
    names = {own.name for own in options_of(*GROUP_OPTIONS)}
    inputs = {name: own for name, own in options.items() if name in names}
    inputs["mask"] = options["mask_image"]
    if (inputs["between"] or inputs["covariate"]) and not inputs["participants"]:
        inputs["participants"] = options["bids_dir"] / "participants.tsv"
    known = {*names, "mask_image", "no_report", "derivatives_dir"}
    context = click.get_current_context()
    flags = [
        own.opts[0]
        for own in context.command.get_params(context)
        if isinstance(own, click.Option) and own.name not in known and options.get(own.name or "")
    ]
    if flags:
        note(f"Only the participant level uses {', '.join(flags)}. Its fits are taken as they are.")
    return given(inputs)


def _first_level_contrasts(study: Path, inputs: dict[str, Any]) -> tuple[list[str], list[str]]:
    """The names of those to analyse, and the contrasts that are the group's own."""
    from ..plan.group import design_columns, read_study, split_by_level

    results, chosen = read_study(study, inputs), inputs.get("from_contrast")
    if not results.contrasts:
        raise InputError(
            f"{study}: the subjects have no contrast of one row. Run the participant level again, "
            "with a --contrast. It needs no refit."
        )
    named: list[str] = []
    of_group = inputs.get("contrasts", [])
    if of_group:
        commonest = max(results.contrasts, key=lambda n: sum(n in f.names for f in results.fits))
        columns = design_columns(inputs | {"from_contrast": chosen or commonest})
        named, of_group = split_by_level(of_group, results, columns)
    single = [name for name in dict.fromkeys(named) if name in results.contrasts]
    if single and (others := [name for name in named if name not in single]):
        note(f"A group takes contrasts of one row, and so not {listing(others)}.")
    return [chosen] if chosen else single or named or results.contrasts, of_group


def _warn_once(warnings: list[list[str]], names: list[str]) -> None:
    shared = [text for text in warnings[0] if all(text in own for own in warnings)]
    for text in shared:
        warn(text)
    for name, own in zip(names, warnings, strict=True):
        for text in (text for text in own if text not in shared):
            warn(f"From {name}: {text}")


def _print_plans(analyses: dict[Path, dict[str, Any]]) -> None:
    from ..inference import contrast_name
    from ..plan.group import plan_group

    for folder, inputs in analyses.items():
        plan = plan_group(inputs)
        click.echo(f"From each subject's contrast {_name_of(inputs)}, into {folder}")
        click.echo(f"  subjects  {', '.join(row.label for row in plan.observations)}")
        click.echo(f"  columns   {listing(plan.design.columns)}")
        click.echo(f"  contrasts {listing(map(contrast_name, plan.options.contrasts))}")
        for text in plan.remarks.warnings:
            warn(text)
    click.echo("Nothing was run.")

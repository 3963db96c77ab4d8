"""All that can be known of a group analysis from headers and tables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ... import analysis
from ..._errors import InputError, each
from ...io.files import as_source
from ...io.group import GroupPlan, Observation, Remarks, SubjectMap
from ...io.images import MapImage, SurfaceMap
from ...records import GroupDesignOptions, GroupOptions
from ._design import DescribedDesign, given_design, mean_design
from ._kinds import check_kinds
from ._meshes import space_of
from ._modelled import modelled_design
from ._observations import by_subject, check_no_file_twice, differences, one_each
from ._participants import Participants
from ._sources import open_maps, open_source


def plan_group(inputs: Mapping[str, Any]) -> GroupPlan:
    """`inputs` are ``maps`` and the options, by their names. Raises every fault that it can see."""
    asked, remarks = GroupDesignOptions.from_values(inputs), Remarks()
    described, observations = _design_of(inputs, remarks)
    options = GroupOptions.from_values(inputs)
    options = replace(options, contrasts=options.contrasts or described.contrasts)
    mask = open_source(inputs["mask"]) if inputs.get("mask") else None
    if isinstance(mask, SurfaceMap):
        mask = replace(mask, is_mask=True)
    maps, meshes = [own for row in observations for own in row.maps], inputs.get("surface") or ()
    _check_grids(maps, mask, remarks)
    design, whole = (described.design, described.covariates), space_of(maps, meshes, remarks)
    sources = list(map(str, meshes)), (inputs.get("stats_model") or {}).get("settings")
    plan = GroupPlan(observations, *design, options, asked, mask, remarks, whole, *sources)
    _check_enough(plan)
    analysis.check_group(plan.design, options)
    return plan


def design_columns(inputs: Mapping[str, Any]) -> tuple[str, ...]:
    return _design_of(inputs, Remarks())[0].design.columns


def check_design_options(inputs: Mapping[str, Any]) -> None:
    """Raise those faults of the design's options and its table that show without any map."""
    _check_options(asked := GroupDesignOptions.from_values(inputs))
    if asked.participants:
        Participants.read(as_source(asked.participants), asked)


def _check_options(asked: GroupDesignOptions) -> None:
    given = [f"--{name}" for name, value in vars(asked).items() if value and name != "design"]
    if asked.design and given:
        raise InputError(f"A --design is used as it stands, so leave out {given[0]}.")
    if (asked.between or asked.covariate) and not asked.participants:
        raise InputError(f"{given[0]} names a column of a table. Give it with --participants.")


def _design_of(
    inputs: Mapping[str, Any], remarks: Remarks
) -> tuple[DescribedDesign, list[Observation]]:
    _check_options(asked := GroupDesignOptions.from_values(inputs))
    if recipe := inputs.get("stats_model"):
        return modelled_design(recipe, remarks)
    maps = open_maps(inputs, remarks)
    check_no_file_twice(maps)
    check_kinds(maps, remarks)
    if asked.design:
        described, maps = given_design(as_source(asked.design), maps, remarks)
        return described, one_each(maps, described.design, remarks)
    table = Participants.read(as_source(asked.participants), asked) if asked.participants else None
    maps = table.label(maps) if table else maps
    rows = differences(maps, asked.paired, remarks) if asked.paired else by_subject(maps, remarks)
    return table.design_for(rows, remarks) if table else (mean_design(len(rows)), rows)


def _check_grids(maps: Sequence[SubjectMap], mask: MapImage | None, remarks: Remarks) -> None:
    first = maps[0].effect
    if mask and mask.n_volumes > 1:
        raise InputError(f"{mask.name}: it has {mask.n_volumes} volumes. Give a 3-D mask.")
    images = [image for own in maps for image in (own.effect, own.variance)]
    for image in filter(None, (*images, mask)):  # one is enough, as the first may be the odd one
        image.orientation_to(first)
    doubts = each(lambda own: own.effect.coordinate_warnings(), maps)
    if isinstance(first, SurfaceMap):  # which may not say its hemisphere, where others do
        named = next((own for own in images if own and own.image.layout.models[0].structure), first)
        each(lambda own: own.orientation_to(named), filter(None, images))
    remarks.warnings += next(filter(None, doubts), [])


def _check_enough(plan: GroupPlan) -> None:
    if plan.n_subjects == 1:
        left_out = [own for own in plan.remarks.warnings if "left out" in own.lower()]
        only = f"{plan.first.name}: there is only one subject, {plan.observations[0].label}."
        raise InputError(" ".join([only, *left_out[:3], "A group needs the maps of several."]))

"""A group analysis's summary, tables and maps."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError, listing
from ..._version import __version__
from ...analysis import GroupAnalysis, GroupContrast, element_entry
from ...inference import RegionRow
from ...records import GROUP_SUMMARY
from ..files import contrast_prefix, write_json
from ..images import write_map, write_peaks, write_statmap
from ..store import is_study
from ..surfaces import MAP_ENDINGS
from ..tables import write_records, write_table
from ._data import GroupData
from ._inputs import GroupPlan

FORMAT_VERSION = 1
_MASK, _DESIGN, _SUBJECTS = "mask.nii.gz", "design.tsv", "subjects.tsv"
_LABEL = "participant_id"
_LOW_COVERAGE = 0.75


def group_summary(data: GroupData, found: GroupAnalysis) -> dict[str, Any]:
    """What ``group.json`` holds, in JSON's own types."""
    plan, design = data.plan, data.plan.design
    settings = {**vars(plan.design_options), "mask": plan.mask and plan.mask.name}
    settings |= {name: own for name, own in vars(plan.options).items() if name != "contrasts"}
    settings |= {"surface": plan.surfaces} if plan.surfaces else {}
    settings |= plan.stats_model or {}
    summary = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "n_subjects": plan.n_subjects,
        "n_maps": len(plan.maps),
        "n_voxels": found.space.n_voxels,
        **element_entry(found.space),
        "from_contrast": plan.from_contrast,
        "effect_units": plan.units,
        "has_variances": data.maps.variances is not None,
        "inputs": [
            {
                _LABEL: row.label,
                "effect": own.effect.name,
                "variance": own.variance and own.variance.name,
                "subtracted": own in row.subtracted,
            }
            for row in plan.observations
            for own in row.maps
        ],
        "design": {
            "columns": design.columns,
            "matrix": design.matrix.tolist(),
            "groups": design.groups,
            "paired": found.is_paired or bool(plan.design_options.paired),
        },
        "settings": settings,
        "median_between_sd": float(np.median(found.between_sd)),
        "group_sds": found.group_sds,
        "subjects": subject_rows(plan, found),
        "contrasts": contrast_summaries(plan, found),
        "notes": list(dict.fromkeys([*data.notes, *found.notes])),
        "warnings": list(
            dict.fromkeys([*data.warnings, *_coverage_warnings(found), *found.warnings])
        ),
    }
    return dict(json.loads(json.dumps(summary, default=str)))


def contrast_summaries(plan: GroupPlan, found: GroupAnalysis) -> list[dict[str, Any]]:
    return [own.summary() | {"effect_units": _units(plan, own)} for own in found.contrasts]


def subject_rows(plan: GroupPlan, found: GroupAnalysis) -> list[dict[str, Any]]:
    return [
        known | {"n_maps": len(row.maps)} | {k: v for k, v in asdict(own).items() if k != "label"}
        for known, row, own in zip(_who(plan), plan.observations, found.subjects, strict=True)
    ]


def cluster_rows(plan: GroupPlan, contrast: GroupContrast) -> list[dict[str, Any]]:
    """Each subject's mean effect in each cluster."""
    return [
        {"cluster": cluster.cluster}
        | known
        | {"effect": None if np.isnan(effect) else effect}
        | {"drives": known[_LABEL] in cluster.drivers}
        for cluster in contrast.clusters
        for known, effect in zip(_who(plan), cluster.effects.tolist(), strict=True)
    ]


def write_group(folder: Path, data: GroupData, found: GroupAnalysis) -> dict[str, Any]:
    """The paths, under the names of `EstimateGroup`'s outputs."""
    plan, space, design = data.plan, found.space, data.plan.design
    outputs: dict[str, Any] = {
        "mask_image": write_map(folder / _MASK, space, np.ones(space.n_voxels), np.uint8),
        "betweensd_image": write_statmap(folder, "betweensd", space, found.between_sd),
        "coverage_image": write_statmap(folder, "coverage", data.maps.space, found.coverage),
        "design_table": folder / _DESIGN,
        "subjects_table": folder / _SUBJECTS,
        "summary_file": folder / GROUP_SUMMARY,
    }
    rows = zip(data.maps.labels, design.matrix.tolist(), strict=True)
    write_table(folder / _DESIGN, (_LABEL, *design.columns), ([name, *row] for name, row in rows))
    subjects = subject_rows(plan, found)
    write_table(folder / _SUBJECTS, list(subjects[0]), (list(row.values()) for row in subjects))
    for own in found.contrasts:
        for field, path in _write_contrast(folder, plan, found, own).items():
            outputs.setdefault(field, []).append(path)
    write_json(folder / GROUP_SUMMARY, group_summary(data, found))
    return outputs


def check_group_folder(folder: Path, inputs: Mapping[str, Any]) -> None:
    """Refuse a folder in which the results would replace what is no earlier group's."""
    if is_study(folder) or any(folder.glob("*fit.json")) or any(folder.glob("ses-*/*fit.json")):
        raise InputError(
            f"{folder}: it holds first-level results, whose files would be replaced. Choose "
            f"another folder, such as {folder / 'group'}."
        )
    names = (_DESIGN, _SUBJECTS, *(f"mask{ending}" for ending in MAP_ENDINGS.values()))
    targets = {os.path.realpath(folder / name) for name in names}
    for name in ("mask", "design", "participants"):
        if (source := inputs.get(name)) and os.path.realpath(str(source)) in targets:
            raise InputError(
                f"{source}: the results would replace this file. Choose another folder for them."
            )


def _write_contrast(
    folder: Path, plan: GroupPlan, found: GroupAnalysis, contrast: GroupContrast
) -> dict[str, Path]:
    result, prefix = contrast.result, contrast_prefix(contrast.result.contrast.name)
    paths = {
        f"{statistic}_images": write_statmap(folder, statistic, found.space, values, prefix)
        for statistic, values in result.maps().items()
    }
    for field, name, peaks in (
        ("cluster_tables", "clusters", result.peaks),
        ("findings_tables", "findings", result.finding_peaks),
    ):
        paths[field] = write_peaks(
            folder / f"{prefix}{name}.tsv", peaks, found.space, name == "findings"
        )
    if result.regions:
        path = folder / f"{prefix}regions.tsv"
        paths["region_tables"] = write_records(path, RegionRow, result.regions)
    paths["subject_tables"] = path = folder / f"{prefix}{_SUBJECTS}"
    header = ["cluster", *_who(plan)[0], "effect", "drives"]
    write_table(path, header, (list(row.values()) for row in cluster_rows(plan, contrast)))
    return paths


def _coverage_warnings(found: GroupAnalysis) -> list[str]:
    if not (poor := [own.label for own in found.subjects if own.coverage < _LOW_COVERAGE]):
        return []
    return [
        f"{listing(poor, 10)}: over {1 - _LOW_COVERAGE:.0%} of the analysed voxels are missing. "
        "Check the mask and the registration."
    ]


def _who(plan: GroupPlan) -> list[dict[str, str]]:
    groups = plan.design.groups
    return [
        {_LABEL: row.label} | ({"group": groups[number]} if groups else {})
        for number, row in enumerate(plan.observations)
    ]


def _units(plan: GroupPlan, contrast: GroupContrast) -> str:
    weighed = np.flatnonzero(contrast.result.contrast.weights.any(axis=0))
    is_slope = len(weighed) == 1 and len(np.unique(plan.design.matrix[:, weighed])) > 2
    return plan.units + (f", per unit of {plan.design.columns[weighed[0]]}" if is_slope else "")

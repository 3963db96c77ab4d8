"""What the interfaces that compare models share: regions, and the table of models."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from .._errors import InputError, Problems
from .._version import __version__
from ..estimators.vb import RegionSettings
from ..geometry import Space
from ..io.files import write_json, write_page
from ..io.images import read_regions
from ..io.tables import write_records
from ..plan.subject import Preview, check_grid
from ..records import Array, RegionOptions, doubts_among
from ._base import FittingInputs, ReportInputs
from ._traits import with_options

# The files between nodes are gone once the workflow has run, and session_info may hold arrays.
_NOT_RECORDED = ("prepared_file", "design_file", "session_info", "subject_info", "workflow_graph")


@with_options(RegionOptions)
class RegionInputs(ReportInputs):
    report = traits.Bool(True, usedefault=True, desc="whether to write report.html")


@with_options(RegionSettings)
class RegionFitInputs(RegionInputs, FittingInputs):
    pass


class ComparisonOutputs(TraitedSpec):
    models_table = File(exists=True, desc="evidence and probability by region and model")
    summary_file = File(exists=True, desc="results, settings and warnings as JSON")
    report_file = File(exists=True, desc="one self-contained HTML page")


def regions_in(
    space: Space, inputs: dict[str, Any], needs_one: bool = False
) -> Mapping[str, Array]:
    if not (regions := read_regions(space, RegionOptions.from_values(inputs))) and needs_one:
        raise InputError("No region is given. Add --region (region_images) or --sphere (spheres).")
    return regions


def check_region_fit(inputs: dict[str, Any], preview: Preview, needs_region: bool) -> None:
    with Problems() as problems:
        with problems.noted():
            settings = RegionSettings.from_values(inputs)
            if preview.space:
                check_grid(settings, preview.space)
        if space := preview.space:
            regions_in(space, inputs, needs_region)


def write_comparison(
    path: Path, inputs: dict[str, Any], rows: Sequence[Any], page: str | None, **summary: Any
) -> dict[str, Any]:
    """Write the summary to `path`, and beside it the table of models and any report."""
    settings = {name: value for name, value in inputs.items() if name not in _NOT_RECORDED}
    content = {"package_version": __version__, "settings": settings}
    summary["doubts"] = doubts_among(summary["warnings"])
    write_json(path, content | {"models": list(map(asdict, rows))} | summary)
    table = write_records(path.with_name("models.tsv"), type(rows[0]), rows)
    outputs = {"summary_file": path, "models_table": table}
    if page:
        outputs["report_file"] = write_page(path.with_name("report.html"), page)
    return outputs

"""ComputePPM, and the check that refuses a bad contrast or region before the fit."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import TraitedSpec, traits

from .. import analysis
from .._errors import Problems
from ..geometry import Space
from ..inference import RegionRow, contrast_name
from ..io.files import contrast_prefix
from ..io.images import write_peaks, write_statmap
from ..io.store import findings_keys, load_bold_info, load_design, load_stored_fit, save_findings
from ..io.tables import write_records
from ..plan.subject import Preview
from ..records import ContrastOptions, Design, RegionOptions
from ._base import InputSpec, Interface, ThreadInputs, required_file, written_files
from ._by_region import regions_in
from ._paths import File
from ._traits import with_options


def skipped_trait() -> Any:
    return traits.Dict(
        traits.Str, traits.Str, desc="contrasts to leave out, by name, with why; a study sets it"
    )


def kept_contrasts(inputs: dict[str, Any]) -> dict[str, Any]:
    """The inputs, less the contrasts that a study leaves out."""
    if not (skipped := inputs.get("skipped_contrasts")):
        return inputs
    kept = [own for own in inputs.get("contrasts", ()) if contrast_name(own) not in skipped]
    return inputs | {"contrasts": kept}


def asked_of(inputs: dict[str, Any]) -> ContrastOptions:
    return ContrastOptions.from_values(kept_contrasts(inputs))


@with_options(ContrastOptions, RegionOptions)
class ContrastInputs(InputSpec):
    skipped_contrasts = skipped_trait()


class FitContrastInputs(ContrastInputs, ThreadInputs):
    fit_file = required_file("the stored fit, from any estimator")


class _Outputs(TraitedSpec):
    findings_images = written_files(
        "the effect where there is a finding, and 0 elsewhere; none if the fit cannot be calibrated"
    )
    findings_tables = written_files("the findings' clusters and peaks; likewise")
    findings_files = written_files("working files, which spare WriteReport the same computation")
    region_tables = written_files("each region's mean effect and interval; none without regions")
    effect_images = written_files("posterior mean; a volume per row of the contrast")
    variance_images = written_files("posterior variance; a volume per row of the contrast")
    raweffect_images = written_files("the estimate with no spatial prior; none from format 1")
    rawvariance_images = written_files("that estimate's variance; likewise")
    rawz_images = written_files("the classical z of that estimate, or of its F test; likewise")
    ppm_images = written_files("posterior probability that the effect is above effect_threshold")
    thresholded_images = written_files(
        "the PPM, set to 0 where it is not above the input probability; uncorrected"
    )
    t_images = written_files("for svglm and ssglm: the paper's t; a volume per row of the contrast")
    tthresholded_images = written_files(
        "that t, set to 0 where it is not above t_threshold; it has no known error rate"
    )
    cluster_tables = written_files("the thresholded PPM's clusters and peaks in mm; uncorrected")
    summaries = traits.List(
        traits.Dict, desc="each contrast's weights, thresholds, findings, regions and counts"
    )


class ComputePPM(Interface):
    """Findings, regions and maps from a stored fit; an output has one item per contrast, or none.

    A contrast is an expression, or a T or F tuple as for Nipype's `EstimateContrast`.
    """

    input_spec = FitContrastInputs
    output_spec = _Outputs

    def _check(self, inputs: dict[str, Any], preview: Preview) -> None:
        _check_request(inputs, preview.design, preview.space)

    def _execute(self, folder: Path, inputs: dict[str, Any]) -> dict[str, Any]:
        stored = load_stored_fit(Path(inputs["fit_file"]), whole=False)
        options, space = asked_of(inputs), stored.bold.space
        _check_request(inputs, stored.design, space)
        results = analysis.contrast(stored, options, regions_in(space, inputs))
        outputs: dict[str, list[Any]] = {key: [] for key in _Outputs().get()}
        for result, key in zip(results, findings_keys(stored, options), strict=True):
            prefix = contrast_prefix(result.contrast.name)
            for statistic, values in result.maps().items():
                path = write_statmap(folder, statistic, space, values, prefix)
                outputs[f"{statistic}_images"].append(path)
            table = write_peaks(folder / f"{prefix}clusters.tsv", result.peaks, space)
            outputs["cluster_tables"].append(table)
            if result.findings:
                path = folder / f"{prefix}findings.tsv"
                table = write_peaks(path, result.finding_peaks, space, of_findings=True)
                outputs["findings_tables"].append(table)
                path = save_findings(folder / f"{prefix}findings.npz", result.findings, key)
                outputs["findings_files"].append(path)
            if result.regions:
                table = write_records(folder / f"{prefix}regions.tsv", RegionRow, result.regions)
                outputs["region_tables"].append(table)
            outputs["summaries"].append(result.summary())
        return outputs


class _CheckInputs(ContrastInputs):
    design_file = required_file("from SpecifyDesign")
    prepared_file = File(exists=True, desc="from PrepareBOLD, which settles an automatic mask")


class _CheckOutputs(TraitedSpec):
    design_file = File(exists=True, desc="the input, untouched, so that no fit is repeated")


class CheckContrasts(Interface):
    """Pass a design on only if every contrast and region can be computed."""

    input_spec = _CheckInputs
    output_spec = _CheckOutputs

    def _execute(self, folder: Path, inputs: dict[str, Any]) -> dict[str, Any]:
        prepared = inputs.get("prepared_file")
        space = load_bold_info(Path(prepared)).space if prepared else None
        _check_request(inputs, load_design(Path(inputs["design_file"])), space)
        return {"design_file": inputs["design_file"]}


def _check_request(inputs: dict[str, Any], design: Design | None, space: Space | None) -> None:
    with Problems() as problems:
        with problems.noted():
            analysis.check_contrasts(asked_of(inputs), design)
        if space:
            regions_in(space, inputs)

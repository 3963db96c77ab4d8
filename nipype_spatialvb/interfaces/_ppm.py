"""ComputePPM, and the check that refuses a bad contrast before the fit."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from .. import analysis
from ..inference import Peak
from ..io.experiment import Preview
from ..io.files import contrast_prefix
from ..io.images import write_statmap
from ..io.store import load_design, load_stored_fit
from ..io.tables import write_records
from ..records import ContrastOptions
from ._base import InputSpec, Interface, required_file, written_files
from ._traits import with_options


@with_options(ContrastOptions)
class ContrastInputs(InputSpec):
    pass


class FitContrastInputs(ContrastInputs):
    fit_file = required_file("the stored fit, from any estimator")


class _Outputs(TraitedSpec):
    effect_images = written_files("posterior mean; a volume per row of the contrast")
    variance_images = written_files("posterior variance; a volume per row of the contrast")
    ppm_images = written_files("posterior probability that the effect is above effect_threshold")
    thresholded_images = written_files(
        "the PPM, set to 0 where it is not above the input probability"
    )
    t_images = written_files("for svglm and ssglm: the paper's t; a volume per row of the contrast")
    cluster_tables = written_files("clusters and their peaks in mm")
    summaries = traits.List(
        traits.Dict, desc="each contrast's weights, thresholds, and numbers of voxels and clusters"
    )


class ComputePPM(Interface):
    """Posterior probability maps from a stored fit; each output has one item per contrast.

    A contrast is an expression, or a T or F tuple as for Nipype's `EstimateContrast`.
    """

    input_spec = FitContrastInputs
    output_spec = _Outputs

    def _check(self, inputs: dict[str, Any], preview: Preview) -> None:
        analysis.check_contrasts(ContrastOptions.from_values(inputs), preview.design)

    def _execute(self, folder: Path, inputs: dict[str, Any]) -> dict[str, Any]:
        stored = load_stored_fit(Path(inputs["fit_file"]))
        outputs: dict[str, list[Any]] = {key: [] for key in _Outputs().get()}
        for result in analysis.contrast(stored, ContrastOptions.from_values(inputs)):
            prefix = contrast_prefix(result.contrast.name)
            for statistic, values in result.maps().items():
                path = write_statmap(folder, statistic, stored.bold.space, values, prefix)
                outputs[f"{statistic}_images"].append(path)
            table = write_records(folder / f"{prefix}clusters.tsv", Peak, result.peaks)
            outputs["cluster_tables"].append(table)
            outputs["summaries"].append(result.summary())
        return outputs


class _CheckInputs(ContrastInputs):
    design_file = required_file("from SpecifyDesign")


class _CheckOutputs(TraitedSpec):
    design_file = File(exists=True, desc="the input, untouched, so that no fit is repeated")


class CheckContrasts(Interface):
    """Pass a design on only if every contrast can be computed from it."""

    input_spec = _CheckInputs
    output_spec = _CheckOutputs

    def _execute(self, folder: Path, inputs: dict[str, Any]) -> dict[str, Any]:
        design = load_design(Path(inputs["design_file"]))
        analysis.check_contrasts(ContrastOptions.from_values(inputs), design)
        return {"design_file": inputs["design_file"]}

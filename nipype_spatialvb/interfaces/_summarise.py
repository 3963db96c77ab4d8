"""The interface that records which fit the results of ``spatialvb contrast`` come from."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec

from .. import analysis
from ..io.files import write_json
from ..io.store import load_stored_fit
from ..records import CONTRAST_SUMMARY
from ._base import InputSpec, Interface, required_file


class _Inputs(InputSpec):
    """The input of `SummariseFit`: a stored fit."""

    fit_file = required_file("the stored fit, from any estimator")


class _Outputs(TraitedSpec):
    """The output of `SummariseFit`: the JSON summary."""

    summary_file = File(exists=True, desc="as fit.json, with the path of the fit")


class SummariseFit(Interface):
    """Write ``contrast.json``, which has the summary of a stored fit and the path of that fit."""

    input_spec = _Inputs
    output_spec = _Outputs

    def _execute(self, folder: Path, inputs: dict[str, Any]) -> dict[str, Any]:
        summary = analysis.summarise(load_stored_fit(Path(inputs["fit_file"]), whole=False))
        write_json(folder / CONTRAST_SUMMARY, {"fit_file": inputs["fit_file"]} | summary)
        return {"summary_file": folder / CONTRAST_SUMMARY}

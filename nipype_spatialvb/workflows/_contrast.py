"""New contrasts from a stored fit."""

from pathlib import Path
from typing import Any

from nipype import Workflow

from ..execution import Analysis, Step
from ..interfaces import ComputePPM, SummariseFit, WriteReport
from ..io.store import size_of_fit
from ._wiring import add_publishing, all_outputs


def contrast_workflow(
    inputs: dict[str, Any], output_dir: Path, report: bool, num_threads: int
) -> Workflow:
    """What ``spatialvb contrast`` runs, given the inputs of `WriteReport`."""
    workflow, size = Analysis("contrast_wf", output_dir), size_of_fit(Path(inputs["fit_file"]))
    shared = {name: value for name, value in inputs.items() if name != "anatomy_image"}
    compute = Step(ComputePPM(**shared), "compute_ppm", None, size, n_procs=num_threads)
    nodes = [compute, Step(SummariseFit(fit_file=inputs["fit_file"]), "summarise_fit", None, size)]
    if report:
        nodes.append(Step(WriteReport(**inputs), "write_report", None, size))
        workflow.connect(compute, "findings_files", nodes[-1], "findings_files")
    add_publishing(workflow, all_outputs(*nodes))
    return workflow

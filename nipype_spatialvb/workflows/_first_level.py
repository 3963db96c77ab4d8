"""One subject: BOLD and events in, posterior probability maps out."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from nipype import IdentityInterface, Merge, Node, Workflow

from .._records.settings import METHODS, check_choice
from ..interfaces import (
    ComputePPM,
    EstimateAdaptive,
    EstimateVB,
    PrepareBOLD,
    SpecifyDesign,
    WriteReport,
)
from ..interfaces._inputnode import StrictInputs
from ..interfaces._ppm import CheckContrasts
from ..interfaces._publish import PublishResults
from ..io._publish import check_writable

_PREPARE_INPUTS = ("mask_image", "interscan_interval", "scaling")
_CONTRAST_INPUTS = ("contrasts", "effect_threshold", "probability")
_WIRED = ("prepared_file", "design_file", "n_scans", "interscan_interval", "method", "num_threads")


def init_first_level_wf(
    *,
    method: str = METHODS[0],
    output_dir: str | os.PathLike[str] | None = None,
    report: bool = True,
    num_threads: int = 1,
    name: str = "first_level_wf",
) -> Workflow:
    """Fit one subject's runs as one model, and map its contrasts.

    Parameters
    ----------
    method
        ``adaptive``, ``vb`` or ``joint``.
    output_dir
        Where results are copied. Without it they stay in the working directory.
    report
        Whether to write ``report.html``.
    num_threads
        Threads for the fit.

    Inputs
    ------
    bold_files
        One unsmoothed 4-D image per run.
    events_files, session_info, design_files
        Exactly one of them.
    contrasts
        As for `ComputePPM`.

    Every other option of `PrepareBOLD`, `SpecifyDesign`, the estimator and `ComputePPM`
    is a field of ``inputnode`` too, with the same name and default.

    Outputs
    -------
    mask_image, mean_image, design_tables, report_file
        And every output of the estimator and of `ComputePPM`, under the same name.
    """
    check_choice("method", method, METHODS)
    workflow = Workflow(name=name)
    prepare = Node(PrepareBOLD(), name="prepare_bold")
    design = Node(SpecifyDesign(), name="specify_design")
    check = Node(CheckContrasts(), name="check_contrasts")
    estimator = EstimateAdaptive() if method == "adaptive" else EstimateVB(method=method)
    estimate = Node(estimator, name="estimate", n_procs=num_threads)
    ppm = Node(ComputePPM(), name="compute_ppm")

    design_inputs, estimate_inputs = _options(design), _options(estimate)
    fields = ["bold_files", *_PREPARE_INPUTS, *design_inputs, *estimate_inputs, *_CONTRAST_INPUTS]
    inputnode = Node(StrictInputs(fields, mandatory_inputs=False), name="inputnode")
    results = {
        prepare: ["mask_image", "mean_image"],
        design: ["design_tables"],
        estimate: list(estimate.outputs.get()),
        ppm: list(ppm.outputs.get()),
    }
    connections = [
        (inputnode, prepare, [("bold_files", "in_files"), *_same(_PREPARE_INPUTS)]),
        (inputnode, design, _same(design_inputs)),
        (inputnode, check, _same(_CONTRAST_INPUTS)),
        (inputnode, estimate, _same(estimate_inputs)),
        (inputnode, ppm, _same(_CONTRAST_INPUTS)),
        (prepare, design, _same(["prepared_file"])),
        (design, check, _same(["design_file"])),
        (prepare, estimate, _same(["prepared_file"])),
        (check, estimate, _same(["design_file"])),
        (estimate, ppm, _same(["fit_file"])),
    ]
    if report:
        page = Node(WriteReport(), name="write_report")
        results[page] = ["report_file"]
        connections += [
            (inputnode, page, _same(_CONTRAST_INPUTS)),
            (estimate, page, _same(["fit_file"])),
        ]
    outputs = [field for fields in results.values() for field in fields]
    outputnode = Node(IdentityInterface(outputs, mandatory_inputs=False), name="outputnode")
    connections += [(node, outputnode, _same(fields)) for node, fields in results.items()]
    if output_dir is not None:
        connections += _publishing(Path(output_dir).absolute(), results, estimate, ppm)
    workflow.connect(connections)
    return workflow


def _publishing(
    folder: Path, results: dict[Node, list[str]], estimate: Node, ppm: Node
) -> list[tuple[Node, Node, Any]]:
    check_writable(folder)
    files = [
        (node, field)
        for node, fields in results.items()
        for field in fields
        if field.endswith(("_image", "_images", "_tables", "_file")) and field != "summary_file"
    ]
    gather = Node(Merge(len(files)), name="gather_results", run_without_submitting=True)
    publish = Node(PublishResults(output_dir=folder), name="publish", run_without_submitting=True)
    return [
        *((node, gather, [(field, f"in{i}")]) for i, (node, field) in enumerate(files, 1)),
        (gather, publish, [("out", "in_files")]),
        (estimate, publish, _same(["summary_file"])),
        (ppm, publish, [("summaries", "contrast_summaries")]),
    ]


def _options(node: Node) -> list[str]:
    return [name for name in node.inputs.get() if name not in _WIRED]


def _same(names: Iterable[str]) -> list[tuple[str, str]]:
    return [(name, name) for name in names]

"""Wiring that the workflows share."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from nipype import IdentityInterface, Merge, Node, Workflow

from ..interfaces import PrepareBOLD
from ..interfaces._inputnode import StrictInputs
from ..interfaces._publish import PublishResults
from ..io._publish import check_writable

Folder = str | os.PathLike[str] | None
_FILE_FIELDS = ("_image", "_images", "_table", "_tables", "_file")
_SET_BY_BUILDERS = (
    *("prepared_file", "design_file", "fit_file", "fit_files", "n_scans", "interscan_interval"),
    *("method", "num_threads", "report"),
)


class Builder:
    """A workflow that starts from one subject's runs."""

    def __init__(self, name: str) -> None:
        self.workflow = Workflow(name=name)
        self.prepare = Node(PrepareBOLD(), name="prepare_bold")
        self._exposed = {self.prepare: ["mask_image", "interscan_interval", "scaling"]}

    def expose(self, node: Node, but: Iterable[str] = ()) -> Node:
        """Make the node's options fields of the inputnode, and give it the prepared data."""
        hidden = {*_SET_BY_BUILDERS, *but}
        self._exposed[node] = [name for name in node.inputs.get() if name not in hidden]
        if "prepared_file" in node.inputs.get():
            self.pass_on(self.prepare, "prepared_file", node)
        return node

    def pass_on(self, source: Node, field: str, *targets: Node) -> None:
        for target in targets:
            self.workflow.connect(source, field, target, field)

    def gather_fits(self, estimators: list[Node], target: Node) -> None:
        gather = Node(Merge(len(estimators)), name="gather_fits", run_without_submitting=True)
        for number, node in enumerate(estimators, 1):
            self.workflow.connect(node, "fit_file", gather, f"in{number}")
        self.workflow.connect(gather, "out", target, "fit_files")

    def finish(self, results: Mapping[Node, list[str]], output_dir: Folder) -> Workflow:
        fields = [
            "bold_files",
            *dict.fromkeys(n for names in self._exposed.values() for n in names),
        ]
        inputnode = Node(StrictInputs(fields, mandatory_inputs=False), name="inputnode")
        self.workflow.connect(inputnode, "bold_files", self.prepare, "in_files")
        results = {self.prepare: ["mask_image", "mean_image"], **results}
        outputs = [field for names in results.values() for field in names]
        outputnode = Node(IdentityInterface(outputs, mandatory_inputs=False), name="outputnode")
        self.workflow.connect(
            [(inputnode, node, _same(names)) for node, names in self._exposed.items()]
            + [(node, outputnode, _same(names)) for node, names in results.items()]
        )
        if output_dir is not None:
            add_publishing(self.workflow, results, Path(output_dir).absolute())
        return self.workflow


def all_outputs(*nodes: Node) -> dict[Node, list[str]]:
    return {node: list(node.outputs.get()) for node in nodes}


def add_publishing(workflow: Workflow, results: Mapping[Node, list[str]], folder: Path) -> None:
    check_writable(folder)
    pairs = [(node, field) for node, fields in results.items() for field in fields]
    special = {"summary_file": "summary_file", "summaries": "contrast_summaries"}
    files = [(node, f) for node, f in pairs if f.endswith(_FILE_FIELDS) and f not in special]
    gather = Node(Merge(len(files)), name="gather_results", run_without_submitting=True)
    publish = Node(PublishResults(output_dir=folder), name="publish", run_without_submitting=True)
    for number, (node, field) in enumerate(files, 1):
        workflow.connect(node, field, gather, f"in{number}")
    workflow.connect(gather, "out", publish, "in_files")
    for node, field in pairs:
        if field in special:
            workflow.connect(node, field, publish, special[field])


def _same(names: Iterable[str]) -> list[tuple[str, str]]:
    return [(name, name) for name in names]

"""What ``spatialvb compare`` runs. A pipeline of one's own needs only the interface."""

from pathlib import Path

from nipype import Merge, Node, Workflow

from ..interfaces import CompareModels
from ..interfaces._publish import PublishResults
from ..io._publish import check_writable


def comparison_workflow(interface: CompareModels, output_dir: Path) -> Workflow:
    check_writable(output_dir)
    compare = Node(interface, name="compare_models")
    files = [name for name in compare.outputs.get() if name != "summary_file"]
    gather = Node(Merge(len(files)), name="gather_results")
    publish = Node(PublishResults(output_dir=output_dir), name="publish")
    workflow = Workflow(name="comparison_wf")
    workflow.connect(
        [
            (compare, gather, [(name, f"in{i}") for i, name in enumerate(files, 1)]),
            (gather, publish, [("out", "in_files")]),
            (compare, publish, [("summary_file", "summary_file")]),
        ]
    )
    return workflow

"""A node for a user's own pipeline, which judges its needs by the files that it is given."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nipype.utils.filemanip import ensure_list
from nipype.utils.ram_estimator import RamEstimator

from .. import analysis
from ..interfaces import EstimateGroup, PrepareBOLD
from ..io.images import open_runs
from ..io.store import load_bold_info, load_design, size_of_fit
from ..records import DataOptions, Size
from ._group import GroupSurvey
from ._needs import Needs, needs_of
from ._step import Step


class SizedNode(Step):
    """A ``Node`` for one of our interfaces that declares its memory, CPUs and time.

    It takes the arguments of ``Node``. Unless ``mem_gb`` is given, the memory follows the size of
    the input files. ``MultiProc`` gets that figure once the earlier nodes have written those files,
    and the SLURM plugins get all three in ``plugin_args["sbatch_args"]``.
    """

    def __init__(self, interface: Any, name: str, **options: Any) -> None:
        super().__init__(interface, name, None, **options)
        self.ram_estimator = _ConnectedInputsEstimator(self)
        self._has_faulty_input = False

    def needs(self) -> Needs:
        """Return the memory and time for its inputs, or for a 2 mm brain if they cannot be read."""
        if isinstance(self.interface, EstimateGroup):
            return GroupSurvey(self, None).needs_of(self)
        values = self.interface.input_spec().get_traitsfree() | self.inputs.get_traitsfree()
        try:
            size = _size_of_inputs(self.interface, values)
        except Exception:  # no input yet, or a fault that is for the node to report
            size = Size()
        return needs_of(self.interface, size, values)

    @property
    def mem_gb_runtime(self) -> float:
        """The memory in GB that ``MultiProc`` reserves just before it starts the node."""
        try:
            return float(super().mem_gb_runtime)  # which fetches the connected inputs
        except Exception:
            # Such as a value of the wrong type. Raised in the scheduler, it would end the pipeline.
            # Raised in a worker, it leaves no result file, for which Nipype then waits for ever.
            self.run_without_submitting = self._has_faulty_input = True
            return self.mem_gb

    def is_cached(self, rm_outdated: bool = False) -> tuple[bool, bool]:
        """Count a node with a faulty input as not cached, so that `run` reports the fault."""
        return (False, False) if self._has_faulty_input else super().is_cached(rm_outdated)


class _ConnectedInputsEstimator(RamEstimator):
    """Makes ``MultiProc`` fetch a node's connected inputs before it asks for the node's memory."""

    def __init__(self, node: SizedNode) -> None:
        super().__init__()
        self._node = node

    def __call__(self, inputs: Any) -> tuple[float, str]:
        return self._node.mem_gb, "as the node declares it"


def _size_of_inputs(interface: Any, values: Mapping[str, Any]) -> Size:
    """Return the size of the data, from the headers of the files among the input `values`."""
    if isinstance(interface, PrepareBOLD):
        return analysis.expected_size(open_runs(DataOptions.from_values(values)))
    if fits := values.get("fit_file") or values.get("fit_files"):
        return size_of_fit(Path(ensure_list(fits)[0]))
    bold = load_bold_info(Path(values["prepared_file"]))
    size, design = Size.of(bold.space, bold.runs), values.get("design_file")
    return size.with_design(load_design(Path(design))) if design else size

"""One subject's size and faults, from its headers, masks and tables."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

from nipype import Node
from traits.api import TraitError

from .. import analysis
from .._errors import InputError, Problems
from ..machine import within_memory
from ..plan.subject import Preview, preview_subject, read_experiment
from ..records import DataOptions, Design, DesignOptions, Size
from ._peers import ModelPeers, Peers

_LONG_RUN = 5000


class Survey:
    """Is shared by one subject's nodes, and copied along with them."""

    inputnode: Node
    prepare: Node
    design: Node
    peers: Peers | ModelPeers | None = None
    """In a study."""
    skipped: Mapping[str, str] = MappingProxyType({})
    """Why each contrast is left out, as `check` has found."""
    _known: tuple[str, Size] | None = None
    _tr: float | None = None

    def options_of(self, node: Node) -> dict[str, Any]:
        """Nipype hands on the inputnode's values only when the workflow runs."""
        return dict(node.inputs.get_traitsfree() | self.inputnode.inputs.get_traitsfree())

    def inputs_of(self, node: Node) -> dict[str, Any]:
        """As the node's interface will get them, without the files of earlier nodes."""
        values = self.options_of(node)
        if "bold_files" in values:
            values["in_files"] = values["bold_files"]
        inputs = node.interface.input_spec()
        fields = set(inputs.copyable_trait_names()) - {"prepared_file", "design_file", "fit_file"}
        with Problems() as problems:
            for name in sorted(fields & set(values)):
                with problems.noted():
                    _set(inputs, name, values[name])
        return dict(inputs.get_traitsfree())

    def size(self) -> Size:
        try:
            if self._known is None or self._known[0] != self._key():
                self._preview(Problems())
        except Exception:  # no input yet, or a fault that is for the node to report
            return Size()
        return self._known[1] if self._known else Size()

    def check(self, steps: Sequence[Node], runs_here: bool) -> None:
        """Raise all that the steps would, so far as that needs no scans."""
        if "in_files" not in self.inputs_of(self.prepare):
            raise InputError("There are no runs. Set inputnode.bold_files.")
        with within_memory(), Problems() as problems:
            preview = self._preview(problems)
            if problems.found or not runs_here:  # the memory here is then beside the point
                preview = preview._replace(size=None)
            if self.peers and preview.design and preview.runs:
                self._tr = preview.runs.runs[0].tr
                with problems.noted():
                    asked = (self.inputs_of(step).get("contrasts") for step in steps)
                    contrasts = next(filter(None, asked), ())
                    self.skipped = self.peers.gaps(contrasts, preview.design, self)
            gaps = {"skipped_contrasts": self.skipped} if self.skipped else {}
            for step in steps:
                with problems.noted():
                    step.interface._check(self.inputs_of(step) | gaps, preview)

    def design_of(self, inputs: Mapping[str, Any]) -> Design | None:
        """That of another subject of the study, who has these files."""
        own = {"in_files": inputs["bold_files"], "metadata": inputs["metadata"], "brain_masks": []}
        data = self.inputs_of(self.prepare) | own | {"surface": inputs.get("surface", [])}
        tables = {name: inputs[name] for name in ("events_files", "confounds_files")}
        options = DesignOptions.from_values(self.inputs_of(self.design) | tables)
        return preview_subject(DataOptions.from_values(data), options, Problems()).design

    def design_of_events(self, files: Sequence[str]) -> Design | None:
        """As if they were of runs that are long enough for any task, and have no confounds."""
        values = self.inputs_of(self.design) | {"high_pass_filter_cutoff": 0}
        for name in ("confounds_files", "confound_columns", "fmriprep_confounds"):
            values.pop(name, None)
        values |= {
            "events_files": [*files],
            "n_scans": [_LONG_RUN],
            "interscan_interval": [self._tr],
        }
        try:
            return analysis.specify_design(read_experiment(DesignOptions.from_values(values)))
        except InputError:
            return None

    def _key(self) -> str:
        return repr((self.inputs_of(self.prepare), self.inputs_of(self.design)))

    def _preview(self, problems: Problems) -> Preview:
        data = DataOptions.from_values(self.inputs_of(self.prepare))
        found = preview_subject(
            data, DesignOptions.from_values(self.inputs_of(self.design)), problems
        )
        self._known = self._key(), found.size or Size()
        return found


def _set(inputs: Any, name: str, value: Any) -> None:
    try:
        setattr(inputs, name, value)
    except TraitError as error:
        raise InputError(" ".join(str(error).split())) from None

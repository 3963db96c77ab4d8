"""One subject's size and faults, from its headers, masks and tables."""

from collections.abc import Sequence
from typing import Any

from nipype import Node
from traits.api import TraitError

from .._errors import InputError, Problems
from ..io.experiment import Preview, preview_subject
from ..machine import within_memory
from ..records import DataOptions, DesignOptions, Size


class Survey:
    """Is shared by one subject's nodes, and copied along with them."""

    inputnode: Node
    prepare: Node
    design: Node
    _known: tuple[str, Size] | None = None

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
            for step in steps:
                with problems.noted():
                    step.interface._check(self.inputs_of(step), preview)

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

"""The size of one subject's analysis, from its headers, masks and tables."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any

from nipype import Node

from .._errors import InputError
from .._records.design import Design
from ..interfaces._design_inputs import design_from
from ..interfaces._ppm import ContrastInputs, check_contrasts
from ..interfaces._prepare import open_runs
from ..io._repetition_time import known_tr


@dataclass(frozen=True)
class Size:
    """The defaults, two runs of a 2 mm brain, serve where the images do not exist yet."""

    n_voxels: int = 250_000
    n_read: int = 250_000
    """More than `n_voxels` if the mask has yet to be found."""
    n_grid: int = 1_100_000
    n_plane: int = 11_000
    """Of the grid's voxels, those in one slice."""
    scans: tuple[int, ...] = (300, 300)
    n_regressors: int = 10
    n_nuisance: int = 20
    """Of the run that has most."""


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
        return dict(
            inputs.trait_set(**{k: values[k] for k in fields & set(values)}).get_traitsfree()
        )

    def size(self) -> Size:
        try:
            key = repr((self.inputs_of(self.prepare), self.inputs_of(self.design)))
            if self._known is None or self._known[0] != key:
                self._known = key, self._measure(strict=False)[0]
        except Exception:  # no input yet, or a fault that is for the node to report
            return Size()
        return self._known[1]

    def check(self) -> None:
        """Raise what the first nodes would, so far as that needs no scans."""
        design, options = self._measure(strict=True)[1], self.options_of(self.design)
        if design and "contrasts" in self.inputnode.inputs.trait_names():
            check_contrasts(ContrastInputs().get_traitsfree() | options, design)

    def _measure(self, strict: bool) -> tuple[Size, Design | None]:
        """Unless `strict`, a design that cannot be built yet counts as a typical one."""
        if "in_files" not in (files := self.inputs_of(self.prepare)):
            raise InputError("There are no runs. Set inputnode.bold_files.")
        runs = open_runs(files)
        scans = tuple(int(image.shape[3]) for image in runs.images)
        n_read, n_voxels = runs.count_voxels()
        size = Size(n_voxels, n_read, prod(runs.shape), prod(runs.shape[:2]), scans)
        inputs = self.inputs_of(self.design) | {"n_scans": list(scans)}
        try:
            if not inputs.get("design_files"):
                inputs["interscan_interval"] = [
                    known_tr(path, *timing[:2])
                    for path, timing in zip(runs.paths, runs.timings, strict=True)
                ]
            design = design_from(inputs)
        except InputError:
            if strict:
                raise
            return size, None
        n_nuisance = max(run.nuisance.shape[1] for run in design.runs)
        return replace(size, n_regressors=len(design.regressors), n_nuisance=n_nuisance), design

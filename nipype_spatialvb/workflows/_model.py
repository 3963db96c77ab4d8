"""A BIDS Stats Model: a study for each node that fits runs, and groups for each Dataset node."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx

from .. import statsmodel
from .._errors import InputError
from ..console import PUBLISH
from ..estimators import DEFAULT_METHOD, check_honoured, method_options, methods_honouring
from ..execution import Analysis, Group, NodeStudy, logger
from ..io.files import check_writable, node_label
from ..io.store import MODEL_DIGEST, check_study_folder
from ..options import options_of
from ..plan import study as models
from ..records import (
    ANALYSES,
    DONE,
    FROM_THE_DATASET,
    DataOptions,
    GroupOptions,
    RegionOptions,
    ReportOptions,
    StudyRequest,
    StudySubject,
    gap_warnings,
)
from ._first_level import init_first_level_wf
from ._group import init_group_wf
from ._repeat import repeat_for_subjects
from ._wiring import InputNode

_OF_BOTH = [own.name for own in options_of(GroupOptions, RegionOptions, ReportOptions)]
_OF_BOTH.remove("contrasts")
_OF_FITS = [own.name for own in (*options_of(DataOptions), *method_options()) if own.flag]
_FIELDS = [
    name
    for name in dict.fromkeys([*_OF_FITS, "slice_time_ref", *_OF_BOTH, "participants"])
    if name not in (*FROM_THE_DATASET, "method")
]
"""The options that a model leaves open."""

Runner = Callable[[statsmodel.ModelNode, Analysis], Any]


class ModelStudy(Analysis):
    """Its nodes run in turn, since a group's design depends on which subjects are done."""

    output_dir: Path

    def __init__(
        self,
        name: str,
        output_dir: Path,
        model: statsmodel.StatsModel,
        selection: models.Selection,
        level: str | None,
        method: str | None,
        **building: Any,
    ) -> None:
        """`building` has what the builders of a subject's and a group's workflow share."""
        super().__init__(name, output_dir)
        self.model, self.selection, self._method, self._building = (
            model,
            selection,
            method,
            building,
        )
        self.config: dict[str, Any] = {"execution": {}}
        self.add_nodes([InputNode(_FIELDS)])
        self.review = statsmodel.Review()
        self.groups: dict[str, list[models.GroupFit]] = {}
        self.has_groups = level != "participant"
        self.has_subjects = level != "group" or not models.has_fits(model, output_dir)
        self._is_group_required = level == "group"
        if self.has_subjects and not selection.derivatives_dir:
            raise InputError(
                f"{output_dir}: it has no fits of this model's subjects yet. Give --derivatives, "
                "the folder that fMRIPrep wrote."
            )
        if self._is_group_required and not model.at(is_group=True) and not self.has_subjects:
            raise InputError(f"{model.path.name}, Nodes: none has the Level Dataset. Add one.")

    def plan(self) -> dict[str, NodeStudy]:
        """The studies to run, by node. It raises all that can be told before any fit."""
        model, nodes = self.model, self.model.nodes.values()
        models.check_model_folder(self.output_dir, self._sources)
        check_writable(self.output_dir)
        self.review = review = statsmodel.Review(
            [text for node in nodes for text in node.notes],
            [text for node in nodes for text in node.warnings],
        )
        for node in model.at(is_group=True) if self.has_groups else ():
            self._options_for(node)
        if not self.has_subjects:
            self._plan_groups()
            return {}
        levels = models.plan_fits(model, self.selection, self._metadata, review)
        is_whole = "sub" not in self.selection.filters or self.has_groups
        for node in model.at(is_group=True):
            self.groups[node.name] = models.plan_groups(
                model,
                node,
                partial(models.outputs_of, levels.fits),
                self._metadata,
                review if is_whole else statsmodel.Review(),
                is_whole,
            )
        self._check_groups()
        studies = {}
        for node in (node for node in model.at(is_group=False) if levels.fits[node.name]):
            studies[node.name] = study = self._study(node, levels)
            check_study_folder(study.output_dir, study.request)
            study.check_contrasts(node.place, "sub" not in self.selection.filters)
        return studies

    def run(
        self,
        plugin: Any = None,
        plugin_args: dict[str, Any] | None = None,
        updatehash: bool = False,
    ) -> nx.DiGraph:
        graph, studies = nx.DiGraph(), self.plan()
        for text in dict.fromkeys(self.review.notes):
            logger.info("%s", text)
        for text in dict.fromkeys(self.review.warnings):
            logger.warning("%s", text)

        def run_node(node: statsmodel.ModelNode, workflow: Analysis) -> None:
            workflow.base_dir = self.base_dir or workflow.base_dir
            for section, own in self.config.items():
                workflow.config[section] = workflow.config.get(section, {}) | own
            graph.update(workflow.run(plugin, plugin_args, updatehash))

        self.carry_out(studies, run_node)
        return graph

    def carry_out(self, studies: Mapping[str, NodeStudy], run_node: Runner) -> None:
        """It goes on past a subject that fails, and raises the first error at the end."""
        errors = []
        try:
            for name, study in studies.items():
                self._record()
                try:
                    run_node(self.model.nodes[name], study)
                except InputError:  # which stopped every subject
                    raise
                except Exception as error:
                    if not any(row.status == DONE for row in study.statuses):
                        raise
                    errors.append(error)
            if self.has_groups and studies:
                self._plan_groups()
            for node in self.model.at(is_group=True) if self.has_groups else ():
                folder, groups = (
                    statsmodel.node_folder(self.output_dir, node),
                    self.groups[node.name],
                )
                if groups:
                    run_node(node, self._groups_workflow(node, folder))
                models.set_aside_groups(folder, [folder / own.folder for own in groups])
        finally:
            self._record()
        if errors:
            raise errors[0]

    def _when_nested(self) -> None:
        raise InputError("The workflow of a BIDS Stats Model cannot be nested. Run it on its own.")

    @property
    def _values(self) -> dict[str, Any]:
        return dict(self.get_node("inputnode").inputs.get_traitsfree())

    @property
    def _sources(self) -> list[Path]:
        return list(filter(None, [self.selection.bids_dir, self.selection.derivatives_dir]))

    @property
    def _metadata(self) -> statsmodel.Metadata:
        table = self._values.get("participants")
        return statsmodel.Metadata(self.selection.bids_dir, Path(table) if table else None)

    def _options_for(self, node: statsmodel.ModelNode) -> dict[str, Any]:
        values, settings = self._values, self.model.settings(node)
        values |= {"method": self._method} if self._method else {}
        for name, value in settings.items():
            if values.get(name, value) != value:
                raise InputError(
                    f"{node.where('Model.Software')}: its {name} is {value!r}, but "
                    f"{values[name]!r} is given too. Leave out one of the two."
                )
        return values | settings

    def _study(self, node: statsmodel.ModelNode, levels: models.SubjectLevels) -> NodeStudy:
        values, folder = self._options_for(node), statsmodel.node_folder(self.output_dir, node)
        method = values.pop("method", None) or next(iter(methods_honouring(values)), DEFAULT_METHOD)
        try:
            check_honoured(method, values)
        except InputError as error:
            raise InputError(f"{node.place}: {error}") from None

        def subject(fit: models.ModelFit) -> StudySubject:
            own = fit.subject(levels.task)
            return replace(own, warnings=(*own.warnings, *gap_warnings(fit.skipped)))

        subjects = [*map(subject, levels.fits[node.name]), *levels.failed]
        subjects.sort(key=lambda own: own.label)
        filters = {
            k: list(own) for k, own in self.selection.filters.items() if k not in ("sub", "task")
        }
        filters[MODEL_DIGEST] = [self.model.digest(node)]
        request = StudyRequest(ANALYSES[0], (str(self._sources[0]), str(self._sources[1])), filters)
        study = NodeStudy(node_label(f"node_{node.name}"), folder, request, subjects)
        study.base_dir, study.drawing = (
            str(self.output_dir / ".work"),
            statsmodel.model_dot(self.model),
        )
        each = init_first_level_wf(method=method, output_dir=folder, **self._building)
        repeat_for_subjects(study, each, own_fields=("contrasts", "stats_model"))
        inputs = study.get_node("inputnode").inputs
        inputs.trait_set(**{name: own for name, own in values.items() if name in inputs.get()})
        return study

    def _plan_groups(self) -> None:
        model, review = self.model, self.review
        outputs = models.stored_outputs(model, self.output_dir, self.selection.filters, review)
        for node in model.at(is_group=True):
            self.groups[node.name] = models.plan_groups(
                model, node, outputs, self._metadata, review
            )
        self._check_groups()

    def _check_groups(self) -> None:
        for node in self.model.at(is_group=True) if self._is_group_required else ():
            if not self.groups[node.name]:
                reason = next((own for own in self.review.warnings[::-1] if node.place in own), "")
                raise InputError(
                    f"{node.place}: none of its groups can be analysed. {reason}".strip()
                )

    def _groups_workflow(self, node: statsmodel.ModelNode, folder: Path) -> Group:
        values = self._options_for(node)
        inputs = {name: values[name] for name in _OF_BOTH if name in values}
        inputs |= {"mask": values["mask_image"]} if "mask_image" in values else {}
        sources = [self.model.nodes[edge.source] for edge in self.model.into(node)]
        inputs["maps"] = [str(statsmodel.node_folder(self.output_dir, own)) for own in sources]
        whole = Group(node_label(f"node_{node.name}"), folder)
        whole.drawing = statsmodel.model_dot(self.model)
        for fit in self.groups[node.name]:
            own = init_group_wf(
                output_dir=folder / fit.folder, name=node_label(fit.folder), **self._building
            )
            own.get_node(PUBLISH).inputs.prefix = fit.prefix
            recipe = fit.recipe(node.place, self.model.digest(node))
            own.get_node("inputnode").inputs.trait_set(
                **inputs, stats_model=recipe, contrasts=fit.contrasts
            )
            if meshes := list(self.selection.meshes):
                side = fit.keys.get("hemi") if len(meshes) == 2 else None
                own.inputs.inputnode.surface = [meshes[side == "R"]] if side else meshes
            whole.add_nodes([own])
        return whole

    def _record(self) -> None:
        from ..report import render_model

        render = partial(render_model, self.model)
        models.record_model(self.output_dir, self.model, self._sources, self.review, render)

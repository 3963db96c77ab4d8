"""A study whose stages are planned, built and run in turn when its ``run`` is called."""

from functools import partial
from typing import Any

import networkx as nx
from nipype import Workflow

from .._errors import InputError
from ..execution import AnalysisWorkflow, logger, run_plan
from ..plan.study import GROUP_LEVEL_OPTIONS, MODEL_OPTIONS, Stage, StudyPlan, StudySpec, plan_study
from ..records import GROUP_FOLDER
from ._group import init_group_wf
from ._stages import stage_workflow, study_outline
from ._wiring import InputNode


class StagedStudy(AnalysisWorkflow):
    """The workflow that `init_study_wf` returns for a BIDS Stats Model, or for the group level.

    A group's design depends on which subjects are done, so the stages cannot be one graph. Its only
    node is the ``inputnode``, and `run` builds a workflow for each stage.
    """

    def __init__(self, spec: StudySpec, report: bool, num_threads: int) -> None:
        super().__init__(spec.name, spec.output_dir)
        self.spec, self._build_options = (
            spec,
            dict[str, Any](report=report, num_threads=num_threads),
        )
        self.config: dict[str, Any] = {"execution": {}}
        fields = MODEL_OPTIONS
        if not spec.model:
            of_subjects = self.outlines()[0].get_node("inputnode").inputs.get()
            fields = list(dict.fromkeys([*of_subjects, *GROUP_LEVEL_OPTIONS]))
        self.add_nodes([InputNode(fields)])

    def outlines(self) -> list[Workflow]:
        """Build the subjects' workflow and a group's without data, to draw or list inputs.

        This is for a study that has no BIDS Stats Model.
        """
        spec, folder = self.spec, self.spec.output_dir
        return [
            study_outline(
                spec.name, spec.analysis, folder, **spec.arguments, **self._build_options
            ),
            init_group_wf(output_dir=folder / GROUP_FOLDER),
        ]

    def plan(self) -> StudyPlan:
        """Plan the study with the present values of the ``inputnode``."""
        return plan_study(self.spec, self.get_node("inputnode").inputs.get_traitsfree())

    def run(
        self,
        plugin: Any = None,
        plugin_args: dict[str, Any] | None = None,
        updatehash: bool = False,
    ) -> nx.DiGraph:
        """Run each stage with this ``base_dir`` and ``config``, and return their joined graphs."""
        graph, plan = nx.DiGraph(), self.plan()
        log_new_remarks = partial(plan.review.show_new, logger.info, logger.warning, set())

        def run_stage(stage: Stage, workflow: AnalysisWorkflow) -> None:
            """Run a stage's `workflow` with this one's settings, and add its nodes to the graph."""
            log_new_remarks()
            workflow.base_dir = self.base_dir or workflow.base_dir
            for section, settings in self.config.items():
                workflow.config[section] = workflow.config.get(section, {}) | settings
            graph.update(workflow.run(plugin, plugin_args, updatehash))

        run_plan(plan, partial(stage_workflow, self.spec, **self._build_options), run_stage)
        log_new_remarks()
        return graph

    def _when_nested(self) -> None:
        """Raise InputError, since an outer workflow would never call `run`."""
        kind = "a BIDS Stats Model" if self.spec.model else "a study's group level"
        raise InputError(f"The workflow of {kind} cannot be nested. Run it on its own.")

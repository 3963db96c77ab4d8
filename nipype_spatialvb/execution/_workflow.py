"""The class of the workflows that our builders return."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import networkx as nx
from nipype import Node, Workflow, config
from nipype.pipeline import plugins

from .._errors import InputError
from ..io.files import claimed, remove_leftovers
from ..machine import SLURM_PLUGINS
from ._failures import error_of
from ._graph import to_dot
from ._hooks import lost_hooks, note_fallback
from ._inspection import all_nodes, faults_of, is_fed_by_others, steps_by_subject, without_repeats
from ._local import LinearPlugin, MultiProcPlugin
from ._plugin import RecordingMixin
from ._queue import check_no_jobs_left
from ._slurm import MAX_JOBS, SLURMGraphPlugin, SLURMPlugin

WORK_FOLDER = ".work"
_PLUGINS = {
    "Linear": LinearPlugin,
    "MultiProc": MultiProcPlugin,
    "SLURM": SLURMPlugin,
    "SLURMGraph": SLURMGraphPlugin,
}
_FALLBACKS = {"MultiProc": "Linear", "SLURM": "SLURMGraph"}
"""The plugin to use if Nipype's hooks have changed. Each has a loop that needs none of them."""


class AnalysisWorkflow(Workflow):
    """A workflow that checks its inputs before it starts, and locks its folders while it runs.

    The names Linear, MultiProc, SLURM and SLURMGraph mean our versions of those plugins.
    `output_dir` is the folder of the results, or None if they stay in the working directory.
    """

    base_dir: str | None
    drawing: str | None = None
    """A graph in DOT for the reports to show, in place of that of the steps."""

    def __init__(self, name: str, output_dir: Path | None) -> None:
        super().__init__(name)
        self.output_dir = output_dir
        self._submits = False

    def run(
        self,
        plugin: Any = None,
        plugin_args: dict[str, Any] | None = None,
        updatehash: bool = False,
    ) -> nx.DiGraph:
        """Run the workflow, and return its graph.

        With one of our plugins, a node's failure raises InputError or `WorkflowError`.
        """
        runner = self._make_plugin(plugin, plugin_args)
        with self._lock_folders():
            if self.output_dir:
                remove_leftovers(self.output_dir)
            graph = self._run_with(runner, updatehash)
        if isinstance(runner, RecordingMixin) and runner.failures:
            raise error_of(runner.failures)
        return graph

    def limit_threads(self, count: int) -> None:
        """Lower the threads of every node to at most `count`."""
        for node in all_nodes(self):
            if node.n_procs > count:
                node.n_procs = count

    def _make_plugin(self, plugin: Any, plugin_args: dict[str, Any] | None) -> Any:
        """Return the plugin that `plugin` names or is. Under SLURM, give ``base_dir`` a default."""
        plugin = plugin or config.get("execution", "plugin")
        self._submits = plugin in SLURM_PLUGINS
        if self._submits and self.base_dir is None:
            if self.output_dir is None:
                raise InputError("Under SLURM, set base_dir to a folder that all nodes share.")
            self.base_dir = str(self.output_dir / WORK_FOLDER)
        if not isinstance(plugin, str):
            return plugin
        if plugin in _FALLBACKS and (lost := lost_hooks(plugin)):
            note_fallback(lost, f"the slower {_FALLBACKS[plugin]} plugin takes {plugin}'s place")
            plugin, plugin_args = _FALLBACKS[plugin], {"max_jobs": MAX_JOBS} | (plugin_args or {})
        kind = _PLUGINS.get(plugin) or getattr(plugins, f"{plugin}Plugin")
        return kind(plugin_args=plugin_args)

    def _run_with(self, runner: Any, updatehash: bool) -> nx.DiGraph:
        """Run the workflow with the plugin `runner`, after the checks, and return its graph.

        Nipype gives the expanded graph only to a plugin. So it is handed a stand-in plugin, which
        checks that graph and then calls `runner`.
        """

        def check_and_run(graph: nx.DiGraph, **options: Any) -> None:
            if lost := lost_hooks("Workflow"):
                note_fallback(lost, "workflows are drawn more slowly, and without their loops")
                _set_report_drawings(without_repeats(graph), graph, self.drawing)
            if self.base_dir:
                check_no_jobs_left(graph)
            self._before_start(graph)
            runner.run(graph, **options)

        first = SimpleNamespace(plugin_args=runner.plugin_args, run=check_and_run)
        return super().run(first, updatehash=updatehash)

    @contextmanager
    def _lock_folders(self, parts: Sequence[str] = ()) -> Iterator[None]:
        """Lock the output and working folders against other commands, within the block.

        With `parts`, which are subjects' ids, only those subjects are locked.
        """
        self.base_dir = self.base_dir and str(Path(self.base_dir).absolute())
        folders = self.output_dir, Path(self.base_dir, self.name) if self.base_dir else None
        with ExitStack() as stack:
            for folder in dict.fromkeys(filter(None, folders)):
                stack.enter_context(claimed(folder, parts))
            yield

    def _generate_flatgraph(self, *arguments: Any, **options: Any) -> Any:
        """Flatten the graph, set the reports' ``workflow_graph``, and call `_when_nested` if due.

        Nipype calls this on a copy before each run, also when this workflow is inside another.
        """
        result = super()._generate_flatgraph(*arguments, **options)
        if not lost_hooks("Workflow"):
            _set_report_drawings(self._graph, self._graph, self.drawing)
            if self._hierarchy:
                self._when_nested()
        return result

    def _when_nested(self) -> None:
        """React to being nested in another workflow, which never calls `run`. For subclasses."""

    def _before_start(self, graph: nx.DiGraph) -> None:
        """Raise InputError for the faults in `graph` that can be found before any node runs."""
        if not is_fed_by_others(graph):
            for steps in steps_by_subject(graph).values():
                if faults := faults_of(steps, runs_here=not self._submits):
                    raise InputError(faults)


def _set_report_drawings(graph: nx.DiGraph, nodes: Iterable[Node], drawing: str | None) -> None:
    """Give `drawing`, or else the DOT of `graph`, to those of `nodes` that write a report."""
    if reports := [node for node in nodes if "workflow_graph" in node.inputs.trait_names()]:
        drawing = drawing or to_dot(graph)
        for node in reports:
            node.inputs.workflow_graph = drawing

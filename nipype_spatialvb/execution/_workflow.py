"""The workflow that our builders return."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import networkx as nx
from nipype import Workflow, config

from .._errors import InputError
from ..io.files import claimed, remove_leftovers
from ..machine import SLURM_PLUGINS
from ._failures import error_of
from ._graph import to_dot
from ._local import LinearPlugin, MultiProcPlugin
from ._plan import faults_of, is_fed_by_others, steps_by_subject
from ._plugin import Recording
from ._queue import check_no_jobs_left
from ._slurm import SLURMGraphPlugin, SLURMPlugin

WORK_FOLDER = ".work"
_PLUGINS = {
    "Linear": LinearPlugin,
    "MultiProc": MultiProcPlugin,
    "SLURM": SLURMPlugin,
    "SLURMGraph": SLURMGraphPlugin,
}


class Analysis(Workflow):
    """Locks its folders while it runs, and takes the names of four plugins to mean ours."""

    base_dir: str | None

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
        runner = self._runner(plugin, plugin_args)
        with self._claim():
            if self.output_dir:
                remove_leftovers(self.output_dir)
            graph = super().run(runner, plugin_args, updatehash)
        if isinstance(runner, Recording) and runner.failures:
            raise error_of(runner.failures)
        return graph

    def limit_threads(self, count: int) -> None:
        for node in self._get_all_nodes():
            if node.n_procs > count:
                node.n_procs = count

    def _runner(self, plugin: Any, plugin_args: dict[str, Any] | None) -> Any:
        plugin = plugin or config.get("execution", "plugin")
        self._submits = plugin in SLURM_PLUGINS
        if self._submits and self.base_dir is None:
            if self.output_dir is None:
                raise InputError("Under SLURM, set base_dir to a folder that all nodes share.")
            self.base_dir = str(self.output_dir / WORK_FOLDER)
        return _PLUGINS[plugin](plugin_args) if plugin in _PLUGINS else plugin

    @contextmanager
    def _claim(self, parts: Sequence[str] = ()) -> Iterator[None]:
        self.base_dir = self.base_dir and str(Path(self.base_dir).absolute())
        folders = self.output_dir, Path(self.base_dir, self.name) if self.base_dir else None
        with ExitStack() as stack:
            for folder in dict.fromkeys(filter(None, folders)):
                stack.enter_context(claimed(folder, parts))
            yield

    def _generate_flatgraph(self) -> None:
        """Nipype calls this on a copy before each run, also where we are nested in a pipeline."""
        super()._generate_flatgraph()
        for node in self._graph:
            if "workflow_graph" in node.inputs.trait_names():
                node.inputs.workflow_graph = to_dot(self._graph)

    def _configure_exec_nodes(self, graph: nx.DiGraph) -> None:
        super()._configure_exec_nodes(graph)
        if self.base_dir:
            check_no_jobs_left(graph)
        self._before_start(graph)

    def _before_start(self, graph: nx.DiGraph) -> None:
        if not is_fed_by_others(graph):
            for steps in steps_by_subject(graph).values():
                if faults := faults_of(steps, runs_here=not self._submits):
                    raise InputError(faults)

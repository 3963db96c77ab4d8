"""What our four plugins add to Nipype's: a record of each node's outcome, and a tidy end."""

import traceback
from typing import Any

import networkx as nx
from nipype import Node
from nipype.utils.misc import str2bool

from ..console import PUBLISH
from ..records import DONE, FAILED
from ._failures import NodeFailure, announce, failure_of, logger, subject_of


class RecordingMixin:
    """A mixin by which a plugin records failures, and leaves no crash file, worker or job behind.

    It goes before Nipype's plugin among the bases.
    """

    failures: list[NodeFailure]
    """The failures of the last run, in the order in which they were seen."""
    finished: list[Node]
    """The nodes of the last run that succeeded or were cached."""
    _failed: set[Node]
    procs: list[Node]
    plugin_args: dict[str, Any]

    def run(self, graph: nx.DiGraph, config: Any, updatehash: bool = False) -> None:
        """Run `graph`, and then tidy up. A node's failure goes to `failures`, and is not raised."""
        self.failures, self.finished, self._failed = [], [], set()
        self._execution = config["execution"]
        try:
            self._run(graph, config, updatehash)
        except RuntimeError:  # which is how Nipype ends after a failure
            if not self.failures:
                raise
        finally:
            self._stop()

    def _run(self, graph: nx.DiGraph, config: Any, updatehash: bool) -> None:
        """Run the nodes with Nipype's loop. A plugin with a loop of its own overrides this."""
        super().run(graph, config, updatehash)  # type: ignore[misc]

    def _stop(self) -> None:
        """End any workers or jobs. It is called however the run ends."""
        pass

    def _report_crash(self, node: Node, result: dict[str, Any]) -> str:
        """Record and log the failure of `node`, where Nipype would write a crash file."""
        details = "".join(result["traceback"])
        self.failures.append(failure_of(node, details))
        self._failed.add(node)
        logger.error("%s failed:\n%s", node.fullname, details)
        announce(node, FAILED)
        return "none"

    def _task_finished_cb(self, jobid: int, cached: bool = False) -> None:
        """Record the success of a node that Nipype's loop has finished, unless it failed."""
        super()._task_finished_cb(jobid, cached)  # type: ignore[misc]
        if self.procs[jobid] not in self._failed:  # as one may have, in the main process
            self._record_success(self.procs[jobid], cached)

    def _record_success(self, node: Node, cached: bool) -> None:
        """Add `node` to `finished`, and log that if it ran or is a workflow's last."""
        self.finished.append(node)
        if node.name == PUBLISH or not cached:
            announce(node, DONE)

    def _call_status_callback(self, node: Node, status: str) -> None:
        """Pass a node's `status` to the user's ``status_callback``, if there is one."""
        if callback := self.plugin_args.get("status_callback"):
            callback(node, status)

    def _record_outcome(self, node: Node, fault: str, cached: bool = False) -> bool:
        """Record how `node` ended, and return whether it succeeded.

        It serves a plugin with a loop of its own. `fault` is as `run_node` returns it. With
        ``stop_on_first_crash``, a fault raises RuntimeError.
        """
        self._call_status_callback(node, "exception" if fault else "end")
        if not fault:
            self._record_success(node, cached)
            return True
        self._report_crash(node, {"traceback": fault})
        if str2bool(self._execution["stop_on_first_crash"]):
            raise RuntimeError(fault)
        return False


def run_node(node: Node, updatehash: bool) -> str:
    """Run `node` in this process, and return its traceback, or an empty string if it succeeded."""
    try:
        node.run(updatehash=updatehash)
    except Exception:
        return traceback.format_exc()
    return ""


def is_up_to_date(node: Node) -> bool:
    """Return whether `node` has a valid cached result, and so need not run."""
    if node.overwrite or (node.overwrite is None and node.interface.always_run):
        return False
    try:
        return all(node.is_cached())
    except Exception:  # running the node will report it
        return False


def subject_by_subject(graph: nx.DiGraph) -> list[Node]:
    """Return the nodes in an order of execution in which each subject ends before the next."""
    return list(nx.lexicographical_topological_sort(graph, lambda node: subject_of(node) or ""))

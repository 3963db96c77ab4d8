"""The plugins that run nodes on this machine."""

import gc
import logging
import multiprocessing
import os
import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from threading import Lock, Thread, current_thread, main_thread
from typing import Any

import networkx as nx
from nipype import Node
from nipype.pipeline import plugins

from ..console import STARTED, WORKING
from ..interfaces import logger as interface_logger
from ..machine import available_bytes, available_cpus
from ._failures import announce, event_of, label_of, logger, subject_of
from ._plugin import RecordingMixin, is_up_to_date, run_node, subject_by_subject

_USABLE_SHARE = 0.9
_CANDIDATES_PER_PROCESS = 25


class LinearPlugin(RecordingMixin, plugins.LinearPlugin):
    """Runs the nodes one by one in this process, subject by subject."""

    def _run(self, graph: nx.DiGraph, config: Any, updatehash: bool) -> None:
        """Run each node in turn, except those that depend on one that failed."""
        blocked: set[Node] = set()
        for node in subject_by_subject(graph):
            if node in blocked:
                continue
            self._call_status_callback(node, "start")
            is_brief = node.run_without_submitting
            cached = not is_brief and is_up_to_date(node)
            if not (is_brief or cached):
                announce(node, STARTED)
            if not self._record_outcome(node, run_node(node, updatehash), cached):
                blocked |= nx.descendants(graph, node)


class MultiProcPlugin(RecordingMixin, plugins.MultiProcPlugin):
    """Runs nodes side by side, within the CPUs and memory that this process may use.

    Nipype schedules them, but the workers are ours: in Nipype's pool, one that is killed takes all
    the others with it.
    """

    def __init__(self, plugin_args: dict[str, Any] | None = None) -> None:
        given = dict(plugin_args or {})
        limits = {
            "n_procs": available_cpus(),
            "memory_gb": _USABLE_SHARE * available_bytes() / 2**30,
        }
        given |= {key: min(given.get(key) or limit, limit) for key, limit in limits.items()}
        super().__init__(given)
        self._context = multiprocessing.get_context(given.get("mp_context"))
        self._idle: list[_Worker] = []
        self._busy: dict[int, _Worker] = {}
        self._n_submitted = 0

    def _run(self, graph: nx.DiGraph, config: Any, updatehash: bool) -> None:
        """Run Nipype's loop without its pause, since `_send_procs_to_workers` does the waiting."""
        no_polling = config["execution"] | {"poll_sleep_duration": 0}
        super()._run(graph, config | {"execution": no_polling}, updatehash)

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        """Start the nodes that are ready or, with none to start, sleep until a worker ends.

        Polling would cost either time or a CPU.
        """
        n_started = self.proc_done.sum()
        super()._send_procs_to_workers(updatehash, graph)
        if self._busy and self.proc_done.sum() == n_started:
            while all(worker.outcome() is None for worker in self._busy.values()):
                wait([worker.pipe for worker in self._busy.values()])

    def _prerun_check(self, graph: nx.DiGraph) -> None:
        """Limit each node's threads to the CPUs, and rank the nodes, before any of them runs."""
        for node in graph:
            if node.n_procs > self.processors:
                node.n_procs = self.processors
        self._priorities = _priorities(graph, n_together=2 * self.processors)
        gc.freeze()  # Nipype collects at every poll, which on a large graph takes seconds

    def _sort_jobs(self, jobids: Sequence[int], scheduler: str | None = None) -> list[int]:
        """Return the most urgent of the ready nodes `jobids`, in the order in which to start them.

        The list is cut short, because Nipype asks each node for its memory, which reads headers.
        """
        ordered = sorted(jobids, key=lambda number: self._priorities.get(self.procs[number], ()))
        return list(
            super()._sort_jobs(ordered[: _CANDIDATES_PER_PROCESS * self.processors], scheduler)
        )

    def _submit_job(self, node: Node, updatehash: bool = False) -> int:
        """Start `node` in an idle or a new worker, and return the number of that task."""
        if node.mem_gb > self.memory_gb:
            needs = label_of(node), node.mem_gb, self.memory_gb
            logger.info("%s: may need %.1f GB of the %.1f GB there is, so it runs alone", *needs)
        self._idle = [worker for worker in self._idle if worker.process.is_alive()]
        self._n_submitted += 1
        with _interrupts_deferred():
            worker = self._idle.pop() if self._idle else _Worker(self._context)
            self._busy[self._n_submitted] = worker
        announce(node, STARTED)
        worker.start(node, updatehash)
        return self._n_submitted

    def _get_result(self, taskid: int) -> dict[str, Any] | None:
        """Return a task's result in Nipype's form, or None while its worker is busy."""
        fault = self._busy[taskid].outcome()
        return None if fault is None else {"result": None, "traceback": fault}

    def _clear_task(self, taskid: int) -> None:
        """Make the worker of a finished task available again."""
        self._idle.append(self._busy.pop(taskid))

    def _stop(self) -> None:
        """Kill all workers, and undo the freezing of the garbage collector."""
        for worker in (*self._idle, *self._busy.values()):
            worker.process.kill()
            worker.process.join()
        gc.unfreeze()


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Handle a SIGINT or SIGTERM that arrives during the block only at its end.

    Python discards an exception from the functions that it calls around a fork, so a Ctrl-C at that
    moment would be lost. Only the main thread handles signals.
    """
    received: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if current_thread() is main_thread() else ()
    handlers = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in numbers
        if callable(signal.getsignal(number))
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])


def _priorities(graph: nx.DiGraph, n_together: int) -> dict[Node, tuple[int, int]]:
    """Return a sort key for each node: its subject's rank, and then its depth in `graph`.

    So an earlier subject's nodes go first. The last `n_together` subjects share one rank and
    advance side by side, so that no long fit is left to run alone.
    """
    subjects = sorted({subject_of(node) or "" for node in graph})
    last = max(len(subjects) - n_together, 0)
    ranks = {subject: min(rank, last) for rank, subject in enumerate(subjects)}
    return {
        node: (ranks[subject_of(node) or ""], depth)
        for depth, nodes in enumerate(nx.topological_generations(graph))
        for node in nodes
    }


class _Worker:
    """A process of the multiprocessing `context` that runs the nodes sent to it, one at a time."""

    _fault: str | None

    def __init__(self, context: Any) -> None:
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end,))
        self.process.start()
        far_end.close()

    def start(self, node: Node, updatehash: bool) -> None:
        """Send `node` to the process, without waiting for it to be run."""
        self._event, self._fault = event_of(node, WORKING), None
        with suppress(OSError):  # it has just died, as `outcome` will tell
            self.pipe.send((node, updatehash))

    def outcome(self) -> str | None:
        """Return the node's fault, an empty string if it succeeded, or None while it runs.

        Meanwhile it logs the records that the process has sent.
        """
        try:
            while self._fault is None and self.pipe.poll():
                if isinstance(answer := self.pipe.recv(), str):
                    self._fault = answer
                else:
                    interface_logger.handle(logging.makeLogRecord(answer | self._event))
        except (EOFError, OSError):
            self._fault = self._cause_of_death()
        return self._fault

    def _cause_of_death(self) -> str:
        """Wait for the process to end, and return the words that tell the user why it did."""
        self.process.join()
        if self.process.exitcode == -signal.SIGKILL:
            return "its worker was killed, perhaps for lack of memory. Try a lower --n-procs."
        return f"its worker ended with status {self.process.exitcode}."


def _serve(pipe: Connection) -> None:
    """Run each node that comes through `pipe`, and send back its log records and its outcome.

    This is the main function of a worker's process.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends us
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    Thread(target=_end_with_parent, daemon=True).start()
    sending = Lock()

    def send_to_parent(record: logging.LogRecord) -> bool:
        """Send `record` to the parent, so that lines neither mix nor depend on a fork."""
        with sending:
            pipe.send(vars(record) | {"msg": record.getMessage(), "args": (), "exc_info": None})
        return False

    interface_logger.addFilter(send_to_parent)
    while True:
        pipe.send(run_node(*pipe.recv()))


def _end_with_parent() -> None:
    """Exit when the parent dies, since an orphan would write on in a folder no longer locked."""
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        os._exit(1)

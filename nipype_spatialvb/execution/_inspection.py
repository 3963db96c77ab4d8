"""Inspect a workflow before it runs: its graph, its steps, and the faults of their inputs."""

from collections.abc import Sequence
from copy import copy
from logging import getLogger
from types import SimpleNamespace
from typing import Any

import networkx as nx
from nipype import Node, Workflow

from .._errors import InputError, each
from ._failures import subject_of
from ._hooks import lost_hooks
from ._plugin import subject_by_subject
from ._step import Step
from ._survey import Survey


class _Expanded(Exception):
    """Carries the graph out of a run that is not to go on."""


def expanded_graph(workflow: Workflow) -> nx.DiGraph:
    """Return the graph that a plugin would get, with iterables expanded, and run nothing."""

    def stop(graph: nx.DiGraph, **_: Any) -> None:
        raise _Expanded(graph)

    twin, log = copy(workflow), getLogger("nipype.workflow")
    twin.config = {"execution": {"create_report": False}}
    log.addFilter(not_progress := lambda record: record.levelname != "INFO")
    try:
        return Workflow.run(twin, SimpleNamespace(plugin_args={}, run=stop))
    except _Expanded as end:
        return end.args[0]
    finally:
        log.removeFilter(not_progress)


def flat_graph(workflow: Workflow) -> nx.DiGraph:
    """Return the graph of `workflow` with nested workflows opened, and iterables not expanded."""
    if lost_hooks("Workflow"):
        return without_repeats(expanded_graph(workflow))
    return workflow._create_flat_graph()


def without_repeats(expanded: nx.DiGraph) -> nx.DiGraph:
    """Return an `expanded` graph with the copies that iterables made of a node merged into one."""
    named = {node.fullname: node for node in expanded}
    return nx.relabel_nodes(expanded, {node: named[node.fullname] for node in expanded})


def all_nodes(workflow: Workflow) -> list[Node]:
    """Return the nodes of `workflow` and of the workflows nested in it, without copying them."""
    return list(map(workflow.get_node, workflow.list_node_names()))


def steps_by_subject(graph: nx.DiGraph) -> dict[str | None, list[Step]]:
    """Return the `Step` nodes of `graph` in running order, by subject's prefix.

    Outside a study, the one key is None.
    """
    steps: dict[str | None, list[Step]] = {}
    for node in subject_by_subject(graph):
        if isinstance(node, Step):
            steps.setdefault(subject_of(node), []).append(node)
    return steps


def faults_of(steps: Sequence[Step], runs_here: bool) -> str | None:
    """Return one message with all faults in the headers, masks, tables and options of `steps`.

    The steps are one subject's, and the result is None if there is no fault. If the work
    `runs_here`, on this machine, a lack of memory is a fault too.
    """
    by_survey: dict[Survey, list[Step]] = {}  # several, under iterables
    for step in steps:
        if step.survey:
            by_survey.setdefault(step.survey, []).append(step)
    try:
        each(
            lambda survey, surveyed: survey.check(surveyed, runs_here),
            by_survey,
            by_survey.values(),
        )
    except InputError as error:
        return str(error)
    return None


def is_fed_by_others(graph: nx.DiGraph) -> bool:
    """Return whether a user's nodes make inputs of our steps, which then cannot be checked yet."""
    return any(isinstance(to, Step) and not isinstance(source, Step) for source, to in graph.edges)

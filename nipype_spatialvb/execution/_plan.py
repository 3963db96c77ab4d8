"""What can be told of a workflow before it runs."""

from collections.abc import Sequence
from copy import deepcopy

import networkx as nx
from nipype import Workflow
from nipype.pipeline.engine.utils import generate_expanded_graph

from .._errors import InputError, each
from ._failures import subject_of
from ._plugin import subject_by_subject
from ._step import Step
from ._survey import Survey


def expanded_graph(workflow: Workflow) -> nx.DiGraph:
    """As a plugin would get it."""
    return generate_expanded_graph(deepcopy(workflow._create_flat_graph()))


def steps_by_subject(graph: nx.DiGraph) -> dict[str | None, list[Step]]:
    steps: dict[str | None, list[Step]] = {}
    for node in subject_by_subject(graph):
        if isinstance(node, Step):
            steps.setdefault(subject_of(node), []).append(node)
    return steps


def faults_of(steps: Sequence[Step], runs_here: bool) -> str | None:
    """All those in one subject's headers, masks, tables and options, as one message."""
    by_survey: dict[Survey, list[Step]] = {}  # several, under iterables
    for step in steps:
        if step.survey:
            by_survey.setdefault(step.survey, []).append(step)
    try:
        each(lambda survey, own: survey.check(own, runs_here), by_survey, by_survey.values())
    except InputError as error:
        return str(error)
    return None


def is_fed_by_others(graph: nx.DiGraph) -> bool:
    """If a user's own nodes make some of our inputs, which then do not exist yet."""
    return any(isinstance(to, Step) and not isinstance(source, Step) for source, to in graph.edges)

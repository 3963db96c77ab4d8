"""What can be told of a workflow before it runs."""

from collections.abc import Sequence
from copy import deepcopy

import networkx as nx
from nipype import Workflow
from nipype.pipeline.engine.utils import generate_expanded_graph

from .._errors import InputError
from .failures import subject_of
from .plugin import subject_by_subject
from .step import Step


def expanded_graph(workflow: Workflow) -> nx.DiGraph:
    """As a plugin would get it."""
    return generate_expanded_graph(deepcopy(workflow._create_flat_graph()))


def steps_by_subject(graph: nx.DiGraph) -> dict[str | None, list[Step]]:
    steps: dict[str | None, list[Step]] = {}
    for node in subject_by_subject(graph):
        if isinstance(node, Step):
            steps.setdefault(subject_of(node), []).append(node)
    return steps


def first_fault(steps: Sequence[Step]) -> str | None:
    """In one subject's headers, masks, tables or contrasts."""
    try:
        if survey := steps[0].survey:
            survey.check()
    except InputError as error:
        return str(error)
    return None

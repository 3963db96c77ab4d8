"""Save a picture of a workflow's steps."""

import os
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import networkx as nx
from nipype import Workflow

from .._errors import InputError
from ..execution import flat_graph, to_dot
from ..io.files import check_writable, write_bytes
from ..statsmodel import model_dot
from ._staged_study import StagedStudy


def draw_graph(workflow: Workflow | Sequence[Workflow], path: str | os.PathLike[str]) -> Path:
    """Draw any Nipype workflow to `path`, and return that as an absolute path.

    `path` ends in ``.svg``, ``.png`` or ``.dot``. It needs no data and no Graphviz. `workflow` may
    also be a list of workflows that are run one after another.
    """
    if isinstance(workflow, StagedStudy):
        if model := workflow.spec.model:
            return save_drawing(model_dot(model), path)
        workflow = workflow.outlines()
    graph = _chained_graph(workflow if isinstance(workflow, Sequence) else [workflow])
    return save_drawing(to_dot(graph), path)


def save_drawing(source: str, path: str | os.PathLike[str]) -> Path:
    """Save the graph `source`, which is in DOT, in the format that the suffix of `path` names.

    It returns the absolute path, and raises InputError unless that ends in .svg, .png or .dot.
    """
    from ..report import draw_dot

    path = Path(path).absolute()
    kind = path.suffix.lower()[1:]
    if kind not in ("svg", "png", "dot") or path.is_dir():
        raise InputError(f"{path}: a graph cannot be saved so. End its name in .svg, .png or .dot.")
    check_writable(path.parent)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_bytes(path, source.encode() if kind == "dot" else draw_dot(source, kind))
    return path


def _chained_graph(workflows: Sequence[Workflow]) -> nx.DiGraph:
    """Join the graphs of `workflows`, so that each node follows all those of earlier workflows."""
    graph = nx.DiGraph()
    for workflow in workflows:
        earlier, current = list(graph), flat_graph(workflow)
        graph.update(current)
        graph.add_edges_from(product(earlier, current))
    return graph

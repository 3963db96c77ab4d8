"""The index of a study."""

from collections.abc import Sequence

from ..records import Status
from ._html import render
from ._methods import study_methods


def render_index(analysis: str, graph: str, rows: Sequence[Status]) -> str:
    methods = study_methods(analysis, rows)
    return render("study", graph, analysis=analysis, rows=rows, methods=methods)

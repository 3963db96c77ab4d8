"""Drawing graphs with the Graphviz inside pygraphviz, so that none need be installed."""

import os
from collections.abc import Iterator
from contextlib import contextmanager


def draw_dot(source: str, kind: str) -> bytes:
    """Lay out the DOT graph `source`, and return a file of the `kind` ``svg`` or ``png``."""
    from pygraphviz import AGraph

    graph = AGraph(string=source)
    if kind == "png":
        graph.graph_attr["dpi"] = 150
    with _without_stderr():
        return bytes(graph.draw(format=kind, prog="dot"))


@contextmanager
def _without_stderr() -> Iterator[None]:
    """Silence stderr, where the bundled Fontconfig complains of settings newer than itself."""
    saved = os.dup(2)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)

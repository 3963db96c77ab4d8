"""Write a workflow's steps and their order in the DOT language."""

import networkx as nx
from nipype import IdentityInterface, Merge, Node

_STYLE = """\
  graph [nodesep=0.3, ranksep=0.3];
  node [shape=box, style="rounded,filled", fillcolor="#e8eff6", color="#52789c", margin="0.15,0.04",
        fontname="Helvetica", fontsize=12];
  edge [color="#52606d", arrowsize=0.7];"""
_LABEL = (
    '<<table border="0" cellspacing="0" cellpadding="1"><tr><td>{name}</td></tr>'
    '<tr><td><font point-size="9" color="#52606d">{kind}</font></td></tr></table>>'
)


def to_dot(graph: nx.DiGraph) -> str:
    """Return the DOT source of a `graph` of Nipype's nodes.

    It leaves out the nodes that only pass values on, and the edges that others imply.
    """
    steps = sorted(filter(_is_step, graph), key=lambda node: node.fullname)
    order = nx.transitive_reduction(nx.transitive_closure_dag(graph).subgraph(steps))
    lines = []
    for node in steps:
        repeats = bool(node.iterables)
        kind = "for each" if repeats else type(node.interface).__name__
        # Nipype allows only word characters and hyphens in a name, so none needs escaping.
        label = _LABEL.format(name=node.name, kind=kind)
        style = ', shape=box3d, style=filled, fillcolor="#fff4d6"' if repeats else ""
        lines.append(f'  "{node.fullname}" [label={label}{style}];')
    lines += sorted(f'  "{a.fullname}" -> "{b.fullname}";' for a, b in order.edges)
    return "\n".join(["digraph workflow {", _STYLE, *lines, "}\n"])


def _is_step(node: Node) -> bool:
    """Return whether `node` is drawn: it iterates, or does more than pass values on."""
    return bool(node.iterables) or not isinstance(node.interface, IdentityInterface | Merge)

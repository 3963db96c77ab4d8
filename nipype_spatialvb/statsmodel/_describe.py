"""A model in words, and as a graph."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from textwrap import shorten
from typing import Any

from ._model import StatsModel
from ._node import DATASET, RUN, ModelNode

_STYLE = """\
  graph [nodesep=0.35, ranksep=0.4];
  node [shape=box, style="rounded,filled", color="#52789c", margin="0.15,0.08",
        fontname="Helvetica", fontsize=12];
  edge [color="#52606d", arrowsize=0.7, fontname="Helvetica", fontsize=9, fontcolor="#52606d"];"""
_FILLS = {RUN: "#e8eff6", DATASET: "#fff4d6"}
_WIDTH = 60


def node_facts(node: ModelNode) -> dict[str, str]:
    """Return a node's GroupBy, X, any Formula and its contrasts as text, by those headings."""
    dummies = (node.dummies.names or ["each column"]) if node.dummies else []
    contrasts = [contrast.name + " (F)" * (contrast.test == "F") for contrast in node.contrasts]
    return {
        "GroupBy": ", ".join(node.group_by) or "nothing",
        "X": ", ".join(node.x),
        **({"Formula": node.formula.text} if node.formula else {}),
        "Contrasts": ", ".join([*contrasts, *dummies]) or "none",
    }


def contrast_text(contrast: Sequence[Any]) -> str:
    """Write one of Nipype's contrast tuples as text, such as ``d = a - 0.5 b``.

    The rows of an F contrast are separated by semicolons.
    """
    rows = contrast[2] if contrast[1] == "F" else [contrast]
    texts = (" ".join(map(_term, row[2], row[3])).removeprefix("+ ") for row in rows)
    return f"{contrast[0]}{' (F)' * (contrast[1] == 'F')} = {'; '.join(texts)}"


def model_dot(model: StatsModel) -> str:
    """Return the graph of a model's nodes and edges in Graphviz's DOT language.

    Text from the model's file appears only within labels, and is escaped.
    """
    numbers = {name: number for number, name in enumerate(model.nodes)}
    lines = []
    for name, node in model.nodes.items():
        facts = (f"{key}: {fact}" for key, fact in node_facts(node).items())
        rows = [f"<b>{_label_text(name)}</b> ({node.level})", *map(_small_text, facts)]
        label = "".join(f'<tr><td align="left">{row}</td></tr>' for row in rows)
        table = f'<<table border="0" cellspacing="0" cellpadding="1">{label}</table>>'
        lines.append(
            f'  n{numbers[name]} [label={table}, fillcolor="{_FILLS.get(node.level, "#e9f3ea")}"];'
        )
    for edge in model.edges:
        label = "<br/>".join(map(_label_text, _filters(edge.filter)))
        lines.append(
            f"  n{numbers[edge.source]} -> n{numbers[edge.destination]} [label=< {label} >];"
        )
    return "\n".join(["digraph model {", _STYLE, *lines, "}\n"])


def _filters(edge_filter: Mapping[str, list[str]]) -> Iterator[str]:
    """Return a line of text for each key of an edge's Filter."""
    return (f"{key}: {', '.join(values)}" for key, values in edge_filter.items())


def _term(name: str, weight: float) -> str:
    """Write a weighted regressor with its sign, such as ``- 0.5 b``."""
    size = "" if abs(weight) == 1 else f"{abs(weight):.4g} "
    return f"{'-' if weight < 0 else '+'} {size}{name}"


def _label_text(text: str) -> str:
    """Shorten and escape `text` for an HTML label of a graph."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    short = (
        shorten(printable, _WIDTH, placeholder=" ...")
        if " " in printable[:_WIDTH]
        else printable[:_WIDTH]
    )
    return escape(short).replace("\\", "&#92;&#92;")


def _small_text(text: str) -> str:
    """Return `text` as part of a graph's label, in small grey type."""
    return f'<font point-size="9" color="#52606d">{_label_text(text)}</font>'

"""Pages that hold their own figures."""

import io
import warnings
from base64 import b64encode
from typing import TYPE_CHECKING, Any

import jinja2

from ._graphviz import draw_dot

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def render(template: str, graph: str | None, **values: Any) -> str:
    """`graph` is that of the workflow, in DOT."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    drawing = graph and "data:image/svg+xml;base64," + b64encode(draw_dot(graph, "svg")).decode()
    return environment.get_template(f"{template}.html.jinja").render(values, graph=drawing)


def embed(figure: "Figure") -> str:
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page's text has the full name
        figure.savefig(stream, format="png", dpi=100, metadata={"Software": None})
    return "data:image/png;base64," + b64encode(stream.getvalue()).decode()

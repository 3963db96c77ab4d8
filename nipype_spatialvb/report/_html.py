"""Pages that hold all that they need."""

from base64 import b64encode
from functools import cache, lru_cache
from hashlib import sha256
from importlib.resources import files
from typing import Any

import jinja2

from .._errors import counted
from ..inference import format_share
from ._digits import format_probability
from ._graphviz import draw_dot
from ._pictures import data_uri


def render(template: str, graph: str | None, **values: Any) -> str:
    """`graph` is that of the workflow, in DOT."""
    page = _environment().get_template(f"{template}.html.jinja")
    return page.render(values, graph=graph and _drawing(graph))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    style, script = (
        (files(__package__) / name).read_text("utf-8") for name in ("report.css", "viewer.js")
    )
    # The page's policy lets no other script run, and nothing be fetched.
    digest = b64encode(sha256(script.encode()).digest()).decode()
    environment.globals.update(style=style, script=script, script_digest=digest)
    environment.filters.update(counted=counted, probability=format_probability, share=format_share)
    return environment


@lru_cache(maxsize=1)
def _drawing(graph: str) -> str:
    return data_uri(draw_dot(graph, "svg"), "svg+xml")

"""Pages that hold all that they need."""

from base64 import b64encode
from functools import cache, lru_cache, partial
from hashlib import sha256
from importlib.resources import files
from typing import Any

import jinja2

from .._errors import counted
from ..console import closeness_statement, naming_statement
from ..inference import format_share
from ._digits import format_probability
from ._graphviz import draw_dot
from ._pictures import data_uri
from ._words import reworded, structure_name


def render(template: str, graph: str | None, noun: str = "voxel", /, **values: Any) -> str:
    """`graph` is that of the workflow, in DOT, and `noun` that of the space."""
    page = _environment(noun).get_template(f"{template}.html.jinja")
    return page.render(values, graph=graph and _drawing(graph))


class _Templates(jinja2.PackageLoader):
    """They speak of voxels, and are reworded before any user's text goes into them."""

    def __init__(self, noun: str) -> None:
        super().__init__(__package__, ".")
        self._noun = noun

    def get_source(self, environment: jinja2.Environment, template: str) -> Any:
        source, *rest = super().get_source(environment, template)
        return source if template == "surface.html.jinja" else reworded(source, self._noun), *rest


@cache
def _environment(noun: str) -> jinja2.Environment:
    environment = jinja2.Environment(
        optimized=False,  # which takes longer than one page saves
        loader=_Templates(noun),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    on_surface = noun != "voxel"
    style = _joined("report.css", *["surface.css"] * on_surface)
    script = _joined("viewer.js", "viewer_surface.js" if on_surface else "viewer_volume.js")
    # The page's policy lets no other script run, and nothing be fetched.
    digest = b64encode(sha256(script.encode()).digest()).decode()
    environment.globals.update(
        style=style, script=script, script_digest=digest, on_surface=on_surface
    )
    environment.filters.update(
        counted=counted,
        naming_statement=partial(naming_statement, noun=noun),
        closeness_statement=closeness_statement,
        reworded=partial(reworded, noun=noun),
        structure=structure_name,
        probability=format_probability,
        share=format_share,
    )
    return environment


def _joined(*names: str) -> str:
    return "\n".join((files(__package__) / name).read_text("utf-8") for name in names)


@lru_cache(maxsize=1)
def _drawing(graph: str) -> str:
    return data_uri(draw_dot(graph, "svg"), "svg+xml")

"""Pages that hold their own figures."""

import io
import warnings
from base64 import b64encode
from typing import Any

import jinja2
from matplotlib.figure import Figure


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(f"{template}.html.jinja").render(values)


def embed(figure: Figure) -> str:
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page's text has the full name
        figure.savefig(stream, format="png", dpi=100, metadata={"Software": None})
    return "data:image/png;base64," + b64encode(stream.getvalue()).decode()

"""The directive ``keywords``: a table of the options that `fit` takes."""

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective
from sphinx_traits import escaped

from nipype_spatialvb.api._keywords import KEYWORDS


class Keywords(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        lines = ["{.traits}", "| Keyword | Default | Description |", "|---|---|---|"]
        for name, own in KEYWORDS.items():
            choices = f" One of {', '.join(own.choices)}." if own.choices else ""
            text = own.help + choices + " Several go in a list." * bool(own.container)
            lines.append(f"| `{name}` | {escaped(own.shown_default)} | {escaped(text)} |")
        return self.parse_text_to_nodes("\n".join(lines))


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_directive("keywords", Keywords)
    return {"parallel_read_safe": True}

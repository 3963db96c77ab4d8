"""The directive ``keywords``: a table of the options that `fit` takes."""

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective
from sphinx_traits import escaped

from nipype_spatialvb.api._keywords import KEYWORDS


class KeywordsDirective(SphinxDirective):
    """A directive that inserts a table of each keyword of `fit`, with its default and help."""

    def run(self) -> list[nodes.Node]:
        lines = ["{.traits}", "| Keyword | Default | Description |", "|---|---|---|"]
        for name, option in KEYWORDS.items():
            choices = f" One of {', '.join(option.choices)}." if option.choices else ""
            text = option.help + choices + " Several go in a list." * bool(option.container)
            lines.append(f"| `{name}` | {escaped(option.shown_default)} | {escaped(text)} |")
        return self.parse_text_to_nodes("\n".join(lines))


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the directive ``keywords`` with Sphinx."""
    app.add_directive("keywords", KeywordsDirective)
    return {"parallel_read_safe": True}

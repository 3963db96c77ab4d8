"""The directive ``commands``: a section with the ``--help`` of each ``spatialvb`` command."""

import click
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from nipype_spatialvb.cli import main


class CommandsDirective(SphinxDirective):
    """A directive that inserts the ``--help`` text of ``spatialvb`` and each of its commands."""

    def run(self) -> list[nodes.Node]:
        contexts = [group := click.Context(main, info_name="spatialvb", terminal_width=88)]
        for name in main.list_commands(group):
            contexts.append(click.Context(main.get_command(group, name), group, name))
        sections = [
            f"## {context.command_path}\n```text\n{context.get_help()}\n```" for context in contexts
        ]
        return self.parse_text_to_nodes("\n".join(sections), allow_section_headings=True)


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the directive ``commands`` with Sphinx."""
    app.add_directive("commands", CommandsDirective)
    return {"parallel_read_safe": True}

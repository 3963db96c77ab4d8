"""A command whose ``--help`` lists its options under headings."""

import textwrap
from typing import Any

import click

from ..machine import start_no_blas_threads, tune_process
from ._display import show_start

_HEADINGS = (
    *("Study", "Data", "Design", "Drift and confounds", "Models to compare", "Contrasts"),
    *("Regions", "Group level", "Model", "For some methods", "Output", "Running", "Under SLURM"),
)
_METAVARS = {"integer": "N", "float": "NUMBER", "path": "FILE", "directory": "DIR"}
OWN_PROCESS = "own process"
"""The context's ``obj`` if the command is the whole process, and so may tune it."""
_TERM_WIDTH, _FEW_OPTIONS = 24, 8
_NO_BREAK = "\xa0"


class Flag(click.Option):
    """A click option that has a `heading`, under which --help lists it."""

    is_conditional = False
    """Whether it is required only at times, which its help text then explains."""

    def __init__(self, *arguments: Any, heading: str, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.heading = heading


class Command(click.Command):
    """A click command whose --help lists its flags under their headings."""

    def invoke(self, ctx: click.Context) -> Any:
        """Show the status line, and run the command.

        If the command has the process to itself, this first sets up BLAS's threads, the garbage
        collector and malloc for a fit.
        """
        show_start()
        if ctx.obj == OWN_PROCESS:
            start_no_blas_threads()
            tune_process()
        return super().invoke(ctx)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the flags under their headings or, if they are few, in one section."""
        options = [param for param in self.get_params(ctx) if isinstance(param, click.Option)]
        sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in _HEADINGS}
        for option in options:
            heading = (
                getattr(option, "heading", "Other") if len(options) > _FEW_OPTIONS else "Options"
            )
            sections.setdefault(heading, []).append(_help_row(option))
        for heading, rows in sections.items():
            write_section(formatter, heading, rows)


def write_section(
    formatter: click.HelpFormatter,
    heading: str,
    rows: list[tuple[str, str]],
    width: int = _TERM_WIDTH,
) -> None:
    """Write a section of --help whose `rows` are each a term and its description.

    Unlike in click's lists, the terms always get `width` columns, and no line breaks within a flag.
    """
    if not rows:
        return
    indent = " " * (width + 4)
    with formatter.section(heading):
        for term, text in rows:
            if len(term) > width:
                formatter.write(f"  {term}\n")
            lines = textwrap.fill(
                text.replace("[default: ", f"[default:{_NO_BREAK}"),
                formatter.width,
                initial_indent=indent if len(term) > width else f"  {term:<{width}}  ",
                subsequent_indent=indent,
                break_on_hyphens=False,
                break_long_words=False,
            )
            formatter.write(f"{lines.replace(_NO_BREAK, ' ')}\n")


def _help_row(option: click.Option) -> tuple[str, str]:
    """Return an option's row of --help: its flags with their value, and its description.

    Any choices are listed in the description, since they may be many.
    """
    flags = sorted((flag for flag in option.opts if "_" not in flag), key=len)
    text, marker, default = (option.help or "").partition("  [default: ")
    value = option.metavar or _METAVARS.get(kind := option.type.name.split()[0], kind.upper())
    if isinstance(option.type, click.Choice):
        *others, last = map(str, option.type.choices)
        value, text = "NAME", f"{text} One of {', '.join(others)} or {last}."
    is_required = option.required and not getattr(option, "is_conditional", False)
    ending = f" [default: {default}" if marker else " [required]" if is_required else ""
    return ", ".join(flags) + ("" if option.is_flag else f" {value}"), text + ending

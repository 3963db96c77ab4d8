"""The directive ``interfaces``: a section on each Nipype interface that a module exports."""

import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from typing import Any

from docutils import nodes
from nipype.interfaces.base import Directory, File, InputMultiObject
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective
from traits import api as traits

_PLAIN_TYPES = {
    traits.Any: "any",
    traits.BaseBool: "bool",
    traits.BaseFloat: "float",
    traits.BaseInt: "int",
    traits.Dict: "dict",
    Directory: "folder",
    File: "file",
    traits.BaseStr: "str",
}


class InterfacesDirective(SphinxDirective):
    """A directive that inserts a section on each interface in a module's ``__all__``."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        module = import_module(self.arguments[0])
        lines = [line for name in module.__all__ for line in _section_lines(getattr(module, name))]
        return self.parse_text_to_nodes("\n".join(lines), allow_section_headings=True)


def _section_lines(interface: type) -> Iterator[str]:
    """Yield the Markdown lines on one interface: its docstring and the tables of its traits.

    A trait without a ``desc`` gives a warning.
    """
    yield from (f"## {interface.__name__}", "", inspect.getdoc(interface) or "", "")
    for title, spec in (("Input", interface.input_spec()), ("Output", interface.output_spec())):
        yield from ("{.traits}", f"| {title} | Type | Description |", "|---|---|---|")
        fields = spec.traits(transient=None)
        for name in sorted(fields, key=lambda name: (not fields[name].mandatory, name)):
            trait = fields[name]
            if not trait.desc:
                logging.getLogger(__name__).warning("%s.%s has no desc", interface.__name__, name)
            kind = _type_text(trait.handler) + "<br>**required**" * bool(trait.mandatory)
            if trait.usedefault:
                kind += f"<br>default: `{getattr(spec, name)!r}`"
            yield f"| `{name}` | {kind} | {escaped(trait.desc or '')} |"
        yield ""


def _type_text(handler: Any) -> str:
    """Describe in words the values that a trait's `handler` accepts."""
    inner = [trait.handler for trait in handler.inner_traits()]
    if isinstance(handler, InputMultiObject):
        return f"{_item_type_text(inner[0])}, or a list of them"
    if isinstance(handler, traits.List):
        return (
            "list" if isinstance(inner[0], traits.Any) else f"list of {_item_type_text(inner[0])}"
        )
    if isinstance(handler, traits.BaseEnum):
        return ", ".join(f"`{value!r}`" for value in handler.values)
    if isinstance(handler, traits.BaseRange):
        return f"{type(handler._low).__name__}, from {handler._low:g}"
    if isinstance(handler, traits.BaseTuple):
        parts = ", ".join(_type_text(trait.handler) for trait in handler.types or ())
        return f"tuple ({parts})" if parts else "tuple"
    if alternatives := getattr(handler, "handlers", None):
        return " or ".join(map(_type_text, alternatives))
    return next(name for kind, name in _PLAIN_TYPES.items() if isinstance(handler, kind))


def _item_type_text(handler: Any) -> str:
    """Describe the type of a list's items, in brackets if it has several alternatives."""
    return f"({_type_text(handler)})" if getattr(handler, "handlers", None) else _type_text(handler)


def escaped(description: str) -> str:
    """Escape the characters of a plain `description` that Markdown would take for markup."""
    return re.sub(r"[\\`*_|<>\[\]$]", r"\\\g<0>", description)


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the directive ``interfaces`` with Sphinx."""
    app.add_directive("interfaces", InterfacesDirective)
    return {"parallel_read_safe": True}

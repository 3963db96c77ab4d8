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


class Interfaces(SphinxDirective):
    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        module = import_module(self.arguments[0])
        lines = [line for name in module.__all__ for line in _section(getattr(module, name))]
        return self.parse_text_to_nodes("\n".join(lines), allow_section_headings=True)


def _section(interface: type) -> Iterator[str]:
    yield from (f"## {interface.__name__}", "", inspect.getdoc(interface) or "", "")
    for title, spec in (("Input", interface.input_spec()), ("Output", interface.output_spec())):
        yield from ("{.traits}", f"| {title} | Type | Description |", "|---|---|---|")
        fields = spec.traits(transient=None)
        for name in sorted(fields, key=lambda name: (not fields[name].mandatory, name)):
            trait = fields[name]
            if not trait.desc:
                logging.getLogger(__name__).warning("%s.%s has no desc", interface.__name__, name)
            kind = _type(trait.handler) + "<br>**required**" * bool(trait.mandatory)
            if trait.usedefault:
                kind += f"<br>default: `{getattr(spec, name)!r}`"
            yield f"| `{name}` | {kind} | {escaped(trait.desc or '')} |"
        yield ""


def _type(handler: Any) -> str:
    inner = [trait.handler for trait in handler.inner_traits()]
    if isinstance(handler, InputMultiObject):
        return f"{_item(inner[0])}, or a list of them"
    if isinstance(handler, traits.List):
        return "list" if isinstance(inner[0], traits.Any) else f"list of {_item(inner[0])}"
    if isinstance(handler, traits.BaseEnum):
        return ", ".join(f"`{value!r}`" for value in handler.values)
    if isinstance(handler, traits.BaseRange):
        return f"{type(handler._low).__name__}, from {handler._low:g}"
    if isinstance(handler, traits.BaseTuple):
        parts = ", ".join(_type(trait.handler) for trait in handler.types or ())
        return f"tuple ({parts})" if parts else "tuple"
    if alternatives := getattr(handler, "handlers", None):
        return " or ".join(map(_type, alternatives))
    return next(name for kind, name in _PLAIN_TYPES.items() if isinstance(handler, kind))


def _item(handler: Any) -> str:
    return f"({_type(handler)})" if getattr(handler, "handlers", None) else _type(handler)


def escaped(description: str) -> str:
    """A description is plain text, in which Markdown must find no markup."""
    return re.sub(r"[\\`*_|<>\[\]$]", r"\\\g<0>", description)


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_directive("interfaces", Interfaces)
    return {"parallel_read_safe": True}

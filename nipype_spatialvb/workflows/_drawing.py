"""A picture of a workflow."""

import os
from pathlib import Path

from nipype import Workflow

from .._errors import InputError
from ..execution import to_dot
from ..io.files import check_writable, write_bytes


def draw_graph(workflow: Workflow, path: str | os.PathLike[str]) -> Path:
    """Draw any Nipype workflow as ``.svg``, ``.png`` or ``.dot``, with no data and no Graphviz."""
    from ..report import draw_dot

    path = Path(path).absolute()
    kind = path.suffix.lower()[1:]
    if kind not in ("svg", "png", "dot") or path.is_dir():
        raise InputError(f"{path}: a graph cannot be saved so. End its name in .svg, .png or .dot.")
    check_writable(path.parent)
    path.parent.mkdir(parents=True, exist_ok=True)
    source = to_dot(workflow._create_flat_graph())
    write_bytes(path, source.encode() if kind == "dot" else draw_dot(source, kind))
    return path

"""Turn LaTeX into MathML while building, so that a page needs no script or font from a CDN."""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator


def _visit_inline_math(translator: HTML5Translator, node: nodes.math) -> None:
    """Write a formula within a line of text as MathML."""
    translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _visit_math_block(translator: HTML5Translator, node: nodes.math_block) -> None:
    """Write a displayed formula as a block of MathML."""
    translator.body.append(f'<div class="math">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the math renderer ``mathml`` with Sphinx."""
    app.add_html_math_renderer("mathml", (_visit_inline_math, None), (_visit_math_block, None))
    return {"parallel_read_safe": True}

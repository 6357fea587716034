"""Typeset equations as MathML while building. Browsers draw that with no script and no network."""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging


def typeset(node, display):
    mathml = convert(node.astext(), display=display)
    if "\\" in mathml:  # the converter passes on what it does not know
        logging.getLogger(__name__).warning("unknown TeX command in an equation", location=node)
    return mathml


def write_inline(writer, node):
    writer.body.append(typeset(node, "inline"))
    raise nodes.SkipNode


def write_block(writer, node):
    writer.body.append(f'<div class="equation">{typeset(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_inline, None), (write_block, None))
    return {"parallel_read_safe": True}

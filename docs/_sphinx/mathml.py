"""Write equations as MathML, which browsers draw with no script and no download."""

from __future__ import annotations

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator


def _mathml(node: nodes.Element, display: str) -> str:
    """The converter does not know `aligned`, and takes a tilde for the relation `sim`."""
    markup = convert(node.astext().replace("{aligned}", "{align*}"), display=display)
    return markup.replace("<mi>&#x0007E;</mi>", "<mo>&#x0223C;</mo>")


def _inline(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(_mathml(node, "inline"))
    raise nodes.SkipNode


def _block(writer: HTML5Translator, node: nodes.math_block) -> None:
    equation = _mathml(node, "block")
    writer.body.append(f"{writer.starttag(node, 'div', CLASS='math')}{equation}</div>\n")
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
    return {"parallel_read_safe": True}

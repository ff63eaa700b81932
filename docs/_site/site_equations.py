"""Turn LaTeX into MathML, which a browser draws with no script or font to fetch."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator


def _mathml(node: nodes.Element, display: str) -> str:
    # The converter lacks `aligned`, which GitHub has, and lays out `align*` in the same way.
    mathml = convert(node.astext().replace("{aligned}", "{align*}"), display=display)
    if unknown := re.findall(r"\\[A-Za-z]+", mathml):
        logging.getLogger(__name__).warning("Unknown LaTeX: %s", " ".join(unknown), location=node)
    # It takes \sim and the names of functions for variables, which leaves no space around them.
    mathml = mathml.replace("<mi>&#x0007E;</mi>", "<mo>&#x0223C;</mo>")
    return re.sub("<mi>(log|exp|sin|cos)</mi>", r'<mo lspace="0" rspace="0.17em">\1</mo>', mathml)


def _inline(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(_mathml(node, "inline"))
    raise nodes.SkipNode


def _block(writer: HTML5Translator, node: nodes.math_block) -> None:
    writer.body += [
        writer.starttag(node, "div", CLASS="equation"),
        _mathml(node, "block"),
        "</div>",
    ]
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    """Register the extension."""
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))

"""Run the Python blocks of each page, and put what they show below the code that shows it.

The blocks of a page share one namespace and one empty folder. A statement shows what it prints, its
value if it is an expression, and the figures that it opens. An error or a `UserWarning` fails the
build. A picture that directly follows a block that draws is a stand-in for those who read the
Markdown, so the site leaves it out.
"""

import ast
import contextlib
import io
import re
import tempfile
import traceback
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from docutils import nodes
from matplotlib.artist import Artist
from sktime.base import BaseObject
from sphinx.application import Sphinx
from sphinx.util import logging

_PANDAS_DISPLAY = {
    "max_rows": 14,
    "min_rows": 6,
    "max_columns": 14,
    "width": 200,
    "float_format": lambda value: f"{value: .0f}" if 1e3 <= abs(value) < 1e9 else f"{value: #.4g}",
    "show_dimensions": "truncate",
}


class Session:
    """The state that the examples of one page share."""

    def __init__(self, page: str, pictures: Path) -> None:
        self.page, self.pictures = page, pictures
        self.namespace: dict[str, object] = {"__name__": "__main__"}
        self.n_figures = 0

    def run(self, code: str) -> Iterator[nodes.Element]:
        """Yield a block's code in pieces, each followed by what its last statement shows."""
        lines, start = code.splitlines(), 0
        for statement in ast.parse(code).body:
            if shown := [*self._text(statement), *self._figures()]:
                yield from _code(lines[start : statement.end_lineno])
                yield from shown
                start = statement.end_lineno
        yield from _code(lines[start:])

    def _text(self, statement: ast.stmt) -> Iterator[nodes.Element]:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if isinstance(statement, ast.Expr):
                expression = compile(ast.Expression(statement.value), "<example>", "eval")
                value = eval(expression, self.namespace)
                if not (value is None or isinstance(value, Artist | BaseObject)):
                    print(f"{value:.6g}" if isinstance(value, float) else repr(value))
            else:
                exec(compile(ast.Module([statement], []), "<example>", "exec"), self.namespace)
        if text := printed.getvalue().rstrip():
            yield nodes.literal_block(text, text, language="none", classes=["output", "no-search"])

    def _figures(self) -> Iterator[nodes.Element]:
        for figure in map(plt.figure, plt.get_fignums()):
            self.n_figures += 1
            name = f"{self.page}-{self.n_figures}.png"
            figure.savefig(self.pictures / name, dpi=110)
            plt.close(figure)
            path = f"/{self.pictures.name}/{name}"
            yield nodes.image(uri=path, alt="The figure that this code draws", classes=["output"])


def _code(lines: list[str]) -> Iterator[nodes.Element]:
    if text := "\n".join(lines).strip("\n"):
        yield nodes.literal_block(text, text, language="python")


@contextlib.contextmanager
def _sandbox() -> Iterator[None]:
    display = [each for key, value in _PANDAS_DISPLAY.items() for each in (f"display.{key}", value)]
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(action="error", category=UserWarning),
        pd.option_context(*display),
        np.printoptions(precision=3, legacy="1.25"),
    ):
        yield
    plt.close("all")


def _remove_stand_in(block: nodes.literal_block) -> None:
    following = block.next_node(descend=False, siblings=True)
    if isinstance(following, nodes.paragraph) and list(map(type, following)) == [nodes.image]:
        following.parent.remove(following)


def _run_page(app: Sphinx, tree: nodes.document) -> None:
    page = app.env.docname
    if page.startswith("reference/") or not re.search(app.config.run_examples, page):
        return  # pytest runs the examples in docstrings
    session = Session(page, Path(app.srcdir) / "_drawn")
    session.pictures.mkdir(exist_ok=True)
    blocks = [
        each for each in tree.findall(nodes.literal_block) if each.get("language") == "python"
    ]
    with _sandbox():
        for block in blocks:
            try:
                pieces = list(session.run(block.astext()))
            except Exception:
                logging.getLogger(__name__).warning(
                    "This example failed.\n%s", traceback.format_exc(), location=block
                )
                break
            if any(isinstance(piece, nodes.image) for piece in pieces):
                _remove_stand_in(block)
            block.replace_self(nodes.container("", *pieces, classes=["example"]))


def setup(app: Sphinx) -> None:
    """Register the extension."""
    plt.switch_backend("agg")
    app.add_config_value("run_examples", "", "env", description="a pattern for the pages to run")
    # An output depends on the package as well as on its page, so no page is ever up to date.
    app.connect("env-get-outdated", lambda app, env, *_: env.found_docs)
    app.connect("doctree-read", _run_page, priority=100)  # before Sphinx collects the images

"""Write a reference page for each name in `__all__`, and link the manual's mentions to them."""

import inspect
import shutil
from collections.abc import Iterator
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

import sktime_bsma

_INTRODUCTION = """\
These pages are made from the docstrings. Each estimator also has the methods of
`its sktime base class <https://www.sktime.net/en/stable/api_reference.html>`_.
:doc:`/api` has the model, the rules for awkward inputs, and the limits.
"""
_FOR_SKTIME_ALONE = {"get_test_params"}


def _public() -> dict[str, object]:
    return {name: getattr(sktime_bsma, name) for name in sktime_bsma.__all__}


def _kind(value: object) -> str:
    if inspect.isclass(value):
        return "Estimators" if hasattr(value, "fit") else "Priors and results"
    return "Modules" if inspect.ismodule(value) else "Functions"


def _own_members(cls: type) -> list[str]:
    """List the public methods and properties that the package defines, and not sktime."""
    names = {
        name
        for base in cls.__mro__
        if base.__module__.startswith(sktime_bsma.__name__)
        for name, member in vars(base).items()
        if inspect.isroutine(member) or isinstance(member, property)
    }
    return sorted(name for name in names - _FOR_SKTIME_ALONE if not name.startswith("_"))


def _directives(name: str, value: object) -> Iterator[str]:
    if inspect.ismodule(value):
        yield f".. automodule:: {value.__name__}"
        for member in value.__all__:
            yield from _directives(member, getattr(value, member))
    elif inspect.isclass(value):
        yield f".. autoclass:: {name}"
        for member in _own_members(value):
            kind = "method" if inspect.isroutine(getattr(value, member)) else "property"
            yield f"   .. auto{kind}:: {member}"
    else:
        yield f".. autofunction:: {name}"


def _heading(text: str, rule: str) -> str:
    return f"{text}\n{rule * len(text)}"


def _index() -> Iterator[str]:
    yield from (_heading("API reference", "="), _INTRODUCTION, ".. module:: sktime_bsma")
    for kind in ("Estimators", "Priors and results", "Functions", "Modules"):
        named = {name: value for name, value in _public().items() if _kind(value) == kind}
        yield _heading(kind, "-")
        for name, value in named.items():
            yield f":doc:`{name}`\n   {inspect.getdoc(value).splitlines()[0]}"
        yield ".. toctree::\n   :hidden:\n\n   " + "\n   ".join(named)


def _write_pages(app: Sphinx) -> None:
    folder = Path(app.srcdir) / "reference"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    pages = {
        name: [_heading(name, "="), ".. currentmodule:: sktime_bsma", *_directives(name, value)]
        for name, value in _public().items()
    }
    for name, parts in (pages | {"index": _index()}).items():
        (folder / f"{name}.rst").write_text("\n\n".join(parts) + "\n", encoding="utf-8")


def _link_mentions(app: Sphinx, tree: nodes.document) -> None:
    targets = {name: f"sktime_bsma.{name}" for name in _public()}
    for module in filter(inspect.ismodule, _public().values()):
        for name in module.__all__:
            short = module.__name__.removeprefix("sktime_bsma.")
            targets[name] = targets[f"{short}.{name}"] = f"{module.__name__}.{name}"
    for code in list(tree.findall(nodes.literal)):
        target = targets.get(code.astext())
        if target and isinstance(code.parent, nodes.paragraph):
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=target)
            code.parent.replace(code, link)
            link += code


def setup(app: Sphinx) -> None:
    """Register the extension."""
    app.connect("builder-inited", _write_pages)
    app.connect("doctree-read", _link_mentions)

"""Make the README the front page, and list every page in the sidebar."""

import re
from pathlib import Path

from sphinx.application import Sphinx

_LOCAL_LINK = re.compile(r"\]\((?![a-z]+:|#)(docs/)?")


def _sidebar(sections: dict[str, list[str]], pages: set[str]) -> str:
    named = {page for section in sections.values() for page in section}
    others = sorted(page for page in pages - named - {"index"} if "/" not in page)
    trees = []
    for caption, section in (sections | {"Guides": sections["Guides"] + others}).items():
        entries = "\n".join(page for page in section if page in pages)
        trees.append(f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n")
    return "".join(trees)


def _use_readme(app: Sphinx, page: str, source: list[str]) -> None:
    if page != "index":
        source[0] = source[0].replace("](../README.md", "](index.md")
        return
    readme = (Path(app.srcdir).parent / "README.md").read_text(encoding="utf-8")
    seen_from_docs = _LOCAL_LINK.sub(lambda link: "](" if link[1] else "](../", readme)
    source[0] = seen_from_docs + _sidebar(app.config.sidebar_sections, app.env.found_docs)


def setup(app: Sphinx) -> None:
    """Register the extension."""
    app.add_config_value("sidebar_sections", {"Guides": []}, "env")
    app.connect("source-read", _use_readme)

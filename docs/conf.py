"""The manual as a site. Build it, with the `docs` extra and no network, by this command.

sphinx-build -W docs build/site

It runs every example. To run those of some pages only, add `-D run_examples='tutorial|priors'`.
"""

import sys
from pathlib import Path

import sktime_bsma

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "sktime-bsma"
author = "the sktime-bsma developers"
project_copyright = f"2026, {author}"
release = sktime_bsma.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "site_contents",
    "site_equations",
    "site_examples",
    "site_reference",
]

# The sidebar. A page that is not named here goes at the end of "Guides".
sidebar_sections = {
    "Start": ["getting-started", "tutorial", "coming-from-autoarima", "upgrading"],
    "Guides": [
        "seasons",
        "regressors",
        "daily-data",
        "shocks",
        "zeros-and-bounds",
        "untidy-data",
        "new-series",
        "many-series",
        "related-series",
        "seasonal-adjustment",
        "choosing-a-model",
        "priors",
        "diagnostics",
        "sktime-recipes",
    ],
    "Background": ["methods", "papers", "benchmarks", "architecture"],
    "Reference": ["api", "reference/index"],
}

# Only Markdown that GitHub reads in the same way: anchors of headings, $x$, $$x$$ and ```math.
myst_heading_anchors = 4
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False
myst_dmath_allow_space = False
myst_fence_as_directive = ["math"]

smartquotes_action = "De"  # dashes, but no curly quotes: "auto" in a docstring is code
nitpicky = True
# A name in single backticks is a link if it is public, but it may also be an argument.
default_role = "py:obj"
nitpick_ignore_regex = [("py:obj", ".*")]
add_module_names = False
autodoc_typehints = "none"  # the docstrings give the types, in words
napoleon_google_docstring = False
napoleon_use_param = False
napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_site/static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_math_renderer = "mathml"
html_theme_options = {"top_of_page_buttons": []}

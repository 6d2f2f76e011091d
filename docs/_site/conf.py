"""Sphinx's settings. `make docs` runs build.py, which gathers the pages first."""

from typing import Any

from pygments.lexers import TextLexer
from sphinx.application import Sphinx

import shockbayes

project = html_title = "shockbayes"
release = shockbayes.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

smartquotes = False  # quoted values are code
myst_heading_anchors = 4  # as on GitHub
nb_execution_mode = "off"  # the stored outputs; `make notebooks` runs them
nb_merge_streams = True

default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"  # the docstrings give the types as a user thinks of them
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_theme_options = {
    "navbar_align": "left",
    "secondary_sidebar_items": ["page-toc"],
    "footer_start": [],
    "footer_end": [],
}
html_context = {"default_mode": "light"}  # the figures are on white
html_sidebars = {"index": [], "docs/tutorial": []}
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_copy_source = False
html_use_index = html_domain_indices = False


def _as_typed(app: Sphinx, env: Any, node: Any, text: Any) -> Any:
    """Link a name that a docstring gives as it is typed after ``sb.``, such as `exact.autopsy`."""
    if node.get("refdomain") != "py":
        return None
    target = f"shockbayes.{node['reftarget']}"
    return env.domains["py"].resolve_xref(
        env, node["refdoc"], app.builder, "obj", target, node, text
    )


def setup(app: Sphinx) -> None:
    """Add what the settings cannot say."""
    app.add_lexer("csv", TextLexer)
    app.connect("missing-reference", _as_typed)

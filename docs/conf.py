"""`make site`: Sphinx's settings. The source is the repository, so links work in both."""

from __future__ import annotations

import inspect
import sys
from pathlib import Path
from typing import Any

import firedrake_netform as nf

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
from docs import notebooks

del sys.argv[1:]  # or PETSc would take Sphinx's flags for its own

project, version = "firedrake-netform", nf.__version__
root_doc = "docs/index"
include_patterns = ["CHANGELOG.md", "docs/*.md", "results/*.md"]
exclude_patterns = [".*", "build", "runs"]
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
    "sphinx_click",
    "sphinx_copybutton",
]
nitpicky = True
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
smartquotes = False  # they would turn the -- of a flag into a dash
highlight_language = "text"

default_role = "code"
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_param = False
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", f"{project} {version}"
html_static_path, html_css_files = ["site/manual.css"], ["manual.css"]
html_extra_path = ["site/index.html"]
html_show_copyright = html_copy_source = False


def _signature(app: Any, what: str, name: str, thing: Any, *_: Any) -> tuple[str, None] | None:
    """A problem shows its parameters, and a class that only the package constructs shows none."""
    if inspect.isclass(thing) and hasattr(thing, "parameters"):
        return repr(thing()).removeprefix(thing.__name__), None
    results = ("Result", "GraphResult", "Veins", "Picture", "Forms", "ErrorBound")
    return ("", None) if name.endswith(results) else None


def setup(app: Any) -> None:
    app.connect("autodoc-process-signature", _signature)
    app.connect("source-read", notebooks.offer)

"""The manual's site: `make docs` builds it into docs/_build."""

import sys
from pathlib import Path

import pdd

sys.path.insert(0, str(Path(__file__).parent / "_sphinx"))

project = "pdd"
release = pdd.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",  # Equations must show on a machine with no network.
    "gallery_index",
    "plain_docstrings",
]
exclude_patterns = ["_build"]

# Only what GitHub renders too, so that the pages read the same there.
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
smartquotes = False  # Quoted text is often a value to type.

default_role = "py:obj"  # A public name in backticks becomes a link.
autodoc_default_options = {"members": True, "imported-members": True}
autodoc_typehints = (
    "none"  # They name private aliases; the docstrings say what each argument takes.
)
napoleon_numpy_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False  # Keeps arguments that share a description on one line.
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 100

html_theme = "furo"
html_title = f"pdd {release}"
html_static_path = ["_sphinx/site.css"]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False

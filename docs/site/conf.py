"""Sphinx's settings. The source folder is the whole checkout, so that the pages' relative links hold."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from cobaya_flaglet import __version__  # noqa: E402

project, version, release = "cobaya-flaglet", __version__, __version__
root_doc = "docs/index"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**.md", "theory/**.md"]

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # copies MathJax into the site, so that reading it needs no network
    "docs.site.extension",
]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4
math_number_all = True

default_role = "literal"  # so `name` is code in a docstring, as it is in Markdown
autodoc_typehints = "none"  # the docstrings give each type, with its shape and unit
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = napoleon_use_rtype = False  # so parameters that share a description stay together
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"cobaya-flaglet {__version__}"
html_extra_path = ["index.html"]
html_static_path = ["manual.css"]
html_css_files = ["manual.css"]
html_show_search_summary = False  # a browser cannot fetch the excerpts when the site is read from files
html_show_copyright = html_copy_source = False

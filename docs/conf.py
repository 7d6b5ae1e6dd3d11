"""Sphinx's settings for `make docs`."""

import massdist

project, release = "massdist", massdist.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
templates_path, exclude_patterns = ["templates"], ["templates", "site"]
html_theme, html_title = "furo", "massdist"
html_show_copyright = html_show_sourcelink = html_copy_source = False
myst_heading_anchors = 4
default_role = "literal"
autodoc_typehints, autodoc_member_order, autodoc_preserve_defaults = "none", "bysource", True
napoleon_google_docstring = napoleon_use_rtype = napoleon_use_param = False
napoleon_use_ivar = True

import xsfa

project = "xsfa"
author = "The xsfa developers"
copyright = "2026, The xsfa developers"
release = xsfa.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"

# Formulas are plain text, so that the pages read the same offline and in a repository browser.
myst_heading_anchors = 3

default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False

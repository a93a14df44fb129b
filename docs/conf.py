"""Sphinx settings. `make docs` builds from the repository's root, to reach the tutorials."""

import os

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

project = "e2ecomms"
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*.md", "tutorials/*.ipynb"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

html_theme = "furo"
html_title = project
html_show_copyright = False

default_role = "code"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # The tutorials are saved with their results.

autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True

"""Sphinx's settings, for `make docs`."""

import sparsebox

project = "sparsebox"
release = sparsebox.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
smartquotes = False  # it would turn the dashes of command-line flags into one

default_role = "py:obj"  # `name` in a docstring links to that name, if it is documented
autodoc_typehints = "none"  # the docstrings give the types
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True}
autodoc_inherit_docstrings = False
napoleon_google_docstring = False
napoleon_use_param = False
napoleon_use_rtype = False
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"sparsebox {release}"
html_show_copyright = False
html_copy_source = False

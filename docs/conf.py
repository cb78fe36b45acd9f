"""Sphinx's settings, for `make docs`."""

import sparsebox

project = "sparsebox"
release = sparsebox.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
smartquotes_action = "D"  # dashes only: quotation marks in the docstrings are Python's
templates_path = ["_templates"]
exclude_patterns = ["_templates"]

default_role = "py:obj"  # `name` in a docstring links to that name, if it is documented
autodoc_typehints = "none"  # the docstrings give the types
autodoc_mock_imports = ["petsc4py", "mpi4py", "torch"]
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True}
autodoc_inherit_docstrings = False
napoleon_google_docstring = False
napoleon_use_param = False
napoleon_use_rtype = False
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"sparsebox {release}"
html_static_path = ["_static"]
html_css_files = ["width.css"]
html_show_copyright = False
html_copy_source = False

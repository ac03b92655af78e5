"""Builds the README, the changelog and this folder into a site: `make docs`."""

from threej_backend._support.version import __version__

project, release = "threej-backend", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "docs/*.rst"]
exclude_patterns = [".*", "build"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
# The site builds without a compiled NaMaster.
autodoc_mock_imports = ["pymaster"]
napoleon_use_ivar = True
html_theme = "furo"
html_show_copyright = False

"""Sphinx's settings. The source is the repository's root, so links work as they do on GitHub."""

import sys
from pathlib import Path

import splinesk

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE))

project = "splinesk"
release = splinesk.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc", "manual"]

root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**"]
exclude_patterns = ["docs/site"]
templates_path = [str(HERE / "templates")]
smartquotes = False  # docstrings give the values of parameters in straight quotes

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

default_role = "literal"
add_module_names = False
toc_object_entries_show_parents = "hide"
autodoc_typehints = "none"
autosummary_ignore_module_all = False
numpydoc_show_class_members = False

html_theme = "furo"
html_title = f"splinesk {release}"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_show_sourcelink = False
html_copy_source = False

"""Sphinx's settings. Neither the build nor the built pages use the network."""

import sys
from pathlib import Path

from nipype_spatialvb import __version__

sys.path.insert(0, str(Path(__file__).parent))

project = "nipype-spatialvb"
release = __version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_help",
    "sphinx_keywords",
    "sphinx_mathml",
    "sphinx_traits",
]

myst_enable_extensions = ["attrs_block", "dollarmath"]
myst_heading_anchors = 3
default_role = "py:obj"

add_module_names = False
autodoc_class_signature = "separated"  # users are given these objects, and never make one
autodoc_default_options = {"exclude-members": "__init__, __new__"}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_custom_sections = [("Inputs", "params_style"), ("Outputs", "params_style")]
napoleon_use_ivar = True
napoleon_use_param = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
html_static_path = ["manual.css"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False

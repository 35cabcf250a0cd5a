"""The settings of the manual. Build it with `sphinx-build -W docs FOLDER`."""

import sys
from pathlib import Path

import pfjax

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "pfjax"
release = pfjax.__version__
html_title = f"pfjax {release}"
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "api_checks",
    "command_line",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
copybutton_prompt_text = r">>> |\.\.\. |\$ "
copybutton_prompt_is_regexp = True

default_role = "code"  # docstrings put code in single backticks
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # each argument's description gives its shape and its values
autodoc_preserve_defaults = True
napoleon_use_ivar = True
napoleon_use_rtype = False

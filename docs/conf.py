"""Sphinx settings."""

import sys
import warnings

from pathlib import Path

import pymc_degradation as dg

sys.path.insert(0, str(Path(__file__).parent))

from distribution_pictures import draw_all
from page_output import with_output

# ArviZ uses a name that xarray has deprecated, which a reader can do nothing about.
warnings.filterwarnings("ignore", "DataTree.ds is deprecated")

project = "pymc_degradation"
author = copyright = "the pymc_degradation developers"
release = dg.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "gallery/*.ipynb"]
templates_path = ["_templates"]
default_role = "py:obj"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_param = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),
    "download_all_examples": False,
}

html_theme = "pydata_sphinx_theme"
html_title = project
html_theme_options = {
    "logo": {"text": project},
    "icon_links": [],
    "header_links_before_dropdown": 5,
    "secondary_sidebar_items": [],
}
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_context = {"default_mode": "light"}


def _signature(app, what, name, obj, options, signature, returns):
    """Hide the arguments of the classes that users do not call."""
    if what == "class" and obj.__name__ in ("Fit", "Life", "Paths", "Lifetimes"):
        return "", None
    return None


def _add_output(app, name, source):
    """Show what each block of Python on a Markdown page prints and draws."""
    source[0] = with_output(source[0], name, Path(app.srcdir, "pictures"))


def setup(app):
    """Draw the pictures, and run the code of the pages."""
    app.connect("builder-inited", lambda app: draw_all(Path(app.srcdir, "pictures")))
    app.connect("source-read", _add_output)
    app.connect("autodoc-process-signature", _signature)

"""Sphinx settings."""

import re
import sys

from pathlib import Path

from matplotlib import pyplot

import pymc_degradation as dg

sys.path.insert(0, str(Path(__file__).parent))

from distribution_pictures import draw_all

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
myst_heading_anchors = 2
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
    "header_links_before_dropdown": 3,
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


def _draw_first_page(app):
    """Run that page's own code for its figure."""
    page = Path(app.srcdir, "index.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    pyplot.savefig(Path(app.srcdir, "pictures", "first_page.png"), dpi=110)
    pyplot.close()


def setup(app):
    """Draw the pictures."""
    app.connect("builder-inited", lambda app: draw_all(Path(app.srcdir, "pictures")))
    app.connect("builder-inited", _draw_first_page)
    app.connect("autodoc-process-signature", _signature)

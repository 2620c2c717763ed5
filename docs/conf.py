"""Sphinx's settings for the manual. `make docs` builds it."""

import inspect

from sphinx.util.inspect import stringify_signature

import approximants

project = "expsum-fastops"
author = "the expsum-fastops developers"
copyright = f"2026, {author}"
release = approximants.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["templates"]
exclude_patterns = ["templates"]
default_role = "py:obj"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["manual.css"]
html_css_files = ["manual.css"]

# GitHub renders the same dollar signs and anchors, so the pages read well in a clone too.
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"  # The docstrings give the types in words.
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"(?<!star_cluster)\.py$",  # That one is slow; `make verify` runs it.
    "within_subsection_order": "FileNameSortKey",
    "thumbnail_size": (640, 280),
    "download_all_examples": False,
    "abort_on_example_error": True,
    "write_computation_times": False,
    "inspect_global_variables": False,
}


def real_signature(app, what, name, thing, options, signature, returns):
    """Autodoc would show that of `LinearOperator.__new__`, which takes anything."""
    if what == "class" and "*args" in (signature or ""):
        return stringify_signature(
            inspect.signature(thing), show_annotation=False, show_return_annotation=False
        ), None
    return None


def setup(app):
    app.connect("autodoc-process-signature", real_signature, priority=400)

"""Sphinx settings: ``sphinx-build -W docs build/site``.

The build makes no network request unless it is given ``-t online``, which adds the links to other
projects' manuals.
"""

import re
import sys
from pathlib import Path

from nx_invertibility import __version__

sys.path.insert(0, str(Path(__file__).parent / "extensions"))

project = "nx-invertibility"
release = __version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.intersphinx",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx_gallery.gen_gallery",
    "automatic_links",
    "command_reference",
]
templates_path = ["templates"]
exclude_patterns = ["gallery", "templates"]
default_role = "py:obj"
smartquotes_action = "D"  # only dashes: quotes stay straight, so that examples can be copied
myst_heading_anchors = 3

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["tables.css"]

autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "groupwise"
# Unlike the default, this style keeps an entry of several names whole.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
napoleon_preprocess_types = True

OTHER_MANUALS = {
    "python": "https://docs.python.org/3",
    "networkx": "https://networkx.org/documentation/stable",
    "numpy": "https://numpy.org/doc/stable",
    "scipy": "https://docs.scipy.org/doc/scipy",
    "pandas": "https://pandas.pydata.org/docs",
    "matplotlib": "https://matplotlib.org/stable",
}
if "online" in tags:  # noqa: F821 (Sphinx defines it)
    intersphinx_mapping = {name: (url, None) for name, url in OTHER_MANUALS.items()}
intersphinx_timeout = 20

sphinx_gallery_conf = {
    "examples_dirs": "gallery",
    "gallery_dirs": "generated/gallery",
    "backreferences_dir": "generated/backreferences",
    "doc_module": ("nx_invertibility",),
    "reference_url": {"nx_invertibility": None},
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "remove_config_comments": True,
    "write_computation_times": False,
    "show_signature": False,
}

CONSTRUCTED_BY_USERS = ("Experiment", "LinearSystem", "OdeModel")


def write_references_as_text(app, kind, name, value, options, lines):
    """Each docstring numbers its references from 1, so footnotes would clash on a class's page."""
    for index, line in enumerate(lines):
        line = re.sub(r"^( *)([A-Z]\. )", r"\1\\\2", line)  # an initial starts no list
        line = re.sub(r"^\.\. (\[\d+\])", r"-  \1", line)
        lines[index] = re.sub(r"(\[\d+\])_", r"\1", line)


def hide_internal_constructors(app, kind, name, value, options, signature, returned):
    if kind == "class" and not name.endswith(CONSTRUCTED_BY_USERS):
        return "", None
    return None


def setup(app):
    app.connect("autodoc-process-docstring", write_references_as_text)
    app.connect("autodoc-process-signature", hide_internal_constructors)

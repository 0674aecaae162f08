"""Sphinx's settings. `scripts/docs.sh` builds the site, with the top of the clone as its source.

So a link that works between the plain files works on the site too.
"""

import shutil
import sys
from pathlib import Path

from sphinx.application import Sphinx

import eit_fenicsx

sys.path.insert(0, str(Path(__file__).parent))

# The sidebar. A page of docs/ that is missing here fails the build.
NAVIGATION = {
    "Getting started": ["install", "tutorial", "glossary"],
    "How-to guides": ["own-data", "own-body", "recordings", "labelling", "api", "clusters"],
    "Examples": ["/demos/README", "real-data"],
    "Reference": [
        "commands",
        "problem-file",
        "bodies",
        "data-formats",
        "outputs",
        "faults",
        "segmentation",
        "solvers",
        "file-systems",
        "reference",
    ],
    "How it works": ["methods", "estimation", "geometry", "accuracy"],
    "Measured results": ["experiments", "ktc2023", "performance"],
    "Development": ["contributing", "architecture"],
}

project = "eit_fenicsx"
release = eit_fenicsx.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "gallery", "reference"]

root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "demos/README.md", "demos/*.py"]
exclude_patterns = [".*", "build", "results"]  # only so that they are not searched
source_suffix = {".md": "markdown", ".py": "markdown"}  # gallery.py makes a page of each demo
myst_heading_anchors = 6
smartquotes_action = "D"  # dashes only: quotes in docstrings are those of Python's strings

default_role = "py:obj"  # `Body` in a docstring links to that class
add_module_names = False
autodoc_default_options = {"members": True, "inherited-members": "BaseException, tuple"}
autodoc_preserve_defaults = True
maximum_signature_line_length = 88
napoleon_use_ivar = True
python_use_unqualified_type_names = True
toc_object_entries = False

html_theme = "furo"
html_title = f"{project} {release}"
html_copy_source = False
html_show_copyright = False
html_static_path = ["static"]
html_css_files = ["site.css"]


def add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    if name == root_doc:
        for caption, pages in NAVIGATION.items():
            entries = "\n".join(str(Path("/docs", page)) for page in pages)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"


def add_home_page(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
    app.connect("build-finished", add_home_page)

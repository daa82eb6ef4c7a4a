"""The manual as a site. From the repository's root: `sphinx-build -W -c docs . build/site`.

The root is the source folder, so that links between the README, the pages and the notebooks are the
same in the repository and on the site. Neither the build nor the site needs a network.
"""

import logging
import sys
from pathlib import Path

from sphinx.application import Sphinx

from utlvce_pm import __version__

sys.path.insert(0, str(Path(__file__).parent / "_sphinx"))
logging.getLogger("pytensor.configparser").setLevel(logging.WARNING)  # the theme turns INFO on

# The sidebar. A page that is not listed here, or below one that is, fails the build.
CONTENTS = {
    "Start": ["docs/situations", "notebooks/README", "docs/glossary"],
    "Data": ["docs/input", "docs/formats", "docs/designs", "docs/datasets"],
    "Answers": [
        *("docs/results", "docs/validation", "docs/questions", "docs/posterior"),
        *("docs/feedback", "docs/saving"),
    ],
    "Interfaces": ["docs/dowhy", "docs/pymc", "docs/command-line", "docs/api", "docs/reference"],
    "Background": [
        *("docs/model", "docs/benchmarks", "docs/paper", "docs/paper-experiments"),
        *("docs/from-utlvce", "docs/architecture"),
    ],
}

project = "utlvce-pm"
release = __version__
extensions = [
    "mathml",
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
]
root_doc = "README"
include_patterns = ["README.md", "docs/**", "notebooks/*"]
exclude_patterns = [".*", "**/.*", "docs/_sphinx", "build"]
templates_path = ["_sphinx/templates"]

# Only Markdown that GitHub renders too.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_merge_streams = True
smartquotes = False  # they would turn -- into a dash

default_role = "literal"
autodoc_member_order = "groupwise"
autosummary_ignore_module_all = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
maximum_signature_line_length = 90
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_sphinx/static"]
html_css_files = ["manual.css"]
html_additional_pages = {"index": "redirect.html"}
html_math_renderer = "mathml"
html_show_copyright = False


def _add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Directives are added here, so that the files stay plain Markdown."""
    trees = {root_doc: CONTENTS, "notebooks/README": {"": ["[0-9]*"]}}.get(page, {})
    for caption, pages in trees.items():
        options = [":hidden:", ":glob:", *[f":caption: {caption}"] * bool(caption)]
        source[0] += "\n".join(["\n\n```{toctree}", *options, "", *pages, "```\n"])


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_contents)

"""The manual as a site. From the repository's root: `sphinx-build -W -c docs . build/site`.

The root is the source folder, so that links between the README, the pages and the notebooks are the
same in the repository and on the site. Neither the build nor the site needs a network.
"""

import logging
import sys
from pathlib import Path

from sphinx.application import Sphinx

from utlvce_pm import __version__

_PARTS = Path(__file__).parent / "_sphinx"
sys.path.insert(0, str(_PARTS))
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
    "reference",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
]
root_doc = "README"
include_patterns = ["README.md", "docs/**", "notebooks/*"]
exclude_patterns = [".*", "**/.*", "docs/_sphinx", "build"]
templates_path = [str(_PARTS / "templates")]  # autosummary would look from the source folder

# Only Markdown that GitHub renders too.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_merge_streams = True
smartquotes_action = "D"  # quotes stay straight, since most are Python's

default_role = "literal"
autodoc_member_order = "groupwise"
autosummary_ignore_module_all = False
autosummary_imported_members = True
# On some systems, file names that differ only in case are one file.
autosummary_filename_map = {f"utlvce_pm.{n}": f"utlvce_pm.{n}-class" for n in ("Fit", "Stability")}
napoleon_attr_annotations = False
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
html_show_search_summary = False  # browsers refuse to fetch them from a folder


def _add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Directives are added here, so that the files stay plain Markdown."""
    trees = {root_doc: CONTENTS, "notebooks/README": {"": ["[0-9]*"]}}.get(page, {})
    for caption, pages in trees.items():
        options = [":hidden:", ":glob:", *[f":caption: {caption}"] * bool(caption)]
        source[0] += "\n".join(["\n\n```{toctree}", *options, "", *pages, "```\n"])


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_contents)

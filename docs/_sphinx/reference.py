"""Keep the generated API reference complete, and true to the docstrings."""

from __future__ import annotations

import inspect
from importlib import import_module
from typing import Any

from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util.logging import getLogger

# Users never call these classes, whose arguments are private.
_ANSWERS = {
    "Effect",
    "Fit",
    "FitCheck",
    "Posterior",
    "Result",
    "Simulation",
    "Stability",
    "Validation",
}


def _signature(app: Sphinx, what: str, name: str, *_: Any) -> tuple[str, None] | None:
    return ("", None) if what == "class" and name.rpartition(".")[2] in _ANSWERS else None


def _docstring(app: Sphinx, what: str, name: str, thing: Any, _: Any, lines: list[str]) -> None:
    """Napoleon takes whatever precedes a colon in a property's first line for its type."""
    if what == "property":
        lines[:] = [*(inspect.getdoc(thing) or "").splitlines(), ""]
    elif lines and lines[0].startswith("Alias for field"):  # of a named tuple
        lines.clear()


def _check(app: Sphinx, environment: BuildEnvironment) -> None:
    """Autosummary skips names silently."""
    python = environment.domains.python_domain
    for module in {"utlvce_pm", "utlvce_dowhy", *python.modules}:
        for name in import_module(module).__all__:
            if not name.startswith("_") and f"{module}.{name}" not in python.objects:
                getLogger(__name__).warning("The reference lacks %s.%s", module, name)


def setup(app: Sphinx) -> dict[str, bool]:
    app.setup_extension("sphinx.ext.autodoc")
    app.connect("autodoc-process-signature", _signature)
    app.connect("autodoc-process-docstring", _docstring, priority=600)  # after Napoleon
    app.connect("env-check-consistency", _check)
    return {"parallel_read_safe": True}

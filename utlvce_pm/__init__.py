"""Causal discovery with hidden causes and unknown intervention targets.

Start with `discover`. In every matrix, rows are causes and columns are effects.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from utlvce_pm._caches import allow_for_a_read_only_home as _allow_for_a_read_only_home
from utlvce_pm._errors import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    ModelWarning,
    UtlvceWarning,
)
from utlvce_pm._version import __version__

if TYPE_CHECKING:
    from utlvce_pm import datasets, metrics, plots, simulate, single_cell
    from utlvce_pm._data.environments import Environments
    from utlvce_pm._data.read import read
    from utlvce_pm._graphs.equivalence import EquivalenceClass
    from utlvce_pm._graphs.files import read_graph
    from utlvce_pm._jobs.build_model import build_model
    from utlvce_pm._jobs.discover import discover
    from utlvce_pm._jobs.fit import fit
    from utlvce_pm._jobs.nuts import sample_parameters
    from utlvce_pm._jobs.posterior import sample_posterior
    from utlvce_pm._jobs.refit import refit
    from utlvce_pm._jobs.select import select, select_targets
    from utlvce_pm._jobs.stability import stability
    from utlvce_pm._jobs.validate import validate
    from utlvce_pm._model.latents import KnownPerturbations
    from utlvce_pm._plots.report import write_report
    from utlvce_pm._results.effect import Effect
    from utlvce_pm._results.fit import Fit
    from utlvce_pm._results.fit_check import FitCheck
    from utlvce_pm._results.load import load
    from utlvce_pm._results.posterior import Posterior
    from utlvce_pm._results.result import Result
    from utlvce_pm._results.stability import Stability
    from utlvce_pm._results.validation import Validation
    from utlvce_pm._search.penalty import Penalty

_allow_for_a_read_only_home()

# Loaded on first use: importing PyMC takes seconds, and `utlvce-pm --help` must not.
_HOMES = {
    "Effect": "_results.effect",
    "Environments": "_data.environments",
    "EquivalenceClass": "_graphs.equivalence",
    "Fit": "_results.fit",
    "FitCheck": "_results.fit_check",
    "KnownPerturbations": "_model.latents",
    "Penalty": "_search.penalty",
    "Posterior": "_results.posterior",
    "Result": "_results.result",
    "Stability": "_results.stability",
    "Validation": "_results.validation",
    "build_model": "_jobs.build_model",
    "discover": "_jobs.discover",
    "fit": "_jobs.fit",
    "load": "_results.load",
    "read": "_data.read",
    "read_graph": "_graphs.files",
    "refit": "_jobs.refit",
    "sample_parameters": "_jobs.nuts",
    "sample_posterior": "_jobs.posterior",
    "select": "_jobs.select",
    "select_targets": "_jobs.select",
    "stability": "_jobs.stability",
    "validate": "_jobs.validate",
    "write_report": "_plots.report",
}
_MODULES = ("datasets", "metrics", "plots", "simulate", "single_cell")

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "Effect",
    "Environments",
    "EquivalenceClass",
    "Fit",
    "FitCheck",
    "InputError",
    "KnownPerturbations",
    "ModelWarning",
    "Penalty",
    "Posterior",
    "Result",
    "Stability",
    "UtlvceWarning",
    "Validation",
    "__version__",
    "build_model",
    "datasets",
    "discover",
    "fit",
    "load",
    "metrics",
    "plots",
    "read",
    "read_graph",
    "refit",
    "sample_parameters",
    "sample_posterior",
    "select",
    "select_targets",
    "simulate",
    "single_cell",
    "stability",
    "validate",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return _import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)

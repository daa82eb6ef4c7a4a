"""What a saved result or posterior holds. `load` is the way back."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from utlvce_pm._results.posterior import Posterior
    from utlvce_pm._results.result import Result


def posterior_contents(posterior: Posterior) -> dict[str, Any]:
    return {
        "result": result_contents(posterior.result),
        "draws": posterior._draws._asdict(),
        "settings": posterior.settings,
        "warnings": list(posterior.warnings),
    }


def result_contents(result: Result) -> dict[str, Any]:
    fit, data = result.fit, result.fit.data
    return {
        "package_version": result.version,
        "settings": result.settings,
        "warnings": list(fit.warnings),
        "data": {
            "variables": list(data.variables),
            "names": list(data.names),
            "sizes": data.sizes,
            "means": data.means,
            "covariances": data.covariances,
            "kurtosis": data._kurtosis,
        },
        "latent_form": asdict(fit._form),
        "structure": asdict(fit._structure),
        "parameters": asdict(fit._parameters),
        "forbidden": result._forbidden,
        "loss": fit.loss,
        "penalty": asdict(fit.penalty),
        "converged": fit.converged,
        "candidates": _table(result.candidates),
        "pruning_path": _table(result.pruning_path),
    }


def _table(table: pd.DataFrame | None) -> dict[str, Any] | None:
    if table is None:
        return None
    return {"index": table.index.tolist(), "columns": table.to_dict("list")}

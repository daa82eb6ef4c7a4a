"""`load`: open what `save` wrote."""

from __future__ import annotations

import os
from typing import Any

import pandas as pd

from utlvce_pm._data.environments import Environments
from utlvce_pm._model.latents import LatentForm
from utlvce_pm._model.parameters import Parameters, Structure
from utlvce_pm._posterior.draws import Draws
from utlvce_pm._results.archive import DAMAGE, damaged, read_archive
from utlvce_pm._results.fit import Fit, axis
from utlvce_pm._results.posterior import Posterior
from utlvce_pm._results.result import Result
from utlvce_pm._search.penalty import Penalty


def load(path: str | os.PathLike[str]) -> Any:
    """Open a saved `Result` or `Posterior`. Nothing in the file is ever run as code."""
    kind, contents = read_archive(path)
    try:
        return {"result": _result, "posterior": _posterior}[kind](contents)
    except DAMAGE as error:
        raise damaged(path) from error


def _result(saved: dict[str, Any]) -> Result:
    fit = Fit(
        Environments._from_statistics(**saved["data"]),
        LatentForm(**saved["latent_form"]),
        Structure(**saved["structure"]),
        Parameters(**saved["parameters"]),
        loss=float(saved["loss"]),
        penalty=Penalty(**saved["penalty"]),
        converged=bool(saved["converged"]),
        warnings=tuple(saved["warnings"]),
    )
    m, p, h = len(fit.data), len(fit.data.variables), fit.n_latents
    square = (fit._structure.dag, fit._parameters.weights, saved["forbidden"])
    shapes = [array.shape for array in (*square, fit.data.covariances, fit._parameters.loadings)]
    if shapes != [(p, p)] * 3 + [(m, p, p), (p, h)]:
        raise ValueError("The arrays disagree about their sizes.")
    return Result(
        fit,
        saved["forbidden"],
        saved["settings"],
        _table(saved["candidates"], "candidate"),
        _table(saved["pruning_path"], "step"),
        saved["package_version"],
    )


def _posterior(saved: dict[str, Any]) -> Posterior:
    result, draws = _result(saved["result"]), Draws(**saved["draws"])
    return Posterior(result, draws, saved["settings"], tuple(saved["warnings"]))


def _table(saved: dict[str, Any] | None, name: str) -> pd.DataFrame | None:
    return None if saved is None else pd.DataFrame(saved["columns"], axis(saved["index"], name))

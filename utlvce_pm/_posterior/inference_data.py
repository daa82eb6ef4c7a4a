"""ArviZ's containers and diagnostics, under both its 0.x and 1.x interfaces."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from utlvce_pm._data.environments import Environments
from utlvce_pm._model.pymc_model import labels

R_HAT_LIMIT = 1.05


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    az = _arviz()
    if az.__version__.startswith("0."):
        return az.InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))


def group_of(trace: Any, name: str) -> xr.Dataset:
    group = trace[name]
    return group.to_dataset() if isinstance(group, xr.DataTree) else group


def covariance_groups(replicates: np.ndarray, data: Environments) -> dict[str, xr.Dataset]:
    """Replicated covariances as (chain, draw, ...), and the observed ones, both unbiased."""
    names = labels(data.variables)
    coords = {"environment": labels(data.names), "node": names, "other_node": names}
    numbers = {"chain": range(replicates.shape[0]), "draw": range(replicates.shape[1])}
    observed = data.covariances * (data.sizes / (data.sizes - 1))[:, None, None]
    return {
        "posterior_predictive": xr.Dataset(
            {"covariance": ([*numbers, *coords], replicates)}, {**numbers, **coords}
        ),
        "observed_data": xr.Dataset({"covariance": (list(coords), observed)}, coords),
    }


def convergence(traces: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """The mean, R-hat and effective sample size of named (chain, draw) arrays that vary."""
    varying = {name: trace for name, trace in traces.items() if trace.min() < trace.max()}
    index = pd.Index(list(varying), name="quantity", dtype=object)
    if not varying:
        return pd.DataFrame(index=index, columns=["mean", "r_hat", "ess"], dtype=float)
    values = np.stack(list(varying.values()), axis=-1).astype(float)
    stacked = xr.Dataset({"x": (("chain", "draw", "quantity"), values)})
    az = _arviz()
    with np.errstate(divide="ignore", invalid="ignore"):
        # The ranks of an indicator say nothing more than the indicator, and folding can erase it.
        r_hat, ess = az.rhat(stacked, method="split"), az.ess(stacked, method="mean")
    columns = {"mean": values.mean(axis=(0, 1)), "r_hat": r_hat["x"], "ess": ess["x"]}
    return pd.DataFrame({name: np.asarray(column) for name, column in columns.items()}, index)


def _arviz() -> Any:
    """Imported late, as it takes seconds that a plain search should not pay."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import
        import arviz
    return arviz

"""The draws of a posterior as labelled arrays."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from utlvce_pm._data.environments import Environments
from utlvce_pm._model.pymc_model import labels
from utlvce_pm._posterior.draws import Draws
from utlvce_pm._posterior.inference_data import covariance_groups, inference_data

_RARE = 0.01


def as_inference_data(draws: Draws, data: Environments) -> Any:
    causes, effects, names = _common_edges(draws, data.variables)
    sample = ("chain", "draw")
    numbers = dict(zip(sample, map(np.arange, draws.n_latents.shape), strict=True))
    posterior = xr.Dataset(
        {
            "n_edges": (sample, draws.dags.sum(axis=(2, 3))),
            "n_latents": (sample, draws.n_latents),
            "is_target": ((*sample, "node"), draws.targets.astype(int)),
        },
        numbers | {"node": labels(data.variables)},
    )
    if names:
        posterior["has_edge"] = (*sample, "edge"), draws.dags[..., causes, effects].astype(int)
        posterior["weight"] = (*sample, "edge"), draws.weights[..., causes, effects]
        posterior = posterior.assign_coords(edge=names)
    statistics = xr.Dataset({"lp": (sample, draws.log_posterior)}, numbers)
    groups = {"posterior": posterior, "sample_stats": statistics}
    return inference_data(groups | covariance_groups(draws.replicates, data))


def indicator_traces(draws: Draws, variables: Sequence[Hashable]) -> dict[str, np.ndarray]:
    edges = zip(*_common_edges(draws, variables), strict=True)
    return {
        "number of edges": draws.dags.sum(axis=(2, 3)),
        "number of latents": draws.n_latents,
        **{f"edge {name}": draws.dags[..., i, j] for i, j, name in edges},
        **{f"target {name}": draws.targets[..., j] for j, name in enumerate(variables)},
    }


def _common_edges(
    draws: Draws, variables: Sequence[Hashable]
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    causes, effects = np.nonzero(draws.dags.mean(axis=1).max(axis=0) >= _RARE)
    pairs = zip(causes.tolist(), effects.tolist(), strict=True)
    names = [f"{variables[i]} -> {variables[j]}" for i, j in pairs]
    return causes, effects, names

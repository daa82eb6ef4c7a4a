"""The PyMC model of one structure, with named dimensions and the latents marginalised."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from utlvce_pm._graphs.interventions import GAIN, MEAN, VARIANCE
from utlvce_pm._model import dense
from utlvce_pm._model.blocks import following_sd
from utlvce_pm._model.latents import latent_names
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.likelihood import MEAN_TERMS, Fields
from utlvce_pm._model.observed import Covariances, Means, Rows
from utlvce_pm._model.variables import (
    FreeVariables,
    MeanStart,
    mean_shifts,
    paper_targets,
    through_quantities,
)


def labelled_model(
    layout: Layout,
    start: np.ndarray,
    mean_start: MeanStart,
    variables: Sequence[Hashable],
    environments: Sequence[Hashable],
    *,
    by_pair: bool,
    flat: bool,
    rows: Sequence[np.ndarray] | None,
) -> pm.Model:
    """It observes the `rows` of each environment, or without them the sufficient statistics.

    It stands apart from any model that the caller has open. Only its free variables follow the
    caller's `floatX`, as the samplers require; single precision would ruin the likelihood.
    """
    free = FreeVariables(pytensor.config.floatX, flat)
    coords = _coords(layout, labels(variables), labels(environments), by_pair)
    coords["row"] = range(sum(map(len, rows or ())))
    coords = {dim: values for dim, values in coords.items() if len(values)}
    with (
        pytensor.config.change_flags(floatX="float64"),
        pm.Model(coords=coords, model=None) as model,
    ):
        x = free.fields(layout, start)
        x = through_quantities(layout, x, mean_shifts(layout, x, free, mean_start), by_pair)
        if rows is not None:
            Rows(layout, rows).register("likelihood", _with_drift(layout, x, free, mean_start))
        else:
            Covariances(layout).register("likelihood", x)
            if layout.moments.models_means:
                Means(layout).register("means", x)
    return model


def labels(names: Sequence[Hashable]) -> list[Any]:
    """Coordinates for xarray, which needs one type throughout."""
    return list(names) if all(isinstance(name, int) for name in names) else list(map(str, names))


def _coords(layout: Layout, names: list[Any], places: list[Any], by_pair: bool) -> dict[str, Any]:
    states = layout.structure.interventions
    coords = {  # ArviZ keeps the name "variable" for itself
        "environment": places,
        **dict.fromkeys(("node", "other_node", "cause", "effect"), names),
        **dict.fromkeys(("latent", "other_latent"), latent_names(layout.structure.n_latents)),
        "edge": [f"{names[i]} -> {names[j]}" for i, j in np.argwhere(layout.structure.graph)],
        "target": [names[j] for j in paper_targets(layout)],
        "slot": range(layout.blocks["latent"].shape[1]),
    }
    if len(ends := layout.structure.pair_ends):
        coords |= {"pair": [f"{names[a]} <-> {names[b]}" for a, b in ends], "end": range(2)}
    if layout.moments.models_means:
        coords["mean_term"] = list(MEAN_TERMS)
    if layout.structure.spared is not None:
        coords["loaded_node"] = [names[j] for j in np.flatnonzero(~layout.structure.spared)]
    following = following_sd(layout.moments, layout.structure) > 0
    pairs = {
        "intervention": states * by_pair,
        "changed_mean": (states & MEAN) * layout.moments.models_means,
        "changed_variance": ((states & VARIANCE > 0) | following) * by_pair,
        "changed_gain": states & GAIN,
    }
    for dim, listed in pairs.items():
        coords[dim] = [f"{places[e]}: {names[j]}" for e, j in np.argwhere(listed)]
    return coords


def _with_drift(layout: Layout, x: Fields, free: FreeVariables, start: MeanStart) -> Fields:
    """Add the drift and the latents' means to the intercepts, since only given those are an
    environment's rows independent."""
    if not layout.moments.models_means:
        return x
    drift = free.normal("drift", ("environment", "node"), start.drift, 0, 1)
    offsets = pt.sqrt(dense.straying(layout, x)) * drift
    if layout.structure.n_latents:
        means = free.normal("latent_means", ("environment", "latent"), start.latent_means, 0, 1)
        offsets += dense.times(dense.latent_effects(x), pt.exp(x.log_batch[0] / 2) * means)
    return x._replace(intercepts=x.intercepts + offsets.ravel())

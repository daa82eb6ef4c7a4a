"""The perturbation model in PyMC, with the latents marginalised."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from utlvce_pm._model.latents import latent_names
from utlvce_pm._model.likelihood import NOISE_FLOOR
from utlvce_pm._model.op import MarginalLikelihood
from utlvce_pm._model.parameters import Blocks, Layout, Parameters
from utlvce_pm._model.priors import normal_prior

FREE_NAMES = tuple(f"raw_{name}" for name in Blocks._fields)
DATA_NAMES = ("covariances", "sizes", "causes", "effects", "targets", "slots", "bounds")
_FREE_DIMS = (
    ("edge",),
    ("node", "latent"),
    ("node",),
    ("environment", "target"),
    ("environment", "slot"),
)


def template_model() -> pm.Model:
    """The model with flat priors and its sizes left open, so one compilation serves every graph."""
    with pm.Model() as model:
        any_size = pm.Data("any_size", np.array(2))
        free = [
            pm.Flat(name, shape=(any_size,) * len(dims))
            for name, dims in zip(FREE_NAMES, _FREE_DIMS, strict=True)
        ]
        kinds = zip(DATA_NAMES, (3, 1, 1, 1, 1, 2, 2), "ffiiiif", strict=True)
        data = [
            pm.Data(name, np.zeros((0,) * ndim, dtype=float if kind == "f" else int))
            for name, ndim, kind in kinds
        ]
        _observe(free, data)
    return model


def labelled_model(
    layout: Layout,
    start: Parameters,
    variables: Sequence[Hashable],
    environments: Sequence[Hashable],
    *,
    flat: bool,
) -> pm.Model:
    """The model of one structure with named dimensions, and its results in the user's units."""
    names, places = labels(variables), labels(environments)
    latents = latent_names(layout.structure.n_latents)
    coords = {  # ArviZ keeps the name "variable" for itself
        "environment": places,
        **dict.fromkeys(("node", "other_node", "cause", "effect"), names),
        **dict.fromkeys(("latent", "other_latent"), latents),
        "edge": [
            f"{names[i]} -> {names[j]}" for i, j in zip(layout.causes, layout.effects, strict=True)
        ],
        "target": [names[i] for i in layout.targets],
        "slot": range(layout.n_own - len(layout.targets)),
    }
    mean, spread = map(layout.split, normal_prior(layout))
    initial = layout.split(layout.pack(start))
    with pm.Model(coords={dim: values for dim, values in coords.items() if len(values)}) as model:
        free: list[Any] = []
        for k, (name, dims) in enumerate(zip(FREE_NAMES, _FREE_DIMS, strict=True)):
            if initial[k].size == 0 or (name == "raw_latent" and layout.form.is_fixed):
                free.append(pt.constant(initial[k]))
            elif flat:
                free.append(pm.Flat(name, dims=dims, initval=initial[k]))
            else:
                free.append(pm.Normal(name, mean[k], spread[k], dims=dims, initval=initial[k]))
        _observe(free, layout.constants)
        _report(layout, Blocks(*free))
    return model


def labels(names: Sequence[Hashable]) -> list[Any]:
    """Coordinates for xarray, which needs one type throughout."""
    return list(names) if all(isinstance(name, int) for name in names) else list(map(str, names))


def _observe(free: Sequence[Any], data: Sequence[Any]) -> None:
    pm.Potential("likelihood", MarginalLikelihood().make_node(*free, *data).outputs[0])


def _report(layout: Layout, free: Any) -> None:
    """Add the quantities that users read, as deterministic variables."""
    scale = layout.moments.scale
    m, p = layout.moments.n_environments, len(scale)
    weights, log_noise = pt.zeros((p, p)), pt.zeros((m, p)) + free.log_noise
    if layout.n_edges:
        in_units = free.weights * (scale[layout.effects] / scale[layout.causes])
        pm.Deterministic("edge_weights", in_units, dims="edge")
        weights = weights[layout.causes, layout.effects].set(in_units)
    pm.Deterministic("weights", weights, dims=("cause", "effect"))

    if len(layout.targets):
        log_noise = log_noise[:, layout.targets].inc(free.log_shift)
    noise = (NOISE_FLOOR + pt.exp(log_noise)) * scale**2
    pm.Deterministic("noise_variances", noise, dims=("environment", "node"))
    if len(layout.targets):
        shifted = noise[:, layout.targets]
        pm.Deterministic(
            "intervention_strength", shifted / shifted.mean(axis=0), dims=("environment", "target")
        )

    if layout.structure.n_latents:
        loadings = free.loadings * scale[:, None]
        factors = _factors(layout, free.latent)
        pm.Deterministic("loadings", loadings, dims=("node", "latent"))
        pm.Deterministic(
            "latent_covariances", _gram(factors), dims=("environment", "latent", "other_latent")
        )
        spread = (loadings[None, :, :, None] * factors[:, None]).sum(axis=2)
        pm.Deterministic("confounding", _gram(spread), dims=("environment", "node", "other_node"))


def _factors(layout: Layout, latent: Any) -> Any:
    entries = latent[:, np.maximum(layout.slots, 0)]
    if layout.form.is_bounded:
        low, high = layout.form.bounds.T[:, :, None, None]
        roots = pt.sqrt(low + (high - low) * pt.sigmoid(entries))
    else:
        roots = pt.exp(entries / 2)
    return pt.where(np.eye(len(layout.slots), dtype=bool), roots, entries * (layout.slots >= 0))


def _gram(stack: Any) -> Any:
    """stack @ stack.mT by broadcasting, which compiles without BLAS."""
    return (stack[:, :, None] * stack[:, None]).sum(axis=3)

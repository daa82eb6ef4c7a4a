"""The named variables of the PyMC model: the free ones, and the quantities that users read.

The likelihood is given its fields by way of those quantities, so that `pm.do` on one of them acts.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.continuous import FlatRV
from pymc.distributions.distribution import _support_point
from pytensor.tensor.random.basic import NormalRV

from utlvce_pm._graphs.interventions import MEAN, VARIANCE
from utlvce_pm._model.blocks import CEILING_SD
from utlvce_pm._model.dense import confounding, gram, latent_factors
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.likelihood import CENTRE, NOISE_FLOOR, SPREAD, Fields

_LEAST = 1e-30  # keeps a logarithm finite where `pm.do` sets a variance to zero
_NO_CEILING = 1e6  # an infinite one would leave no gradient
_NEVER_FLAT = ("mean_terms", "drift_offsets", "pair_loadings")  # they have no single maximum
_DIMS = {
    "weights": ("edge",),
    "loadings": ("node", "latent"),
    "log_noise": ("node",),
    "log_shift": ("changed_variance",),
    "latent": ("environment", "slot"),
    "gains": ("changed_gain",),
    "intercepts": ("node",),
    "log_batch": (),
    "log_error": ("node",),
    "mean_terms": ("mean_term",),
    "drift_offsets": ("node",),
    "slow_weights": ("edge",),
    "pair_loadings": ("pair", "end"),
}


class MeanStart(NamedTuple):
    """Values of what the fit integrates out of the means; all but the shifts over their spread."""

    shifts: np.ndarray  # (environment, variable)
    drift: np.ndarray  # likewise
    latent_means: np.ndarray  # (environment, latent)


class _StartedNormal(NormalRV):
    start: np.ndarray


class _StartedFlat(FlatRV):
    start: np.ndarray


@_support_point.register(_StartedNormal)
@_support_point.register(_StartedFlat)
def _start_of(op: _StartedNormal | _StartedFlat, rv: Any, *_: Any) -> Any:
    return pt.constant(op.start.astype(rv.dtype))


class FreeVariables:
    """Adds `raw_*` variables to the open model, in the user's precision.

    Each knows its own starting point, since PyMC cannot copy or transform a model with `initval`s.
    """

    def __init__(self, dtype: str, flat: bool) -> None:
        self.dtype, self.flat = dtype, flat

    def normal(self, name: str, dims: tuple[str, ...], start: Any, mean: Any, sd: Any) -> Any:
        mean, sd = (pt.as_tensor(value).astype(self.dtype) for value in (mean, sd))
        return self._add(
            name, dims, start, _StartedNormal, pm.Normal.dist(mean, sd, size=np.shape(start))
        )

    def fields(self, layout: Layout, vector: np.ndarray) -> Fields:
        """One variable for the free cells of each block, with the fixed cells filled in."""
        (mean, sd), fields = layout.prior, layout.fields(vector)._asdict()
        coords: Any = pm.modelcontext(None).coords
        for name, block in layout.blocks.items():
            at, dims = layout.places(name), _DIMS[name]
            if len(at) == 0 or (name == "latent" and layout.form.is_fixed):
                fields[name] = pt.constant(fields[name])
                continue
            if name == "log_shift" and len(at) == len(coords.get("target", ())) * block.shape[0]:
                dims = ("environment", "target")
            if name == "loadings" and "loaded_node" in coords:
                dims = ("loaded_node", "latent")
            at = at.reshape([len(coords[dim]) for dim in dims])
            if self.flat and name not in _NEVER_FLAT:
                free = self._add(name, dims, vector[at], _StartedFlat, pm.Flat.dist(size=at.shape))
            else:
                free = self.normal(name, dims, vector[at], mean[at], sd[at])
            if np.isfinite(block.ceiling).any():
                excess = pt.maximum(free - np.minimum(block.ceiling, _NO_CEILING), 0) / CEILING_SD
                pm.Potential(f"ceiling_of_{name}", -(excess**2).sum() / 2)
            if at.size < fields[name].size:
                free = pt.constant(fields[name].ravel())[block.cells].set(free.ravel())
            fields[name] = free if free.type.shape == block.shape else free.reshape(block.shape)
        return Fields(**fields)

    def _add(self, name: str, dims: tuple[str, ...], start: Any, kind: type, like: Any) -> Any:
        op = kind(dtype=self.dtype)
        op.start = np.asarray(start)
        rv = op.make_node(*like.owner.inputs).outputs[1]
        return pt.cast(pm.modelcontext(None).register_rv(rv, f"raw_{name}", dims=dims), "float64")


def paper_targets(layout: Layout) -> np.ndarray:
    """The variables whose variance is free in every environment."""
    return np.flatnonzero((layout.structure.interventions & VARIANCE).all(axis=0))


def mean_shifts(layout: Layout, x: Any, free: FreeVariables, start: MeanStart) -> Any:
    """(environment, variable): the model's d, which the fit integrates out under the same prior."""
    shifted = np.nonzero(layout.structure.interventions & MEAN)
    shifts = pt.zeros(layout.structure.interventions.shape)
    if not (layout.moments.models_means and len(shifted[0])):
        return shifts
    scales = layout.constants.shift_scales[shifted]
    mean, sd = x.mean_terms[CENTRE] * scales, pt.exp(x.mean_terms[SPREAD] / 2) * scales
    return shifts[shifted].set(
        free.normal("mean_shifts", ("changed_mean",), start.shifts[shifted], mean, sd)
    )


def through_quantities(layout: Layout, x: Any, shifts: Any, by_pair: bool) -> Fields:
    """Name the quantities in the data's units, and return the fields as read back from them.

    The result has each noise variance whole in `log_shift`, and intercepts for each environment.
    """
    moments, structure, scale = layout.moments, layout.structure, layout.moments.scale
    p, edges = len(scale), (layout.causes, layout.effects)

    weights, units = pt.zeros((p, p)), scale[layout.effects] / scale[layout.causes]
    lasting = x.weights + x.slow_weights if len(layout.places("slow_weights")) else x.weights
    if moments.models_means:  # about the data's own zero, or a change of weights would move it
        origin = moments.centre / scale
        through_edges = pt.zeros(p)[layout.effects].inc(lasting * origin[layout.causes])
        intercepts = (x.intercepts + origin - through_edges) * scale
        intercepts = pm.Deterministic("intercepts", intercepts, dims="node")
    if layout.n_edges:
        weights = weights[edges].set(pm.Deterministic("edge_weights", lasting * units, dims="edge"))
    weights = pm.Deterministic("weights", weights, dims=("cause", "effect"))
    if layout.n_edges:
        changed = "slow_weights" if lasting is not x.weights else "weights"
        rest = x.weights if changed == "slow_weights" else 0
        x = x._replace(**{changed: weights[edges] / units - rest})
    if moments.models_means:
        through_edges = (moments.centre[:, None] * weights).sum(axis=0)
        x = x._replace(intercepts=(intercepts + through_edges) / scale - origin)

    excess = pt.exp(x.log_noise + x.log_shift)
    if by_pair and structure.interventions.any():
        pairs = np.nonzero(structure.interventions)

        def named(name: str, values: Any, unit: Any = 1.0) -> Any:
            quantity = pm.Deterministic(name, values[pairs] * unit, dims="intervention")
            return values[pairs].set(quantity / unit)

        x = x._replace(gains=named("gains", x.gains))
        excess = pt.exp(x.log_noise) * named("variance_ratios", pt.exp(x.log_shift))
        if moments.models_means:  # a gain moves the mean too, and `Fit.interventions` counts that
            of_gains = (x.gains - 1) * pt.dot(moments.means * scale, weights) / scale
            shifts = named("mean_shifts", shifts + of_gains, scale[pairs[1]]) - of_gains

    noise = (NOISE_FLOOR + excess) * scale**2
    noise = pm.Deterministic("noise_variances", noise, dims=("environment", "node"))
    x = x._replace(log_noise=pt.zeros(p), log_shift=_log(noise / scale**2 - NOISE_FLOOR))
    if len(targets := paper_targets(layout)):
        strength = noise[:, targets] / noise[:, targets].mean(axis=0)
        pm.Deterministic("intervention_strength", strength, dims=("environment", "target"))

    if structure.noisy:
        errors = pm.Deterministic(
            "measurement_variances", pt.exp(x.log_error) * scale**2, dims="node"
        )
        x = x._replace(log_error=_log(errors / scale**2))

    if structure.n_latents:
        loadings = pm.Deterministic(
            "loadings", x.loadings * scale[:, None], dims=("node", "latent")
        )
        x = x._replace(loadings=loadings / scale[:, None])
        psi = gram(latent_factors(layout, x))
        pm.Deterministic("latent_covariances", psi, dims=("environment", "latent", "other_latent"))

    if len(ends := structure.pair_ends):
        local = pm.Deterministic(
            "pair_loadings", x.pair_loadings * scale[ends], dims=("pair", "end")
        )
        x = x._replace(pair_loadings=local / scale[ends])
    if structure.n_latents or len(ends):
        added = confounding(layout, x) * np.outer(scale, scale)
        pm.Deterministic("confounding", added, dims=("environment", "node", "other_node"))

    return x._replace(intercepts=(x.intercepts + shifts).ravel()) if moments.models_means else x


def _log(variance: Any) -> Any:
    return pt.log(pt.maximum(variance, _LEAST))

"""The model's matrices in plain PyTensor, stacked by environment, from symbolic `Fields`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt

from utlvce_pm._model.layout import Layout
from utlvce_pm._model.likelihood import BEND, DRIFT, NOISE_FLOOR, Fields


def gram(stack: Any) -> Any:
    """stack @ stack.mT by broadcasting, which compiles without BLAS."""
    return (stack[:, :, None] * stack[:, None]).sum(axis=3)


def times(stack: Any, vectors: Any) -> Any:
    """Each matrix times its own vector."""
    return (stack * vectors[:, None]).sum(axis=2)


def latent_factors(layout: Layout, x: Any) -> Any:
    """Cholesky's factor of Psi."""
    entries = x.latent[:, np.maximum(layout.slots, 0)]
    if layout.form.is_bounded:
        low, high = layout.form.bounds.T[:, :, None, None]
        roots = pt.sqrt(low + (high - low) * pt.sigmoid(entries))
    else:
        roots = pt.exp(entries / 2)
    return pt.where(np.eye(len(layout.slots), dtype=bool), roots, entries * (layout.slots >= 0))


def latent_effects(x: Any) -> Any:
    """G Gamma."""
    return x.gains[:, :, None] * x.loadings


def latent_spread(layout: Layout, x: Fields) -> Any:
    """The effects of latents made independent and unit."""
    return (latent_effects(x)[:, :, :, None] * latent_factors(layout, x)[:, None]).sum(axis=2)


def confounding(layout: Layout, x: Any) -> Any:
    """G (Gamma Psi Gamma' + U U') G."""
    ends = layout.structure.pair_ends
    added = gram(latent_spread(layout, x)) if layout.structure.n_latents else 0.0
    if len(ends):
        local = pt.zeros((layout.moments.n_variables, len(ends)), "float64")
        local = local[ends, np.arange(len(ends))[:, None]].set(x.pair_loadings)
        added += gram(x.gains[:, :, None] * local)
    return added


def noise_variances(x: Fields) -> Any:
    return NOISE_FLOOR + pt.exp(x.log_noise + x.log_shift)


def weight_matrix(layout: Layout, x: Any, of_mean: bool) -> Any:
    """B, as (effect, cause)."""
    weights = pt.zeros((layout.moments.n_variables,) * 2, "float64")
    if not layout.n_edges:
        return weights
    slow = x.slow_weights if of_mean and layout.structure.slow else 0
    return weights[layout.effects, layout.causes].set(x.weights + slow)


def unmixing(layout: Layout, x: Any, of_mean: bool = False) -> Any:
    """A = I - G B, which turns measurements into residuals."""
    return np.eye(layout.moments.n_variables) - x.gains[:, :, None] * weight_matrix(
        layout, x, of_mean
    )


def withheld(layout: Layout, x: Any) -> Any:
    """What slow weights do not pass on to each mean, with the causes' means as observed."""
    if not (layout.structure.slow and layout.n_edges):
        return 0.0
    slow = weight_matrix(layout, x, True) - weight_matrix(layout, x, False)
    return x.gains * (slow * layout.moments.unclear[:, None]).sum(axis=2)


def straying(layout: Layout, x: Any) -> Any:
    """The variance that drift and bend give each mean, with the causes' means as observed."""
    moments, (fast, lasting) = layout.moments, (weight_matrix(layout, x, k) for k in (False, True))
    passed = lasting * moments.means[:, None] - (lasting - fast) * moments.unclear[:, None]
    c = layout.constants
    arriving = ((passed * c.off_line[:, None]) ** 2 * (c.loops[:, None] != c.loops)).sum(axis=2)
    return pt.exp(x.mean_terms[DRIFT] + x.drift_offsets) + pt.exp(x.mean_terms[BEND]) * arriving


def residual_root(layout: Layout, x: Fields, of_mean: bool = False) -> Any:
    """Cholesky's factor of S, the covariance of the residuals of a row or of the mean."""
    moments = layout.moments
    scales = moments.mean_scales if of_mean else np.ones(moments.means.shape)
    own = noise_variances(x) * scales + (straying(layout, x) if of_mean else 0)
    covariance = own[:, :, None] * np.eye(moments.n_variables)
    if layout.structure.noisy:
        unmix = unmixing(layout, x, of_mean)
        covariance += (unmix * (pt.exp(x.log_error) * scales)[:, None]) @ unmix.mT
    covariance += confounding(layout, x) / (moments.rows[:, None, None] if of_mean else 1.0)
    if layout.structure.n_latents and of_mean:
        covariance += pt.exp(x.log_batch[0]) * gram(latent_effects(x))
    return pt.linalg.cholesky(covariance)

"""The fit that is reported: to full precision, and from more starts where one may mislead."""

from __future__ import annotations

import numpy as np

from utlvce_pm._fit.objective import loss_and_gradient
from utlvce_pm._fit.optimise import Estimate, minimise
from utlvce_pm._fit.starts import cold_start, with_more_latents, without_latent
from utlvce_pm._model.parameters import Layout, Parameters

# Tolerances on the scale of N x loss, where a difference of 1 is within sampling error.
_ROUGH, _SETTLED, _EXACT = 1e-2, 1e-3, 1e-6
_QUICK = 25  # steps; a model that suits its data needs about ten
_RANDOM_STARTS = 6


def best_fit(layout: Layout, rng: np.random.Generator) -> Estimate:
    """A poor fit, or a variance at its floor, is the sign of a loss with several minima."""
    n, h = layout.moments.total, layout.structure.n_latents
    first = minimise(layout, cold_start(layout), tolerance=_EXACT / n, max_steps=_QUICK)
    if not first.converged and fits_well(first):
        first = minimise(layout, first.parameters, tolerance=_EXACT / n, max_steps=4 * _QUICK)
    if first.converged and not first.parameters.at_floor.any() and (not h or fits_well(first)):
        return first

    def rough(start: Parameters) -> Estimate:
        return minimise(layout, start, tolerance=_ROUGH / n, max_steps=100)

    starts = [cold_start(layout, rng) for _ in range(_RANDOM_STARTS if h else 0)]
    best = min(map(rough, [first.parameters, *starts]), key=lambda estimate: estimate.loss)
    for k in range(h):  # give each latent in turn the chance to explain something else
        fewer = without_latent(layout.moments, layout.form, best.parameters, k)
        rival = rough(with_more_latents(layout.moments, layout.form, fewer, 1))
        best = rival if rival.loss < best.loss else best
    return polished(layout, best.parameters)


def polished(layout: Layout, start: Parameters) -> Estimate:
    """A minimum on the boundary is only ever approached, so there a looser tolerance will do."""
    n = layout.moments.total
    estimate = minimise(layout, start, tolerance=_EXACT / n, max_steps=200)
    if estimate.converged:
        return estimate
    return minimise(layout, estimate.parameters, tolerance=_SETTLED / n, max_steps=500)


def fits_well(estimate: Estimate) -> bool:
    """Whether the loss is as near to that of the unrestricted model as chance would have it."""
    layout, moments = estimate.layout, estimate.layout.moments
    p = moments.n_variables
    if moments.sizes.min() <= p + 1:
        return False
    unrestricted = p + moments.shares @ np.linalg.slogdet(moments.covariances)[1]
    freedom = moments.n_environments * p * (p + 1) / 2 - layout.size
    loss = loss_and_gradient(layout, estimate.vector)[0]  # without any regulariser
    return bool(moments.total * (loss - unrestricted) < 2 * max(freedom, 10))

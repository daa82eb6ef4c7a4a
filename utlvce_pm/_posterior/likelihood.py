"""A chain's state in the terms of the model's likelihood, which integrates the latents out."""

from __future__ import annotations

import numpy as np

from utlvce_pm._graphs.interventions import MEAN, VARIANCE
from utlvce_pm._kernels import lean_subroutine, subroutine
from utlvce_pm._model.likelihood import (
    Constants,
    Fields,
    drift_variances,
    latent_factors,
    log_likelihood,
    noise_variances,
    residual_covariance,
    whitened,
    woodbury,
    zero_fields,
)
from utlvce_pm._posterior.priors import Priors
from utlvce_pm._posterior.references import reference
from utlvce_pm._posterior.regression import Regression
from utlvce_pm._posterior.stacked import add_gradient, condition
from utlvce_pm._posterior.state import N_LATENTS, State

_log_likelihood = subroutine(log_likelihood.py_func)  # a kernel would cache one for references too


@subroutine
def fields_of(priors: Priors, state: State, r: Regression, c: Constants) -> Fields:
    """Copies of the parameters. The edges and the shifted means are written into `c`."""
    eq, h = state.equations, state.indices[N_LATENTS]
    p, m = eq.states.shape
    loadings, log_shift, gains = np.empty((p, h)), np.zeros((m, p)), np.empty((m, p))
    intercepts, n_edges = np.empty(p if r.weights.shape[1] > m else 0), 0
    for j in range(p):
        for i in range(p):
            if eq.parents[j, i]:
                c.causes[n_edges], c.effects[n_edges] = i, j
                n_edges += 1
        for k in range(h):
            loadings[j, k] = state.coefficients[j, p + 1 + k]
        for e in range(m):
            gains[e, j] = eq.gains[j, e]
            c.shift_scales[e, j] = priors.shift_scales[e] * (eq.states[j, e] & MEAN)
            if eq.states[j, e] & VARIANCE:
                log_shift[e, j] = eq.log_noise[j, e] - eq.usual[j]
        if len(intercepts):
            intercepts[j] = state.coefficients[j, p]
    weights = np.empty(n_edges)
    for edge in range(n_edges):
        weights[edge] = state.coefficients[c.effects[edge], c.causes[edge]]
    return Fields(
        weights,
        loadings,
        eq.usual.copy(),
        log_shift,
        state.latent.copy(),
        gains,
        intercepts,
        state.log_batch.copy(),
        state.log_error.copy(),
        state.mean_terms.copy(),
        state.drift_offsets.copy(),
        np.empty(0),
        np.empty((0, 2)),
    )


@lean_subroutine
def store(x: Fields, c: Constants, state: State) -> None:
    """The way back from `fields_of`, for the same edges, interventions and gains."""
    eq, (p, h) = state.equations, x.loadings.shape
    state.indices[N_LATENTS], state.log_batch[0] = h, x.log_batch[0]
    for edge in range(len(x.weights)):
        state.coefficients[c.effects[edge], c.causes[edge]] = x.weights[edge]
    for j in range(p):
        eq.usual[j] = x.log_noise[j]
        for k in range(h):
            state.coefficients[j, p + 1 + k] = x.loadings[j, k]
        for e in range(len(x.latent)):
            eq.log_noise[j, e] = x.log_noise[j] + x.log_shift[e, j]
    for j in range(len(x.intercepts)):
        state.coefficients[j, p] = x.intercepts[j]
    for j in range(len(x.log_error)):
        state.log_error[j] = x.log_error[j]
    for e in range(len(x.latent)):
        for slot in range(x.latent.shape[1]):
            state.latent[e, slot] = x.latent[e, slot]


@subroutine
def slots_of(h: int, c: Constants) -> np.ndarray:
    slots = np.empty((h, h), np.int64)
    for k in range(h):
        for j in range(h):
            slots[k, j] = c.slots[k, j]
    return slots


@subroutine
def factors_of(latent: np.ndarray, h: int, c: Constants) -> np.ndarray:
    return latent_factors(latent, slots_of(h, c), c.bounds)[0]


@subroutine
def log_likelihood_of(fields: Fields, r: Regression, c: Constants) -> float:
    """The model's `log_likelihood` without the gradient."""
    x = reference(fields)
    factors, total = factors_of(x.latent, x.loadings.shape[1], c), 0.0
    if not len(x.log_error):
        return condition(x, factors, c, r.stack)
    omega, m = noise_variances(x.log_noise, x.log_shift), len(c.sizes)
    for group in range(m * (2 if len(x.intercepts) else 1)):
        e, of_mean = group % m, group >= m
        noise, spread, _, _ = residual_covariance(
            x, c, e, of_mean, omega[e], factors[e], drift_variances(x)
        )
        correction, log_det = woodbury(noise, spread)
        distance = whitened(x, c, e, of_mean, noise, correction)[2]
        total -= ((1.0 if of_mean else c.sizes[e]) * log_det + distance) / 2
    return total


@subroutine
def value_and_gradient(fields: Fields, r: Regression, c: Constants) -> tuple[float, Fields]:
    """The gradient is complete only in the fields that `glide` moves."""
    x = reference(fields)
    if len(x.log_error):
        return _log_likelihood(x, c)
    factors, slopes = latent_factors(x.latent, slots_of(x.loadings.shape[1], c), c.bounds)
    value, gradient = condition(x, factors, c, r.stack), zero_fields(x)
    add_gradient(x, factors, slopes, c, r.stack, gradient)
    return value, gradient

"""Hamiltonian Monte Carlo on a structure's parameters, with the latents integrated out.

Weights, loadings and noise trade against each other along ridges, where Gibbs' steps only creep.
"""

from __future__ import annotations

import numpy as np

from utlvce_pm._graphs.interventions import VARIANCE
from utlvce_pm._kernels import subroutine
from utlvce_pm._model.likelihood import Constants, Fields
from utlvce_pm._posterior.likelihood import fields_of, store, value_and_gradient
from utlvce_pm._posterior.priors import Priors
from utlvce_pm._posterior.regression import Regression
from utlvce_pm._posterior.state import GLIDE, State, accepts

_SCALE, _MEAN, _PRECISION = range(3)
_STEPS = 12


@subroutine
def glide(
    priors: Priors,
    state: State,
    r: Regression,
    c: Constants,
    length: float,
    rng: np.random.Generator,
) -> None:
    """Offer one path of leapfrog steps of about this `length`."""
    x = fields_of(priors, state, r, c)
    parts, table = _parts(x), _table(priors, state, x, c)
    momenta, length = np.empty(table.shape[1]), length * (0.5 + rng.random())
    log_ratio = 0.0
    for k in range(len(momenta)):
        momenta[k] = rng.standard_normal()
        log_ratio += momenta[k] ** 2 / 2
    for step in range(_STEPS + 1):
        value, gradient = value_and_gradient(x, r, c)
        slopes, k, kick = _parts(gradient), 0, length if 0 < step < _STEPS else length / 2
        for a in range(len(parts)):
            part, slope = parts[a], slopes[a]
            for b in range(len(part)):
                offset, scale = part[b] - table[_MEAN, k], table[_SCALE, k]
                value -= table[_PRECISION, k] * offset**2 / 2
                momenta[k] += kick * scale * (slope[b] - table[_PRECISION, k] * offset)
                part[b] += length * scale * momenta[k] * (step < _STEPS)
                k += 1
        log_ratio += value * ((step == _STEPS) - np.int64(step == 0))
        if not np.isfinite(value):
            log_ratio = -np.inf
            break
    for k in range(len(momenta)):
        log_ratio -= momenta[k] ** 2 / 2
    if accepts(log_ratio, GLIDE, state.tally, rng):
        store(x, c, state)


@subroutine
def _parts(x: Fields) -> tuple[np.ndarray, ...]:
    """Flat views of the fields that move."""
    return (
        x.weights,
        x.loadings.ravel(),
        x.log_noise,
        x.log_shift.ravel(),
        x.latent.ravel(),
        x.intercepts,
        x.log_error,
    )


@subroutine
def _table(priors: Priors, state: State, x: Fields, c: Constants) -> np.ndarray:
    """For each entry of `_parts`: about its conditional spread, or zero to hold it, and its prior.

    The spreads rest on the data and the structure alone, or the path would not be reversible.
    """
    (p, h), (m, n_slots), size, rows = x.loadings.shape, x.latent.shape, 0, 0.0
    for part in _parts(x):
        size += len(part)
    for e in range(m):
        rows += c.sizes[e]
    table, k, precisions = np.zeros((3, size)), 0, priors.precisions
    for edge in range(len(x.weights)):
        k = _enter(table, k, rows / priors.partial[c.effects[edge]], 0.0, precisions[0])
    for j in range(p):
        for _ in range(h):
            information = rows * priors.latent_variance / priors.partial[j]
            information = np.inf if priors.spared[j] else information
            k = _enter(table, k, information, 0.0, precisions[p + 1])
    for _ in range(p):
        k = _enter(table, k, rows / 2, priors.noise[0], priors.noise[1] ** -2)
    for e in range(m):
        for j in range(p):
            kind = state.equations.states[j, e]
            information = c.sizes[e] / 2 if kind & VARIANCE else np.inf
            k = _enter(table, k, information, 0.0, priors.noise_shifts[kind] ** -2)
    for e in range(m):
        for slot in range(n_slots):
            information = c.sizes[e] / 2 if h and slot <= c.slots[h - 1, h - 1] else np.inf
            k = _enter(table, k, information, 0.0, priors.factors[slot] ** -2)
    for j in range(len(x.intercepts)):
        k = _enter(table, k, rows / priors.partial[j], 0.0, precisions[p])
    for _ in range(len(x.log_error)):
        k = _enter(table, k, rows / 2, priors.error[0], priors.error[1] ** -2)
    return table


@subroutine
def _enter(table: np.ndarray, k: int, information: float, mean: float, precision: float) -> int:
    table[_SCALE, k] = 1 / np.sqrt(information + precision)
    table[_MEAN, k], table[_PRECISION, k] = mean, precision
    return k + 1

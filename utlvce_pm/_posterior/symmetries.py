"""Turn and rescale the latents, which the likelihood cannot see and so only the prior judges.

Gibbs' steps creep along these directions, and a latent can be removed only while it is turned to
where its loadings are small.
"""

from __future__ import annotations

import numpy as np

from utlvce_pm._kernels import subroutine
from utlvce_pm._model.likelihood import Constants, Fields
from utlvce_pm._posterior.likelihood import factors_of
from utlvce_pm._posterior.priors import Priors
from utlvce_pm._posterior.state import TURN, accepts, log_normal, one_of


@subroutine
def rotate(
    priors: Priors, x: Fields, c: Constants, tally: np.ndarray, rng: np.random.Generator
) -> None:
    """Turn two neighbouring latents in `x` by a uniform angle."""
    p, h = x.loadings.shape
    if h < 2 or (c.slots[1, 0] < 0 and c.slots[1, 1] != c.slots[0, 0]):  # a diagonal Psi cannot
        return
    a, angle = one_of(h - 1, rng), 2 * np.pi * rng.random()
    b, cos, sin = a + 1, np.cos(angle), np.sin(angle)
    factors, trial, log_ratio = factors_of(x.latent, h, c), x.latent.copy(), 0.0
    for e in range(len(factors) if c.slots[1, 0] >= 0 else 0):
        f, before = factors[e], factors[e, a, a]
        for k in range(b + 1):
            f[a, k], f[b, k] = cos * f[a, k] + sin * f[b, k], cos * f[b, k] - sin * f[a, k]
        length = np.sqrt(f[a, a] ** 2 + f[a, b] ** 2)
        u, v = f[a, a] / length, f[a, b] / length
        for k in range(a, h):  # triangular again, with a positive diagonal
            f[k, a], f[k, b] = u * f[k, a] + v * f[k, b], u * f[k, b] - v * f[k, a]
        log_ratio += np.log(before / length)  # the Jacobian between Psi and its parameters
        for k in range(a, h):
            for j in range(k + 1):
                slot = c.slots[k, j]
                trial[e, slot] = f[k, j] if j < k else 2 * np.log(f[k, k])
                change = x.latent[e, slot] ** 2 - trial[e, slot] ** 2
                log_ratio += change / (2 * priors.factors[slot] ** 2)
    if accepts(log_ratio, TURN, tally, rng):
        for e in range(len(trial)):
            for slot in range(trial.shape[1]):
                x.latent[e, slot] = trial[e, slot]
        for j in range(p):
            left, right = x.loadings[j, a], x.loadings[j, b]
            x.loadings[j, a], x.loadings[j, b] = cos * left + sin * right, cos * right - sin * left


@subroutine
def rescale(
    priors: Priors, x: Fields, c: Constants, tally: np.ndarray, rng: np.random.Generator
) -> None:
    """Stretch all loadings in `x`, and shrink the latents and their batch effects to match."""
    (p, h), m = x.loadings.shape, len(c.sizes)
    if h == 0 or c.bounds[0, 1] < np.inf:
        return
    step = rng.standard_normal() / np.sqrt(h * (m + p / 4) * 2)
    stretch, trial, log_ratio = np.exp(step), x.latent.copy(), 0.0
    for j in range(p):
        log_ratio += 0.0 if priors.spared[j] else h * step
        for k in range(h):
            log_ratio += (1 - stretch**2) * x.loadings[j, k] ** 2 * priors.precisions[p + 1] / 2
    for e in range(m):
        for k in range(h):
            trial[e, c.slots[k, k]] = x.latent[e, c.slots[k, k]] - 2 * step
            for j in range(k if c.slots[k, 0] >= 0 else 0):
                trial[e, c.slots[k, j]] /= stretch
                log_ratio -= step
        for slot in range(trial.shape[1]):
            change = x.latent[e, slot] ** 2 - trial[e, slot] ** 2
            log_ratio += change / (2 * priors.factors[slot] ** 2)
    log_ratio += log_normal(x.log_batch[0] - 2 * step, priors.batch[0], priors.batch[1])
    log_ratio -= log_normal(x.log_batch[0], priors.batch[0], priors.batch[1])
    if accepts(log_ratio, TURN, tally, rng):
        x.log_batch[0] -= 2 * step
        for e in range(m):
            for slot in range(trial.shape[1]):
                x.latent[e, slot] = trial[e, slot]
        for j in range(p):
            for k in range(h):
                x.loadings[j, k] *= stretch

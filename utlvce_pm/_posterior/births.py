"""Add or remove latents by reversible jumps, judged with all latents integrated out.

A latent is born about as strong as the data could overlook, and takes its variance out of each
variable's own noise. Its covariance with the others comes from the prior.
"""

from __future__ import annotations

import numpy as np

from utlvce_pm._graphs.interventions import VARIANCE
from utlvce_pm._kernels import subroutine
from utlvce_pm._model.likelihood import Constants, Fields
from utlvce_pm._posterior.likelihood import fields_of, log_likelihood_of, store
from utlvce_pm._posterior.priors import Priors
from utlvce_pm._posterior.regression import Regression
from utlvce_pm._posterior.state import BIRTH, DEATH, STEP, State, accepts, log_normal, one_of
from utlvce_pm._posterior.symmetries import rescale, rotate

# A newborn's squared loading is one of these, times the noise variance over sqrt(rows x variables).
_STRENGTHS = (0.7, 1.5, 3.0)
# A latent so much stronger than a newborn is neither removed nor born, which saves most fits.
_HOPELESS = 10.0
_ATTEMPTS = 2


@subroutine
def change_latents(
    priors: Priors, state: State, r: Regression, c: Constants, rng: np.random.Generator
) -> None:
    """The imputed latents are left stale."""
    counts, x, eq = priors.latent_counts, fields_of(priors, state, r, c), state.equations
    current = np.nan  # the likelihood waits until a proposal needs it
    rescale(priors, x, c, state.tally, rng)
    if x.loadings.shape[1] and len(x.intercepts) and rng.random() < 0.5:
        current = _step_batch(priors, x, r, c, state.tally, rng)
    for _ in range(_ATTEMPTS):
        rotate(priors, x, c, state.tally, rng)
        h, place = x.loadings.shape[1], 0
        while counts[place] != h:
            place += 1
        grows = rng.random() < 0.5
        place += 1 if grows else -1
        if not 0 <= place < len(counts):
            continue
        trial, log_ratio = x, 0.0
        for _ in range(abs(counts[place] - h)):
            trial, change = _with_one_changed(priors, trial, eq.states, c, grows, rng)
            log_ratio += change
        value = np.nan
        if (log_ratio if grows else -log_ratio) < _HOPELESS and np.isfinite(log_ratio):
            current = log_likelihood_of(x, r, c) if np.isnan(current) else current
            value = log_likelihood_of(trial, r, c)
        if accepts(log_ratio + value - current, BIRTH if grows else DEATH, state.tally, rng):
            x, current = trial, value
    store(x, c, state)


@subroutine
def _step_batch(
    priors: Priors,
    x: Fields,
    r: Regression,
    c: Constants,
    tally: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """A long step in the batch effects' variance, which the imputed effects hold nearly still.

    It decides whether a latent can stand in for a shift. Returns the log likelihood.
    """
    before, (mean, sd) = x.log_batch[0], priors.batch
    current = log_likelihood_of(x, r, c)
    x.log_batch[0] += sd * np.exp(-rng.random()) * rng.standard_normal()
    value = log_likelihood_of(x, r, c)
    prior = log_normal(x.log_batch[0], mean, sd) - log_normal(before, mean, sd)
    if accepts(value - current + prior, STEP, tally, rng):
        return value
    x.log_batch[0] = before
    return current


@subroutine
def _with_one_changed(
    priors: Priors,
    x: Fields,
    states: np.ndarray,
    c: Constants,
    grows: bool,
    rng: np.random.Generator,
) -> tuple[Fields, float]:
    """One latent more or fewer, and the log of the ratio but for the likelihood."""
    (p, h), m, sign = x.loadings.shape, len(c.sizes), 1 if grows else -1
    fewer = h if grows else h - 1
    k, loadings, latent = one_of(fewer + 1, rng), np.empty((p, h + sign)), np.empty(x.latent.shape)
    for e in range(m):
        for slot in range(x.latent.shape[1]):
            latent[e, slot] = priors.factors[slot] * rng.standard_normal() if grows else 0.0
    for a in range(fewer):
        source, into = (a, a + (a >= k)) if grows else (a + (a >= k), a)
        for j in range(p):
            loadings[j, into] = x.loadings[j, source]
        for b in range(a + 1):
            small, large = c.slots[a, b], c.slots[a + (a >= k), b + (b >= k)]
            for e in range(m if small >= 0 else 0):
                latent[e, large if grows else small] = x.latent[e, small if grows else large]

    rows = 0.0
    for e in range(m):
        rows += c.sizes[e]
    unit, loading_sd = 1 / np.sqrt((rows + 10 * p) * p), priors.precisions[p + 1] ** -0.5
    strength = _STRENGTHS[one_of(len(_STRENGTHS), rng)]
    log_noise, log_shift = x.log_noise.copy(), x.log_shift.copy()
    log_ratio, of_birth, distance, acted_on = 0.0, 0.0, 0.0, 0
    for j in range(p):
        if priors.spared[j]:
            if grows:
                loadings[j, k] = 0.0
            continue
        usual, acted_on = np.exp(x.log_noise[j]), acted_on + 1
        if grows:
            sd = np.sqrt(strength * unit * usual / priors.latent_variance)
            loadings[j, k] = sd * rng.standard_normal()
        loading = loadings[j, k] if grows else x.loadings[j, k]
        taken = sign * loading**2 * priors.latent_variance
        log_noise[j] = np.log(usual - taken)  # not a number if too much, and so refused
        log_ratio += x.log_noise[j] - log_noise[j]  # the Jacobian
        log_ratio += log_normal(log_noise[j], priors.noise[0], priors.noise[1])
        log_ratio -= log_normal(x.log_noise[j], priors.noise[0], priors.noise[1])
        for e in range(m):
            if states[j, e] & VARIANCE:
                before = x.log_noise[j] + x.log_shift[e, j]
                after = np.log(np.exp(before) - taken * x.gains[e, j] ** 2)
                log_shift[e, j], sd = after - log_noise[j], priors.noise_shifts[states[j, e]]
                log_ratio += before - after
                log_ratio += (x.log_shift[e, j] ** 2 - log_shift[e, j] ** 2) / (2 * sd**2)
        variance = unit * (usual if grows else usual - taken) / priors.latent_variance
        of_birth += log_normal(loading, 0.0, loading_sd) + np.log(variance) / 2
        distance += loading**2 / variance

    proposal = -np.inf
    for strength in _STRENGTHS:
        proposal = np.logaddexp(proposal, -(acted_on * np.log(strength) + distance / strength) / 2)
    changed = Fields(
        x.weights,
        loadings,
        log_noise,
        log_shift,
        latent,
        x.gains,
        x.intercepts,
        x.log_batch,
        x.log_error,
        x.mean_terms,
        x.drift_offsets,
        x.slow_weights,
        x.pair_loadings,
    )
    return changed, log_ratio + sign * (of_birth - proposal + np.log(len(_STRENGTHS)))

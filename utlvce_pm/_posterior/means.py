"""How far the means stray: untouched ones by drift, and disturbed ones by their shifts.

Many faint shifts look much like drift, so neither may be fixed at an estimate.
"""

from __future__ import annotations

import numpy as np

from utlvce_pm._graphs.interventions import MEAN
from utlvce_pm._kernels import lean_subroutine
from utlvce_pm._model.likelihood import CENTRE, DRIFT, SPREAD, Constants
from utlvce_pm._posterior.priors import Priors
from utlvce_pm._posterior.regression import Regression
from utlvce_pm._posterior.state import STEP, State, accepts, log_normal

_TERMS = (DRIFT, SPREAD, CENTRE, DRIFT, SPREAD, CENTRE)


@lean_subroutine
def set_spreads(priors: Priors, state: State, r: Regression, c: Constants) -> None:
    """Write the variances that the state gives the means into `r` and `c`."""
    _follow(priors, state, r)
    for e in range(len(r.sizes)):
        for j in range(len(r.drifts)):
            r.mean_scales[j, e] = c.mean_scales[e, j] = priors.mean_scales[e, j]


@lean_subroutine
def update_spreads(priors: Priors, state: State, r: Regression, rng: np.random.Generator) -> None:
    """Random walks on the drift, the shifts' two terms and each variable's own drift.

    They are given `r.strays`, with the shifts themselves integrated out.
    """
    p, terms, offsets = len(r.drifts), state.mean_terms, state.drift_offsets
    current = _log_likelihood(state, r, np.int64(0), p)
    for k in _TERMS:
        before, mean, sd = terms[k], priors.mean_terms[0, k], priors.mean_terms[1, k]
        # Steps of many lengths, as the data may fix a spread closely or leave it to its prior.
        terms[k] += sd * np.exp(1 - 3 * rng.random()) * rng.standard_normal()
        _follow(priors, state, r)
        trial = _log_likelihood(state, r, np.int64(0), p)
        prior = log_normal(terms[k], mean, sd) - log_normal(before, mean, sd)
        if accepts(trial - current + prior, STEP, state.tally, rng):
            current = trial
        else:
            terms[k] = before
    _follow(priors, state, r)
    for j in range(p):
        drift, sd = r.drifts[j], priors.drift_offset
        step = 1.5 * sd * rng.standard_normal()
        log_ratio = (offsets[j] ** 2 - (offsets[j] + step) ** 2) / (2 * sd**2)
        log_ratio -= _log_likelihood(state, r, j, j + 1)
        r.drifts[j] *= np.exp(step)
        if accepts(log_ratio + _log_likelihood(state, r, j, j + 1), STEP, state.tally, rng):
            offsets[j] += step
        else:
            r.drifts[j] = drift


@lean_subroutine
def _follow(priors: Priors, state: State, r: Regression) -> None:
    terms, spread = state.mean_terms, np.exp(state.mean_terms[SPREAD])
    for j in range(len(r.drifts)):
        r.drifts[j] = np.exp(terms[DRIFT] + state.drift_offsets[j])
    for e in range(len(r.sizes)):
        r.shift_centres[e] = terms[CENTRE] * priors.shift_scales[e]
        r.shift_variances[e] = spread * priors.shift_scales[e] ** 2


@lean_subroutine
def _log_likelihood(state: State, r: Regression, first: int, end: int) -> float:
    """Of these variables' means."""
    total, running = 0.0, 1.0
    for j in range(first, end):
        for e in range(len(r.sizes)):
            is_shifted = state.equations.states[j, e] & MEAN
            variance = r.strays[j, e, 1] + r.drifts[j] + r.shift_variances[e] * is_shifted
            total += (r.strays[j, e, 0] - r.shift_centres[e] * is_shifted) ** 2 / variance
            running *= variance
            if not 1e-150 < running < 1e150:  # one logarithm for many factors
                total, running = total + np.log(running), 1.0
    return -(total + np.log(running)) / 2

"""How far the means stray: untouched ones by drift, and disturbed ones by their shifts.

Many faint shifts look much like drift, so neither may be fixed at an estimate.
"""

from __future__ import annotations

import numpy as np

from utlvce_pm._kernels import lean_subroutine, subroutine
from utlvce_pm._model.likelihood import CENTRE, DRIFT, SPREAD, Constants
from utlvce_pm._posterior.likelihood import fields_of, log_likelihood_of
from utlvce_pm._posterior.priors import Priors
from utlvce_pm._posterior.regression import Regression
from utlvce_pm._posterior.state import STEP, State, accepts, log_normal, one_of


@lean_subroutine
def set_spreads(priors: Priors, state: State, r: Regression, c: Constants) -> None:
    """Write the variances that the state gives the means into `r` and `c`."""
    terms = state.mean_terms
    for j in range(len(r.drifts)):
        r.drifts[j] = np.exp(terms[DRIFT] + state.drift_offsets[j])
    for e in range(len(r.sizes)):
        r.shift_centres[e] = terms[CENTRE] * priors.shift_scales[e]
        r.shift_variances[e] = np.exp(terms[SPREAD]) * priors.shift_scales[e] ** 2
        for j in range(len(r.drifts)):
            r.mean_scales[j, e] = c.mean_scales[e, j] = priors.mean_scales[e, j]


@subroutine
def update_spreads(
    priors: Priors, state: State, r: Regression, c: Constants, rng: np.random.Generator
) -> None:
    """Random walks on the drift, on one variable's own, and on one of the shifts' two terms.

    The latents are integrated out.
    """
    x, m = fields_of(priors, state, r, c), len(r.sizes)
    current = log_likelihood_of(x, c, m)
    for turn in range(3):
        values, k = x.mean_terms, DRIFT if turn == 0 else SPREAD if rng.random() < 0.5 else CENTRE
        mean, sd = priors.mean_terms[0, k], priors.mean_terms[1, k]
        if turn == 2:
            values, k, mean, sd = (
                x.drift_offsets,
                one_of(len(r.drifts), rng),
                0.0,
                priors.drift_offset,
            )
        before = values[k]
        # Steps of many lengths, as the data may fix a spread closely or leave it to its prior.
        values[k] += sd * np.exp(1 - (3 if turn < 2 else 1) * rng.random()) * rng.standard_normal()
        trial = log_likelihood_of(x, c, m)
        prior = log_normal(values[k], mean, sd) - log_normal(before, mean, sd)
        if accepts(trial - current + prior, STEP, state.tally, rng):
            current = trial
        else:
            values[k] = before
    set_spreads(priors, state, r, c)

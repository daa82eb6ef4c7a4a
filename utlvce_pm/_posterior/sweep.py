"""One pass through the moves of Gibbs' sampler and the jumps."""

from __future__ import annotations

import numpy as np

from utlvce_pm._kernels import kernel
from utlvce_pm._model.likelihood import Constants, Fields
from utlvce_pm._posterior.births import change_latents
from utlvce_pm._posterior.frequencies import log_joint_prior, log_prior_of, update_edge_odds
from utlvce_pm._posterior.gibbs import update_interventions, update_noise, update_parents
from utlvce_pm._posterior.imputation import impute
from utlvce_pm._posterior.jumps import jump
from utlvce_pm._posterior.likelihood import fields_of, log_likelihood_of
from utlvce_pm._posterior.means import set_spreads, update_spreads
from utlvce_pm._posterior.priors import Priors
from utlvce_pm._posterior.regression import Regression
from utlvce_pm._posterior.state import Equations, State, edge_odds


@kernel
def sweep(
    priors: Priors, state: State, r: Regression, c: Constants, count: int, rng: np.random.Generator
) -> tuple[Fields, float]:
    """Advance `state`. Returns its parameters, and the log of likelihood x structure's prior."""
    eq, p = state.equations, len(state.coefficients)
    trial = Equations(
        eq.parents.copy(), eq.states.copy(), eq.usual.copy(), eq.log_noise.copy(), eq.gains.copy()
    )
    weights, marks = np.empty((2, p)), np.empty((2, p), np.int64)
    set_spreads(priors, state, r, c)
    for _ in range(count):
        change_latents(priors, state, r, c, rng)
        if r.weights.shape[1] > len(r.sizes):
            update_spreads(priors, state, r, c, rng)
        impute(priors, state, r, c, rng)
        jump(priors, state, r, trial, weights, marks, rng)
        for j in range(p):
            update_parents(priors, state, r, j, marks, rng)
            if not priors.together:
                update_interventions(priors, state, r, j, rng)
            update_noise(priors, state, r, j, rng)
        update_edge_odds(priors, state, rng)

    x = fields_of(priors, state, r, c)
    total = log_likelihood_of(x, c, np.int64(0)) + log_joint_prior(priors, eq.states)
    for j in range(p):
        total += log_prior_of(priors, eq.states, j)
    for edge in range(len(x.weights)):
        total += edge_odds(priors, state, c.causes[edge], c.effects[edge])
    return x, total

"""Passes through all the moves, for a chain and its hotter copy."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from utlvce_pm._kernels import kernel, lean_subroutine, subroutine
from utlvce_pm._model.likelihood import Constants, Fields
from utlvce_pm._posterior.births import change_latents
from utlvce_pm._posterior.frequencies import log_joint_prior, log_prior_of, update_edge_odds
from utlvce_pm._posterior.gibbs import update_interventions, update_noise, update_parents
from utlvce_pm._posterior.hamiltonian import glide
from utlvce_pm._posterior.imputation import impute
from utlvce_pm._posterior.jumps import jump
from utlvce_pm._posterior.likelihood import fields_of, log_likelihood_of
from utlvce_pm._posterior.means import set_spreads, update_spreads
from utlvce_pm._posterior.priors import Priors
from utlvce_pm._posterior.references import reference
from utlvce_pm._posterior.regression import Regression
from utlvce_pm._posterior.state import EXCHANGE, N_LATENTS, Equations, State, accepts, edge_odds

_SWEEPS_PER_PATH = 8
# Tempered chains wait for rare sets of parents, so the other moves are offered only this often.
_EFFORT = 0.4


class Workspace(NamedTuple):
    """What the copies of a chain share."""

    priors: Priors
    regression: Regression
    constants: Constants
    trial: Equations  # scratch


@kernel
def sweep(
    workspace: Workspace,
    first: State,
    second: State,
    count: int,
    length: float,
    rng: np.random.Generator,
) -> tuple[Fields, float]:
    """Advance both copies, or only `first` if neither has a discount.

    `length` is that of a leapfrog step. Returns the parameters of the copy that ends without a
    discount, and its log of likelihood x structure's prior.
    """
    shared, one, other = reference(workspace), reference(first), reference(second)
    priors, r, c = shared.priors, shared.regression, shared.constants
    copies = 1 + (one.discount[0] + other.discount[0] > 0)
    effort = _EFFORT if copies > 1 else 1.0
    for _ in range(count):
        if copies > 1:
            _exchange(one, other, rng)
        for k in range(copies):
            _pass(priors, other if k else one, r, c, shared.trial, length, effort, rng)

    state = other if one.discount[0] else one
    x, states = fields_of(priors, state, r, c), state.equations.states
    total = log_likelihood_of(x, r, c) + log_joint_prior(priors, r, states)
    for j in range(len(states)):
        total += log_prior_of(priors, states, j)
    for edge in range(len(x.weights)):
        total += edge_odds(priors, state, c.causes[edge], c.effects[edge])
    return x, total


@subroutine
def _pass(
    priors: Priors,
    state: State,
    r: Regression,
    c: Constants,
    trial: Equations,
    length: float,
    effort: float,
    rng: np.random.Generator,
) -> None:
    p = len(state.coefficients)
    weights, marks = np.empty((2, p)), np.empty((2, p), np.int64)
    set_spreads(priors, state, r, c)
    if (state.indices[N_LATENTS] or len(state.log_error)) and rng.random() * _SWEEPS_PER_PATH < 1:
        glide(priors, state, r, c, length, rng)
    change_latents(priors, state, r, c, rng)
    impute(priors, state, fields_of(priors, state, r, c), r, c, rng)
    joint = jump(priors, state, r, trial, weights, marks, effort, rng)
    for j in range(p):
        update_parents(priors, state, r, j, marks, rng)
        if not priors.together and rng.random() < effort:
            joint = update_interventions(priors, state, r, j, joint, rng)
        update_noise(priors, state, r, j, rng)
    if r.weights.shape[1] > len(r.sizes) and rng.random() < effort:
        update_spreads(priors, state, r, rng)
    update_edge_odds(priors, state, rng)


@lean_subroutine
def _exchange(one: State, other: State, rng: np.random.Generator) -> None:
    """Offer to swap the discounts. Each tally stays with its discount."""
    p, more = len(one.coefficients), 0
    for j in range(p):
        for i in range(p):
            more += 1 * one.equations.parents[j, i] - 1 * other.equations.parents[j, i]
    tally = other.tally if one.discount[0] else one.tally
    if accepts((other.discount[0] - one.discount[0]) * more, EXCHANGE, tally, rng):
        one.discount[0], other.discount[0] = other.discount[0], one.discount[0]
        for move in range(len(tally)):
            for k in range(2):
                one.tally[move, k], other.tally[move, k] = other.tally[move, k], one.tally[move, k]

"""The prior of a chain's interventions, and Gibbs' update of the learnt odds of an edge."""

from __future__ import annotations

import numpy as np

from utlvce_pm._graphs.interventions import STATES
from utlvce_pm._kernels import lean_subroutine, subroutine
from utlvce_pm._model.hit_prior import (
    N_CODES,
    log_prior_given_share,
    log_prior_of_hits,
    log_prior_of_kinds,
)
from utlvce_pm._posterior.priors import Priors
from utlvce_pm._posterior.regression import Regression
from utlvce_pm._posterior.state import State

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # Fibonacci hashing


@lean_subroutine
def log_prior_of(priors: Priors, states: np.ndarray, j: int) -> float:
    """The part that belongs to the row `j` of `states` alone."""
    total, is_target = 0.0, 0
    for e in range(states.shape[1]):
        total += priors.pairs[j, e, states[j, e]]
        is_target |= states[j, e] > 0
    return total + priors.targets[j, is_target]


@subroutine
def log_learnt_prior(states: np.ndarray, groups: np.ndarray, share: float, n_open: int) -> float:
    """The part that ties all variables together, outside the paper's model."""
    counts = np.zeros(N_CODES, np.int64)
    for j in range(len(states)):
        for e in range(len(groups)):
            counts[states[j, e]] += 1
    if np.isnan(share):
        return log_prior_of_kinds(counts) + log_prior_of_hits(states, groups)
    return log_prior_of_kinds(counts) + log_prior_given_share(states, share, n_open)


@lean_subroutine
def log_joint_prior(priors: Priors, r: Regression, states: np.ndarray) -> float:
    """It is costly, and a chain keeps meeting the same few tables, so it remembers them."""
    if priors.together:
        return 0.0
    key, (p, m) = _MIXER, states.shape
    for j in range(p):
        for e in range(m):
            if states[j, e]:
                key = (key ^ np.uint64((j * m + e) * N_CODES + states[j, e])) * _MIXER
                key ^= key >> np.uint64(32)
    place = key % np.uint64(len(r.hashes))
    if r.hashes[place] != key:
        r.hashes[place] = key
        r.remembered[place] = log_learnt_prior(states, priors.groups, priors.share, priors.n_open)
    return r.remembered[place]


@lean_subroutine
def rough_odds(states: np.ndarray, i: int, j: int, kinds: np.ndarray) -> float:
    """For proposals: the odds that a pair is disturbed, among the variables but `i` and `j`.

    Each kind's share of those is written into `kinds`.
    """
    for state in range(N_CODES):
        kinds[state] = 0.0
    for v in range(len(states)):
        for e in range(states.shape[1] if v != i and v != j else 0):
            kinds[states[v, e]] += 1
    untouched, hits = kinds[0], 0.0
    for state in STATES[1:]:
        hits += kinds[state]
    for state in STATES[1:]:
        kinds[state] = (kinds[state] + 1) / (hits + len(STATES) - 1)
    return (hits + 1) / (untouched + 1)


@lean_subroutine
def update_edge_odds(priors: Priors, state: State, rng: np.random.Generator) -> None:
    """From the share of pairs that are joined. Either direction takes half of that."""
    parents, count = state.equations.parents, 0
    for j in range(len(parents)):
        for i in range(len(parents)):
            count += parents[j, i] and np.isnan(priors.edges[i, j])
    joined, apart = priors.density[0] + count, max(priors.density[1] - count, 1.0)
    state.edge[0] = np.log(rng.standard_gamma(joined) / rng.standard_gamma(apart) / 2)

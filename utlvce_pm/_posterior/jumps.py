"""Moves that change whole equations: their parents, interventions and variances all at once.

A reversed edge or a new target needs other noise variances, so these are drawn afresh from a normal
approximation. Metropolis and Hastings' ratio corrects for it.
"""

from __future__ import annotations

import numpy as np

from utlvce_pm._graphs.interventions import CUT, GAIN, MEAN, STATES, VARIANCE
from utlvce_pm._kernels import lean_subroutine
from utlvce_pm._posterior.frequencies import log_joint_prior, log_prior_of
from utlvce_pm._posterior.gibbs import mark_descendants
from utlvce_pm._posterior.pairs import WIDER, pair_at, proposed, squares
from utlvce_pm._posterior.priors import NEVER, Priors
from utlvce_pm._posterior.regression import (
    Regression,
    list_regressors,
    log_evidence,
    solve,
    summarise,
    weigh,
)
from utlvce_pm._posterior.state import (
    REFIT,
    REVERSE,
    Equations,
    State,
    accepts,
    edge_odds,
    log_normal,
    n_acting,
    one_of,
)


@lean_subroutine
def jump(
    priors: Priors,
    state: State,
    r: Regression,
    trial: Equations,
    weights: np.ndarray,
    marks: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Offer as many reversals as there are variables, and each variable new interventions.

    `trial`, `weights` (2, variable) and `marks` are scratch. The coefficients are left stale.
    """
    eq, p, n_edges = state.equations, len(state.coefficients), 0
    for j in range(p):
        _copy(eq, trial, j)
        weights[0, j] = _log_weight(priors, state, r, eq, j, np.bool_(False), rng)
        for i in range(p):
            n_edges += eq.parents[j, i]

    joint = other = log_joint_prior(priors, eq.states)
    for step in range(2 * p):
        i = j = step // 2
        if step % 2:
            _change_states(priors, trial.states, j, rng)
        elif n_edges:
            i, j = _edge_number(eq.parents, one_of(n_edges, rng))
            _reverse(trial, i, j, priors.together, rng)
        else:
            continue
        log_ratio, added, is_allowed = 0.0, 0, True
        for end in range(1 + (i != j)):
            v = i if end else j
            is_allowed = is_allowed and _is_allowed(priors, trial, v, i != j, marks)
            is_allowed = is_allowed and log_prior_of(priors, trial.states, v) > NEVER / 2
        if is_allowed:
            for end in range(1 + (i != j)):
                v = i if end else j
                weights[1, v] = _log_weight(priors, state, r, trial, v, is_allowed, rng)
                log_ratio += weights[1, v] - weights[0, v]
                for cause in range(p):
                    change = 1 * trial.parents[v, cause] - 1 * eq.parents[v, cause]
                    if change != 0:
                        added += change
                        log_ratio += change * edge_odds(priors, state, cause, v)
            other = log_joint_prior(priors, trial.states)
            log_ratio += other - joint
            if added:  # the way back picks its edge among another number
                log_ratio += np.log(n_edges / (n_edges + added))
        if is_allowed and accepts(log_ratio, REFIT if i == j else REVERSE, state.tally, rng):
            n_edges, joint = n_edges + added, other
            for v in (i, j):
                _copy(trial, eq, v)
                weights[0, v] = weights[1, v]
        else:
            for v in (i, j):
                _copy(eq, trial, v)


@lean_subroutine
def _log_weight(
    priors: Priors,
    state: State,
    r: Regression,
    eq: Equations,
    j: int,
    draws: bool,
    rng: np.random.Generator,
) -> float:
    """Posterior over proposal for an equation's variances and gains, drawn first if `draws`.

    The proposal rests on a plain regression, so it depends on the parents and states alone.
    """
    m, first = len(r.sizes), np.int64(0)
    k = list_regressors(r, eq.parents, j, n_acting(priors, state, j))
    r.stamps[-1, 0] += 1
    for e in range(m):
        kind, r.centres[e] = eq.states[j, e], 0.0
        for entry in range(e, r.weights.shape[1], m):
            variance = r.mean_scales[j, e] + r.drifts[j] + r.shift_variances[e] * (kind & MEAN)
            weight = 0.0 if kind & (GAIN | CUT) else 1.0 if entry < m else 1 / variance
            r.weights[0, entry] = r.weights[1, entry] = r.weights[2, entry] = weight
    log_evidence(r, j, k, first)
    for a in range(k):
        r.solution[a] = 0.0
    solve(r, k)
    summarise(r, j, k)

    precision = priors.noise[1] ** -2
    pull, pooled, rows = priors.noise[0] * precision, 0.0, 0.0
    for e in range(m):
        kind, pair = eq.states[j, e], pair_at(r, j, e)
        if not kind & VARIANCE:
            pooled, rows = pooled + squares(pair, 1.0), rows + pair.size
        elif not kind & (GAIN | CUT):
            weight = 1 / (2 / pair.size + priors.noise_shifts[kind] ** 2)
            pull += weight * np.log(squares(pair, 1.0) / pair.size)
            precision += weight
    if rows:
        pull += rows / 2 * (np.log(pooled / rows) + (k + 1) / (rows + k + 1))
        precision += rows / 2
    centre, sd = pull / precision, WIDER / np.sqrt(precision)
    if draws:
        eq.usual[j] = centre + sd * rng.standard_normal()
    total = log_normal(eq.usual[j], priors.noise[0], priors.noise[1])
    total -= log_normal(eq.usual[j], centre, sd)

    for e in range(m):
        kind, pair = eq.states[j, e], pair_at(r, j, e)
        noise_prior = eq.usual[j], priors.noise_shifts[kind]
        gain = np.nan if draws else eq.gains[j, e]
        eq.log_noise[j, e], eq.gains[j, e], weight = proposed(
            pair, kind, noise_prior, priors.gain, eq.log_noise[j, e], gain, rng
        )
        total += weight
    total += weigh(r, eq, j)
    return total + log_evidence(r, j, k, first) + log_prior_of(priors, eq.states, j)


@lean_subroutine
def _change_states(priors: Priors, states: np.ndarray, j: int, rng: np.random.Generator) -> None:
    """A symmetric proposal. Half the time it changes which environments count as the usual ones."""
    m, kind = states.shape[1], VARIANCE
    if not priors.together:
        choice, e, other = rng.random(), one_of(m, rng), one_of(m, rng)
        if choice < 0.25:
            states[j, e] = STATES[one_of(len(STATES), rng)]
            return
        if choice < 0.5:
            states[j, e], states[j, other] = states[j, other], states[j, e]
            return
        kind = MEAN if choice < 0.65 else VARIANCE
    for e in range(m):
        is_free = priors.is_free[j, e] and not states[j, e] & (GAIN | CUT)
        if priors.together or is_free:
            states[j, e] ^= kind


@lean_subroutine
def _reverse(eq: Equations, i: int, j: int, together: bool, rng: np.random.Generator) -> None:
    """Turn i -> j round. What either end has, a parent or a state, may go to the other or both."""
    parents, states = eq.parents, eq.states
    parents[j, i], n_parents, n_states = False, 0, 0
    for cause in range(len(parents)):
        n_parents += parents[i, cause] or parents[j, cause]
    rate = one_of(3, rng) / max(n_parents, 1)
    for cause in range(len(parents)):
        if (parents[i, cause] or parents[j, cause]) and rng.random() < rate:
            owners = 1 + one_of(3, rng)
            parents[i, cause], parents[j, cause] = owners & 1 > 0, owners & 2 > 0
    parents[i, j] = True

    for e in range(1 if together else states.shape[1]):
        n_states += states[i, e] + states[j, e] > 0
    rate, owners = one_of(3, rng) / max(n_states, 1), 0
    for e in range(states.shape[1]):
        left, right = states[i, e], states[j, e]
        if left + right == 0:
            continue
        if e == 0 or not together:
            owners = 1 + one_of(3, rng) if rng.random() < rate else 0
        if owners and left and right and left != right:
            states[i, e], states[j, e] = right, left
        elif owners:
            kind = max(left, right)
            states[i, e], states[j, e] = kind * (owners & 1), kind * (owners >> 1)


@lean_subroutine
def _is_allowed(priors: Priors, eq: Equations, j: int, rewired: bool, marks: np.ndarray) -> bool:
    if not rewired:
        return True
    mark_descendants(eq.parents, j, marks)
    count = 0
    for i in range(len(eq.parents)):
        if (marks[0, i] or priors.forbidden[i, j]) if eq.parents[j, i] else priors.required[i, j]:
            return False
        count += eq.parents[j, i]
    return count <= priors.max_in_degree


@lean_subroutine
def _edge_number(parents: np.ndarray, number: int) -> tuple[int, int]:
    for j in range(len(parents)):
        for i in range(len(parents)):
            number -= parents[j, i]
            if number < 0:
                return i, j
    return 0, 0


@lean_subroutine
def _copy(source: Equations, into: Equations, j: int) -> None:
    into.usual[j] = source.usual[j]
    for i in range(len(source.parents)):
        into.parents[j, i] = source.parents[j, i]
    for e in range(source.states.shape[1]):
        into.states[j, e], into.gains[j, e] = source.states[j, e], source.gains[j, e]
        into.log_noise[j, e] = source.log_noise[j, e]

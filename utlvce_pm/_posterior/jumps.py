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
from utlvce_pm._posterior.reversals import share_out
from utlvce_pm._posterior.state import (
    REFIT,
    REVERSE,
    Equations,
    State,
    edge_odds,
    log_normal,
    n_acting,
    one_of,
)

_TURNS = 0.8  # of the offers at an edge; the others only share out what its ends have
_TRADES = 0.25  # of the offers at a variable; in a screen no single change is probable


@lean_subroutine
def jump(
    priors: Priors,
    state: State,
    r: Regression,
    trial: Equations,
    weights: np.ndarray,
    marks: np.ndarray,
    effort: float,
    rng: np.random.Generator,
) -> float:
    """Offer as many reversals as there are variables, and each variable new interventions.

    Each offer is made with the probability `effort`. Some trade two variables' interventions.
    `trial`, `weights` (2, variable) and `marks` are scratch. The coefficients are left stale.
    Returns the `log_joint_prior`.
    """
    eq, p, n_edges = state.equations, len(state.coefficients), 0
    for j in range(p):
        _copy(eq, trial, j)
        weights[0, j] = np.nan  # until a proposal needs it
        for i in range(p):
            n_edges += eq.parents[j, i]

    joint = log_joint_prior(priors, r, eq.states)
    for step in range(2 * p):
        i = j = step // 2
        log_ratio, turns, at_edge = 0.0, False, step % 2 == 0
        if rng.random() >= effort:
            continue
        if not at_edge and rng.random() < _TRADES:
            i = one_of(p, rng)
            for e in range(len(r.sizes)):
                trial.states[i, e], trial.states[j, e] = eq.states[j, e], eq.states[i, e]
        elif not at_edge:
            _change_states(priors, trial.states, j, rng)
        elif n_edges:
            i, j = _edge_number(eq.parents, one_of(n_edges, rng))
            trial.parents[j, i] = False
            mark_descendants(trial.parents, i, marks)
            trial.parents[j, i], turns = True, rng.random() < _TURNS
            if marks[0, j]:  # by another path, so a cycle could close
                continue
            cause, effect = (j, i) if turns else (i, j)
            log_ratio -= share_out(priors, state, r, eq, trial, cause, effect, np.bool_(True), rng)
        else:
            continue
        added, rewired, restated, is_allowed = 0, False, False, True
        for end in range(1 + (i != j)):
            v = i if end else j
            is_allowed = is_allowed and _is_allowed(priors, trial, v)
            for e in range(len(r.sizes)):
                restated |= trial.states[v, e] != eq.states[v, e]
            for cause in range(p):
                change = 1 * trial.parents[v, cause] - 1 * eq.parents[v, cause]
                if change != 0:
                    added, rewired = added + change, True
                    log_ratio += change * edge_odds(priors, state, cause, v)
        accepted, other = False, joint
        if is_allowed and (rewired or restated):
            for end in range(1 + (i != j)):
                v = i if end else j
                if np.isnan(weights[0, v]):
                    weights[0, v] = _log_weight(priors, state, r, eq, v, np.bool_(False), rng)
                weights[1, v] = _log_weight(priors, state, r, trial, v, is_allowed, rng)
                log_ratio += weights[1, v] - weights[0, v]
            if added:  # the way back picks its edge among another number
                log_ratio += np.log(n_edges / (n_edges + added))
            # What is left to add is the log of probabilities, so most offers can be refused here.
            bar = np.log(rng.random()) + joint
            if log_ratio > bar:
                other = log_joint_prior(priors, r, trial.states) if restated else joint
                if at_edge and log_ratio + other > bar:
                    log_ratio += share_out(priors, state, r, trial, eq, i, j, np.bool_(False), rng)
                accepted = log_ratio + other > bar
            state.tally[REVERSE if turns else REFIT, 0] += 1
            state.tally[REVERSE if turns else REFIT, 1] += accepted
        if accepted:
            n_edges, joint = n_edges + added, other
            for v in (i, j):
                _copy(trial, eq, v)
                weights[0, v] = weights[1, v]
        else:
            for v in (i, j):
                _copy(eq, trial, v)
    return joint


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
def _is_allowed(priors: Priors, eq: Equations, j: int) -> bool:
    count = 0
    for i in range(len(eq.parents)):
        if priors.forbidden[i, j] if eq.parents[j, i] else priors.required[i, j]:
            return False
        count += eq.parents[j, i]
    return count <= priors.max_in_degree and log_prior_of(priors, eq.states, j) > NEVER / 2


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

"""Propose how the two ends of an edge share their parents and interventions.

A reversed edge rarely fits unless several of these change hands with it, which a blind proposal
all but never guesses. Plain regressions guide this one. Whatever either end had, at least one
keeps, so the way back chooses among the same.
"""

from __future__ import annotations

import numpy as np

from utlvce_pm._graphs.interventions import CUT, GAIN, STATES, VARIANCE
from utlvce_pm._kernels import lean_subroutine
from utlvce_pm._model.likelihood import NOISE_FLOOR
from utlvce_pm._posterior.frequencies import rough_odds
from utlvce_pm._posterior.pairs import pair_at, pair_log_evidence
from utlvce_pm._posterior.priors import NEVER, Priors
from utlvce_pm._posterior.regression import (
    Regression,
    list_regressors,
    log_evidence,
    solve,
    summarise,
)
from utlvce_pm._posterior.state import Equations, State, edge_odds, n_acting, one_of

_LEAST = 0.02  # of the likeliest choice's weight, as the regressions are only a guide
_CAUSE, _EFFECT, _BOTH = 1, 2, 3
_N_STATES = len(STATES)


@lean_subroutine
def share_out(
    priors: Priors,
    state: State,
    r: Regression,
    source: Equations,
    target: Equations,
    cause: int,
    effect: int,
    draws: bool,
    rng: np.random.Generator,
) -> float:
    """The log probability of proposing the two ends as `target` has them, drawn first if `draws`.

    `target` has the edge from `cause` to `effect`, and `source` has it in either direction.
    """
    m, p, owned, total = len(r.sizes), len(source.parents), r.owned, 0.0
    r.stamps[-1, 0] += 1
    rows = 0.0
    for e in range(m):
        kind, r.centres[e] = source.states[cause, e] | source.states[effect, e], 0.0
        variance = max(r.mean_scales[cause, e], r.mean_scales[effect, e])
        variance += max(r.drifts[cause], r.drifts[effect]) + r.shift_variances[e] * (kind > 0)
        for entry in range(e, r.weights.shape[1], m):
            weight = 0.0 if kind & (GAIN | CUT) else 1.0 if entry < m else 1 / variance
            r.weights[0, entry] = r.weights[1, entry] = r.weights[2, entry] = weight
            rows += (weight > 0) * (r.sizes[e] if entry < m else 1.0)

    # Both ends start with all the parents, and each parent in turn may leave one of them.
    for i in range(p):
        owned[cause, i] = owned[effect, i] = source.parents[cause, i] or source.parents[effect, i]
    owned[cause, effect] = owned[cause, cause] = owned[effect, effect] = False
    owned[effect, cause] = True
    of_cause, of_effect = _fit(priors, state, r, cause, rows), _fit(priors, state, r, effect, rows)
    for i in range(p):
        if not owned[cause, i]:
            continue
        owned[cause, i] = owned[effect, i] = False
        less = _fit(priors, state, r, cause, rows), _fit(priors, state, r, effect, rows)
        to_cause = less[1] - of_effect - edge_odds(priors, state, i, effect)
        to_effect = less[0] - of_cause - edge_odds(priors, state, i, cause)
        top = max(to_cause, to_effect, 0.0)
        odds = np.exp(to_cause - top), np.exp(to_effect - top), np.exp(-top)
        whole = odds[0] + odds[1] + odds[2] + 3 * _LEAST
        owners = _CAUSE * target.parents[cause, i] + _EFFECT * target.parents[effect, i]
        if draws:
            left, owners = whole * rng.random() - odds[0] - _LEAST, _CAUSE
            if left > 0:
                owners = _EFFECT if left < odds[1] + _LEAST else _BOTH
        total += np.log((odds[owners - 1] + _LEAST) / whole)
        owned[cause, i], owned[effect, i] = owners != _EFFECT, owners != _CAUSE
        of_cause = of_cause if owned[cause, i] else less[0]
        of_effect = of_effect if owned[effect, i] else less[1]
    for i in range(p if draws else 0):
        target.parents[cause, i], target.parents[effect, i] = owned[cause, i], owned[effect, i]

    if not priors.together:
        return total + _share_states(
            priors, state, r, source, target, cause, effect, rows, draws, rng
        )
    if draws and source.states[cause, 0] + source.states[effect, 0] and rng.random() < 0.5:
        owners = 1 + one_of(3, rng)  # symmetric
        for e in range(m):
            target.states[cause, e] = VARIANCE * (owners != _EFFECT)
            target.states[effect, e] = VARIANCE * (owners != _CAUSE)
    return total


@lean_subroutine
def _share_states(
    priors: Priors,
    state: State,
    r: Regression,
    source: Equations,
    target: Equations,
    cause: int,
    effect: int,
    rows: float,
    draws: bool,
    rng: np.random.Generator,
) -> float:
    """Likewise for each environment that disturbs either end, given the parents in `r.owned`."""
    m, odds, total = len(r.sizes), r.state_odds, 0.0
    hit = rough_odds(source.states, cause, effect, r.kinds)
    for end in range(2):
        j, usual = effect if end else cause, np.nan
        for e in range(m):
            if source.states[cause, e] + source.states[effect, e] == 0:
                continue
            if np.isnan(usual):
                k, usual, _ = _regress(priors, state, r, j, rows)
                for a in range(k):
                    r.solution[a] = 0.0
                solve(r, k)
                summarise(r, j, k)
            pair, top = pair_at(r, j, e), -np.inf
            for s in range(_N_STATES):
                kind = STATES[s]
                value = pair_log_evidence(
                    pair, kind, (usual, priors.noise_shifts[kind]), priors.gain
                )
                odds[end, e, s] = value + priors.pairs[j, e, kind]
                top = max(top, odds[end, e, s])
            for s in range(_N_STATES):
                weight = np.exp(odds[end, e, s] - top) + _LEAST**2
                weight *= hit * r.kinds[STATES[s]] if s else 1.0
                odds[end, e, s] = weight * (priors.pairs[j, e, STATES[s]] > NEVER)

    for e in range(m):
        if source.states[cause, e] + source.states[effect, e] == 0:
            continue
        whole = chosen = 0.0
        for both in range(1, _N_STATES**2):
            whole += odds[0, e, both // _N_STATES] * odds[1, e, both % _N_STATES]
        left = whole * rng.random() if draws else 0.0
        for both in range(1, _N_STATES**2):
            a, b = both // _N_STATES, both % _N_STATES
            weight = odds[0, e, a] * odds[1, e, b]
            if 0 <= left < weight and draws:
                target.states[cause, e], target.states[effect, e] = STATES[a], STATES[b]
            if target.states[cause, e] == STATES[a] and target.states[effect, e] == STATES[b]:
                chosen = weight
            left -= weight
        total += np.log(chosen / whole)
    return total


@lean_subroutine
def _regress(
    priors: Priors, state: State, r: Regression, j: int, rows: float
) -> tuple[int, float, float]:
    """On the parents in `r.owned`: the number of columns, the log noise, and the Occam factor."""
    k = list_regressors(r, r.owned, j, n_acting(priors, state, j))
    value, squares = log_evidence(r, j, k, np.int64(0)), r.gram[j, j]
    for a in range(k):
        squares -= r.root[k, a] ** 2
    noise = max(squares, 0.0) + np.exp(priors.noise[0]) / (1 + rows) + NOISE_FLOOR
    return k, np.log(noise / max(rows - k, 1.0)), value + squares / 2


@lean_subroutine
def _fit(priors: Priors, state: State, r: Regression, j: int, rows: float) -> float:
    """About the log evidence of that regression."""
    k, log_noise, occam = _regress(priors, state, r, j, rows)
    return occam - max(rows - k, 1.0) * (log_noise + 1) / 2

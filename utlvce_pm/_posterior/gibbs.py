"""Update one variable's equation a part at a time: parents, coefficients, interventions, noise."""

from __future__ import annotations

import numpy as np

from utlvce_pm._graphs.interventions import MEAN, STATES, VARIANCE
from utlvce_pm._kernels import lean_subroutine
from utlvce_pm._model.likelihood import NOISE_FLOOR
from utlvce_pm._posterior.frequencies import log_joint_prior, rough_odds
from utlvce_pm._posterior.pairs import pair_at, pair_log_likelihood, proposed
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
    ADD,
    DELETE,
    INTERVENE,
    STEP,
    SWAP,
    State,
    accepts,
    edge_odds,
    log_normal,
    n_acting,
    one_of,
)

STEP_LENGTH = 2.4  # standard deviations: best for a normal in one dimension
_GENEROUS = 2.0  # a rough prior that is too low loses offers, and one too high only time


@lean_subroutine
def mark_descendants(parents: np.ndarray, j: int, marks: np.ndarray) -> None:
    """Set `marks[0]` at `j` and all that it reaches. `marks[1]` is scratch."""
    for i in range(len(parents)):
        marks[0, i] = i == j
    marks[1, 0], waiting = j, 1
    while waiting:
        waiting -= 1
        cause = marks[1, waiting]
        for i in range(len(parents)):
            if parents[i, cause] and not marks[0, i]:
                marks[0, i], marks[1, waiting] = 1, i
                waiting += 1


@lean_subroutine
def update_parents(
    priors: Priors, state: State, r: Regression, j: int, marks: np.ndarray, rng: np.random.Generator
) -> None:
    """Offer to flip each edge into `j` and to swap a parent, then draw the coefficients."""
    parents, columns, p = state.equations.parents, r.columns, len(state.coefficients)
    mark_descendants(parents, j, marks)
    weigh(r, state.equations, j)
    k = list_regressors(r, parents, j, n_acting(priors, state, j))
    n_parents, unchanged = 0, k
    for i in range(p):
        n_parents += parents[j, i]
    current = log_evidence(r, j, k, np.int64(0))
    for step in range(p + 2):
        i = step if step < p else one_of(p, rng)
        if marks[0, i] or priors.forbidden[i, j] or priors.required[i, j]:
            continue
        odds = edge_odds(priors, state, i, j)
        if step < p and not parents[j, i]:
            if n_parents < priors.max_in_degree:
                columns[k] = i
                trial = log_evidence(r, j, k + 1, unchanged)
                if accepts(trial - current + odds, ADD, state.tally, rng):
                    parents[j, i], current, k, n_parents = True, trial, k + 1, n_parents + 1
                unchanged = k
            continue
        if step >= p and (parents[j, i] or n_parents == 0):
            continue
        place = k - 1 - (one_of(n_parents, rng) if step >= p else 0)
        while step < p and columns[place] != i:
            place -= 1
        leaving = columns[place]
        if priors.required[leaving, j]:
            continue
        columns[place], columns[k - 1] = columns[k - 1], i
        trial = log_evidence(r, j, k - (step < p), min(place, unchanged))
        unchanged, lost = k - 1, edge_odds(priors, state, leaving, j)
        if step < p:
            if accepts(trial - current - odds, DELETE, state.tally, rng):
                parents[j, i], current, k, n_parents = False, trial, k - 1, n_parents - 1
        elif accepts(trial - current + odds - lost, SWAP, state.tally, rng):
            parents[j, i], parents[j, leaving], current = True, False, trial
        else:
            columns[k - 1] = leaving

    log_evidence(r, j, k, unchanged)
    for a in range(k):
        r.solution[a] = rng.standard_normal()
    solve(r, k)
    summarise(r, j, k)
    for column in range(state.coefficients.shape[1]):
        state.coefficients[j, column] = 0.0
    for a in range(k):
        state.coefficients[j, columns[a]] = r.solution[a]


@lean_subroutine
def update_interventions(
    priors: Priors, state: State, r: Regression, j: int, joint: float, rng: np.random.Generator
) -> float:
    """Offer each environment another state, given the coefficients in `r.sums`.

    `joint` is the `log_joint_prior`, and its new value is returned. That prior is costly, so an
    offer must first pass under a rough one (delayed acceptance: Christen and Fox, J. Comput. Graph.
    Stat. 2005).
    """
    eq, m, count, kinds = state.equations, len(r.sizes), 0, r.kinds
    for e in range(m):
        count += eq.states[j, e] > 0
    rough = np.log(_GENEROUS * rough_odds(eq.states, j, j, kinds))
    for e in range(m):
        old, new = eq.states[j, e], 0
        if not old or rng.random() < 0.5:  # by the rough prior on kinds, which thus cancels
            left = rng.random()
            for kind in STATES[1:]:
                new, left = kind if left >= 0 else new, left - kinds[kind]
        if priors.pairs[j, e, new] == NEVER or new == old:
            continue
        pair = pair_at(r, j, e)
        after = count + (new > 0) - (old > 0)
        log_ratio = (count - after) * np.log(2)  # of the two proposals
        log_noise, gain = eq.log_noise[j, e], eq.gains[j, e]
        for sign, kind, number in ((-1, old, count), (1, new, after)):
            noise_prior = eq.usual[j], priors.noise_shifts[kind]
            gain = gain if sign < 0 else np.nan
            log_noise, gain, weight = proposed(
                pair, kind, noise_prior, priors.gain, log_noise, gain, rng
            )
            weight += pair_log_likelihood(pair, kind, log_noise, gain) + priors.pairs[j, e, kind]
            log_ratio += sign * (weight + priors.targets[j, min(number, 1)] + rough * number)
        if log_ratio < -40 or np.log(rng.random()) > log_ratio:
            state.tally[INTERVENE, 0] += 1
            continue
        eq.states[j, e] = new
        other = log_joint_prior(priors, r, eq.states)
        log_ratio = other - joint + rough * (count - after)
        log_ratio += np.log((kinds[old] if old else 1.0) / (kinds[new] if new else 1.0))
        if accepts(log_ratio, INTERVENE, state.tally, rng):
            eq.log_noise[j, e], eq.gains[j, e], count, joint = log_noise, gain, after, other
        else:
            eq.states[j, e] = old
    return joint


@lean_subroutine
def update_noise(
    priors: Priors, state: State, r: Regression, j: int, rng: np.random.Generator
) -> None:
    """Random walks on the log variances, a draw of each shift of the mean, and `r.strays`."""
    eq, m = state.equations, len(r.sizes)
    has_means, usual, precision = r.weights.shape[1] > m, eq.usual[j], priors.noise[1] ** -2
    for e in range(m):
        kind = eq.states[j, e]
        precision += priors.noise_shifts[kind] ** -2 if kind & VARIANCE else r.sizes[e] / 2
    moved = usual + STEP_LENGTH * rng.standard_normal() / np.sqrt(precision)
    log_ratio = log_normal(moved, priors.noise[0], priors.noise[1])
    log_ratio -= log_normal(usual, priors.noise[0], priors.noise[1])

    for e in range(m):
        kind, own, gain = eq.states[j, e], eq.log_noise[j, e], eq.gains[j, e]
        pair = pair_at(r, j, e)
        state.shifts[j, e] = 0.0
        if kind & MEAN and has_means:
            noise = NOISE_FLOOR + np.exp(own if kind & VARIANCE else usual)
            chance = noise * pair.mean_scale + pair.drift
            kept = pair.shift_variance / (pair.shift_variance + chance)
            shift = kept * (pair.y - gain * pair.f) + (1 - kept) * pair.shift_centre
            error = np.sqrt(kept * chance) * rng.standard_normal()
            state.shifts[j, e] = shift + error + (gain - 1) * pair.f
        if kind & VARIANCE:
            sd = priors.noise_shifts[kind]
            trial = own + STEP_LENGTH * rng.standard_normal() / np.sqrt(pair.size / 2 + sd**-2)
            change = pair_log_likelihood(pair, kind, trial, gain) + log_normal(trial, usual, sd)
            change -= pair_log_likelihood(pair, kind, own, gain) + log_normal(own, usual, sd)
            if accepts(change, STEP, state.tally, rng):
                eq.log_noise[j, e] = own = trial
            log_ratio += ((own - usual) ** 2 - (own - moved) ** 2) / (2 * sd**2)
        else:
            log_ratio += pair_log_likelihood(pair, kind, moved, gain)
            log_ratio -= pair_log_likelihood(pair, kind, usual, gain)
    if accepts(log_ratio, STEP, state.tally, rng):
        eq.usual[j] = moved
    usual_noise = NOISE_FLOOR + np.exp(eq.usual[j])
    for e in range(m * has_means):
        is_own = eq.states[j, e] & VARIANCE
        noise = NOISE_FLOOR + np.exp(eq.log_noise[j, e]) if is_own else usual_noise
        r.strays[j, e, 0] = r.sums[e, 3] - eq.gains[j, e] * r.sums[e, 4]
        r.strays[j, e, 1] = noise * r.mean_scales[j, e]

"""Regress one variable on its parents and the imputed latents, choosing each environment's state.

Weighted least squares alternates with that choice. Everything is on the scale of N x loss.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from utlvce_pm._fit.imputation import Products, make_room, new_slot
from utlvce_pm._graphs.interventions import CUT, GAIN, MEAN, STATES, VARIANCE
from utlvce_pm._kernels import kernel, lean_subroutine
from utlvce_pm._model.blocks import off_line
from utlvce_pm._model.likelihood import BEND, CENTRE, DRIFT, NOISE_FLOOR, SPREAD
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.parameters import Parameters, Structure

# How states are chosen: not at all, for each environment, or for all at once as in the paper.
GIVEN, SEPARATELY, TOGETHER = range(3)

_ROUNDS = 5
_REWEIGHT = 1.3  # a smaller change in the environments' relative weights needs no further round
_RIDGE = 0.01  # on standardised coefficients, for regressors that all but vanish
_LEAST_SIGNAL = 0.03  # of the measurement noise: less than this cannot be told from none
_PRIOR_ROWS = 0.5  # of the usual variance, which keep a small environment's own from vanishing
# From scratch, a large intervention distorts the first regression and makes the other environments
# look disturbed. So the first round accepts only those within this share of the strongest.
_FIRST_ROUND = 0.25
# Until a variable has its parents, a cut looks like a mere fall in variance. That environment would
# then outweigh the others in the regression and hide the parents, so a near tie goes to the cut.
_FOR_A_CUT = 2.0


class Rules(NamedTuple):
    """Arrays are (variable, environment) unless noted."""

    choice: int
    costs: np.ndarray  # (variable, environment, state), in the order of `STATES`
    target_costs: np.ndarray  # (variable,), for `TOGETHER`
    must: np.ndarray  # (variable,): it is disturbed somewhere
    mean_scales: np.ndarray
    drifts: np.ndarray  # (variable,)
    bend: float
    off_line: np.ndarray
    slow: bool  # the bend may then be too large for the response to stand in for what arrives
    shift_centres: np.ndarray  # (environment,)
    shift_variances: np.ndarray  # (environment,)
    spared: np.ndarray  # (variable,)
    states: np.ndarray  # to start from
    noise: np.ndarray  # likewise
    usual: np.ndarray  # (variable,), the noise to which `Products.anchor` holds it
    # With loops or confounded pairs, least squares is biased, and the coefficients are given.
    held: np.ndarray  # (column, variable), or empty
    returns: np.ndarray  # (variable,): how much of a push to it comes back round its loops


class Work(NamedTuple):
    """Scratch arrays, which also return the regression."""

    columns: np.ndarray  # the regressors, then the response
    slots: np.ndarray
    root: np.ndarray  # Cholesky's factor of the weighted products, with its diagonal inverted
    coefficients: np.ndarray
    weights: np.ndarray  # by entry of a product
    sums: np.ndarray  # (2, entry): the fit times the response, and the fit squared
    of_means: np.ndarray  # (2, environment): the residual, and what drift and bend add to it
    states: np.ndarray  # (3, environment): current, proposed and kept
    by_environment: np.ndarray  # (5, environment): noise, gain, improvement; kept and last noise


def rules_of(
    moments: Moments,
    structure: Structure,
    parameters: Parameters,
    choice: int = GIVEN,
    costs: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None,
) -> Rules:
    nothing = np.zeros((0, 0, 0)), np.zeros(0), np.zeros(0, dtype=bool)
    of_states, of_targets, must = costs or nothing
    terms, spared = parameters.mean_terms, structure.spared
    return Rules(
        choice,
        of_states,
        of_targets,
        must,
        moments.mean_scales.T.copy(),
        np.minimum(parameters.drifts, np.exp(terms[DRIFT] + 1)),  # a missed shift raises its own
        float(np.exp(terms[BEND])),
        off_line(moments, structure, moments.means).T.copy(),
        bool(structure.slow),
        terms[CENTRE] * moments.shift_scales,
        np.exp(terms[SPREAD]) * moments.shift_scales**2,
        np.zeros(moments.n_variables, dtype=bool) if spared is None else spared.copy(),
        structure.interventions.T.copy(),
        parameters.noise.T.copy(),
        np.median(parameters.noise, axis=0),
        np.zeros((0, 0)),
        np.zeros(moments.n_variables),
    )


def scratch(products: Products, most_parents: int) -> Work:
    size = most_parents + len(products.slots) - len(products.variables) + 2
    m, width = len(products.sizes), products.pool.shape[1]
    return Work(
        np.empty(size, np.int64),
        np.empty((size, size), np.uint32),
        np.empty((size, size)),
        np.empty(size),
        np.empty(width),
        np.empty((2, width)),
        np.zeros((2, m)),
        np.empty((3, m), np.int8),
        np.empty((5, m)),
    )


def regressions(
    products: Products, rules: Rules, structure: Structure, like: Parameters
) -> tuple[Structure, Parameters]:
    """The states and parameters that suit `structure.graph` best: one EM step from `like`."""
    p, h = like.loadings.shape
    work = scratch(products, int(structure.graph.sum(axis=0).max()))
    coefficients, states, noise, gains = _regress_all(products, rules, structure.graph, work)
    return replace(structure, interventions=states), replace(
        like,
        weights=coefficients[:p],
        loadings=coefficients[p : p + h].T,
        intercepts=coefficients[p + h :].sum(axis=0),
        noise=noise,
        gains=gains,
    )


@kernel
def _regress_all(
    products: Products, rules: Rules, dag: np.ndarray, work: Work
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    p, m = len(dag), len(products.sizes)
    coefficients, states = np.zeros((len(products.slots), p)), np.empty((m, p), np.int8)
    noise, gains = np.empty((m, p)), np.empty((m, p))
    for j in range(p):
        count = np.int64(0)
        for i in range(p):
            if dag[i, j]:
                work.columns[count] = i
                count += 1
        regress(products, rules, j, count, work, rules.choice == SEPARATELY)
        for a in range(count + n_others(products, rules, j)):
            coefficients[work.columns[a], j] = work.coefficients[a]
        for e in range(m):
            states[e, j], noise[e, j] = work.states[0, e], work.by_environment[0, e]
            gains[e, j] = work.by_environment[1, e]
    return coefficients, states, noise, gains


@lean_subroutine
def n_others(products: Products, rules: Rules, j: int) -> int:
    """The regressors of `j` besides its parents. They are the last columns."""
    return len(products.slots) - len(products.variables) - len(products.latents) * rules.spared[j]


@lean_subroutine
def regress(
    products: Products, rules: Rules, j: int, n_parents: int, work: Work, afresh: bool
) -> float:
    """Regress `j` on the first `n_parents` of `work.columns`, and return the score."""
    q, m, k = len(products.slots), len(products.sizes), n_parents
    for column in range(q - n_others(products, rules, j), q):
        work.columns[k] = column
        k += 1
    work.columns[k] = j
    make_room(products, (k + 2) * len(work.columns))
    for a in range(k + 1):
        for b in range(a + 1):
            slot = products.slots[work.columns[a], work.columns[b]]
            work.slots[a, b] = (
                slot if slot >= 0 else new_slot(products, work.columns[a], work.columns[b])
            )

    # The current states can hide an edge, by calling each shift that it passes on an intervention.
    # So `afresh` starts from no interventions too, and then returns to the better of the two.
    states, noise, kept = work.states, work.by_environment, np.inf
    score = np.inf
    for attempt in range(3):
        for e in range(m):
            states[0, e], noise[0, e] = rules.states[j, e], rules.noise[j, e]
            if attempt == 1 and rules.costs[j, e, 0] < np.inf:
                states[0, e], noise[0, e] = 0, 1.0
            elif attempt == 2:
                states[0, e], noise[0, e] = states[2, e], noise[3, e]
        error = products.errors[j]
        for e in range(m):
            work.of_means[1, e] = rules.drifts[j]
        for count in range(-1 if rules.slow else 0, _ROUNDS):
            _solve(products, rules, j, k, error, work)
            if count < 0:  # it only learns what arrives
                continue
            before, error = error, products.errors[j]
            for a in range(n_parents):
                error += work.coefficients[a] ** 2 * products.errors[work.columns[a]]
            bar = _FIRST_ROUND if attempt == 1 and count == 0 else 0.0
            for e in range(m):
                noise[4, e] = noise[0, e] + before
            score = _choose(products, rules, j, k, error, bar, work)
            changed, low, high = bar > 0, np.inf, 0.0
            for e in range(m):
                changed |= states[0, e] != states[1, e]
                states[0, e] = states[1, e]
                if not states[0, e] & (GAIN | CUT):
                    growth = (noise[0, e] + error) / noise[4, e]
                    low, high = min(low, growth), max(high, growth)
            if not changed and high < _REWEIGHT * low:
                break
        shifts = 0
        for e in range(m):
            shifts += states[0, e] & MEAN > 0 and afresh
        if (attempt == 0 and shifts == 0) or (attempt == 1 and score <= kept + 1e-3):
            break
        if attempt == 0:
            kept = score
            for e in range(m):
                states[2, e], noise[3, e] = states[0, e], noise[0, e]
    return score


@lean_subroutine
def _solve(products: Products, rules: Rules, j: int, k: int, error: float, work: Work) -> None:
    """Weighted least squares. An environment with a gain of its own has no say."""
    m, pool, root, weights = len(products.sizes), products.pool, work.root, work.weights
    rows = 0.0
    for e in range(m):
        state, noise = work.states[0, e], work.by_environment[0, e]
        weights[e] = (1e-6 if state & (GAIN | CUT) else 1.0) / (noise + error)
        rows += weights[e] * products.sizes[e]
        if len(weights) > m:
            variance = rules.drifts[j] + rules.bend * products.means[j, e] ** 2
            variance = work.of_means[1, e] if rules.slow else variance
            variance += (noise + error) * rules.mean_scales[j, e]
            variance += (rules.shift_variances[e] + rules.shift_centres[e] ** 2) * (state & MEAN)
            weights[m + e] = 1 / variance
    for a in range(k + 1):
        for b in range(a + 1):
            entry, slot = 0.0, work.slots[a, b]
            for e in range(len(weights)):
                entry += weights[e] * pool[slot, e]
            whole = entry = entry + (_RIDGE if b == a < k else 0.0)
            least = 1e-10 * abs(entry) + 1e-10
            for c in range(b):
                entry -= root[a, c] * root[b, c]
            if b == a:  # taking measurement noise off must not leave a regressor all but empty
                entry = max(entry, _LEAST_SIGNAL * whole * (error > 0))
                entry = max(entry, _LEAST_SIGNAL * rows * products.errors[work.columns[a]])
            # A regressor with nothing left of its own gets no weight.
            root[a, b] = entry * root[b, b] if b < a else 1 / np.sqrt(entry) if entry > least else 0
    for a in range(k - 1, -1, -1):
        entry = root[k, a]
        for b in range(a + 1, k):
            entry -= root[b, a] * work.coefficients[b]
        work.coefficients[a] = entry * root[a, a]
    for a in range(k * (len(rules.held) > 0)):
        work.coefficients[a] = rules.held[work.columns[a], j]

    sums = work.sums
    for e in range(len(weights)):
        sums[0, e], sums[1, e] = 0.0, 0.0
    for a in range(k):
        factor, slot = work.coefficients[a], work.slots[k, a]
        for e in range(len(weights)):
            sums[0, e] += factor * pool[slot, e]
        for b in range(a + 1):
            factor, slot = (
                (2 - (a == b)) * work.coefficients[a] * work.coefficients[b],
                work.slots[a, b],
            )
            for e in range(len(weights)):
                sums[1, e] += factor * pool[slot, e]
    for e in range(len(weights) - m):
        work.of_means[0, e], work.of_means[1, e] = products.means[j, e], rules.drifts[j]
    for a in range(k):
        column = work.columns[a]
        bend = rules.bend * (column < len(products.variables))
        off = rules.off_line[min(column, len(products.variables) - 1)]
        for e in range(len(weights) - m):
            arriving = work.coefficients[a] * products.means[column, e]
            work.of_means[0, e] -= arriving
            work.of_means[1, e] += bend * (arriving * off[e]) ** 2


@lean_subroutine
def _choose(
    products: Products, rules: Rules, j: int, k: int, error: float, bar: float, work: Work
) -> float:
    """Propose the best state of each environment, with its noise and gain, and return the score."""
    m, own, sums = len(products.sizes), products.pool[work.slots[k, k]], work.sums
    states, noise = work.states, work.by_environment[0]
    gains, improvements = work.by_environment[1], work.by_environment[2]
    squares, rows = products.anchor * rules.usual[j], products.anchor
    for e in range(m):
        share = 1e-9 if states[0, e] & VARIANCE else 1.0
        squares += share * (own[e] - 2 * sums[0, e] + sums[1, e])
        rows += share * products.sizes[e]
    # Measurement noise was taken off, and what remains cannot be known better than that allows.
    usual = max(squares / rows, NOISE_FLOOR, error * _LEAST_SIGNAL)
    precision, has_means = 1 / usual, len(own) > m
    score, strongest, total = products.anchor * rules.usual[j] * precision, 0.0, 0.0
    rows, spreads = products.anchor, 1.0

    for e in range(m):
        n, least = products.sizes[e], products.sizes[e] * error * _LEAST_SIGNAL
        left = max(own[e] - 2 * sums[0, e] + sums[1, e], least) * precision
        sampling = (usual + error) * rules.mean_scales[j, e]
        off, spread = 0.0, sampling + work.of_means[1, e]
        if has_means:
            off, spreads = (
                max(own[m + e] - 2 * sums[0, m + e] + sums[1, m + e], 0.0),
                spreads * spread,
            )
            if not 1e-150 < spreads < 1e150:  # one logarithm for many factors
                score, spreads = score + np.log(spreads), 1.0
        score, rows = score + left + off / spread, rows + n
        states[1, e], noise[e], gains[e], improvements[e] = 0, usual, 1.0, 0.0

        # Bounds that need no logarithm settle most environments.
        gain = (sums[0, e] + usual / 2) / (max(sums[1, e], 0.0) + usual)
        rescaled = max(own[e] - 2 * gain * sums[0, e] + gain**2 * sums[1, e], least) * precision
        ratio = (left + _PRIOR_ROWS) / (n + _PRIOR_ROWS)
        first, last = 0, len(STATES)
        if rules.choice == SEPARATELY and rules.costs[j, e, 0] < np.inf and not rules.must[j]:
            smaller = min(ratio, (rescaled + _PRIOR_ROWS) / (n + _PRIOR_ROWS), 1.0)
            at_most = (n + _PRIOR_ROWS) * max(ratio - 1, 1 - smaller) ** 2 / (2 * smaller)
            at_most += max(left - rescaled, 0.0) + off / spread
            if at_most < min(rules.costs[j, e, 1], rules.costs[j, e, 2]):
                continue
        elif rules.choice != SEPARATELY:
            wanted = VARIANCE if rules.choice == TOGETHER else rules.states[j, e]
            while STATES[first] != wanted:
                first += 1
            last = first + 1

        shifted = 0.0
        if has_means:
            wide = spread + rules.shift_variances[e]
            centre = rules.shift_centres[e]
            about_centre = off - 2 * centre * work.of_means[0, e] + centre**2
            shifted = off / spread - about_centre / wide - np.log(wide / spread)
        best, log_ratio = -np.inf, np.log(ratio)
        for index in range(max(first, 1), last):
            state, change, slope, variance, log_variance = STATES[index], 0.0, 1.0, 1.0, 0.0
            cost = rules.costs[j, e, index] if rules.choice == SEPARATELY else 0.0
            if cost == np.inf:
                continue
            if state & (GAIN | CUT):
                slope = gain if state & GAIN else 0.0
                rest = rescaled if state & GAIN else max(own[e], least) * precision
                if rest > left and best > -np.inf:
                    continue
                variance = (rest + _PRIOR_ROWS) / (n + _PRIOR_ROWS)
                change, log_variance = left - rest, np.log(variance)
                if rules.returns[j] != 0:
                    change += 2 * n * np.log(max(1 + (1 - slope) * rules.returns[j], 1e-9))
            elif state & VARIANCE:
                variance, log_variance = ratio, log_ratio
            change += (n + _PRIOR_ROWS) * (variance - 1 - log_variance)
            if state & MEAN:
                change += shifted
            elif has_means:
                grown = 1 + (variance - 1) * usual * rules.mean_scales[j, e] / spread
                change += off / spread * (1 - 1 / grown) - np.log(grown)
            if state & CUT and variance < 1:
                change += _FOR_A_CUT
            if change - cost > best:
                best, states[1, e] = change - cost, state
                noise[e], gains[e], improvements[e] = variance * usual, slope, change - cost
        strongest, total = max(strongest, best), total + improvements[e]
    score += rows * np.log(usual) + np.log(spreads)

    if rules.choice == GIVEN:
        return score - total
    if rules.choice == TOGETHER:
        if rules.must[j] or total > rules.target_costs[j]:
            return score - total + rules.target_costs[j]
        for e in range(m):
            states[1, e], noise[e] = 0, usual
        return score

    # One environment at least must show the usual variance, and a known target an intervention.
    weakest, likeliest, every = -1, -1, True
    for e in range(m):
        every &= states[1, e] & VARIANCE > 0 and improvements[e] > 0
        if rules.costs[j, e, 0] < np.inf and (
            weakest < 0 or improvements[e] < improvements[weakest]
        ):
            weakest = e
        if states[1, e] and (likeliest < 0 or improvements[e] > improvements[likeliest]):
            likeliest = e
    for e in range(m):
        needed = rules.costs[j, e, 0] == np.inf or (rules.must[j] and e == likeliest)
        if needed or (improvements[e] > bar * strongest and not (every and e == weakest)):
            score -= improvements[e]
        else:
            states[1, e], noise[e], gains[e] = 0, usual, 1.0
    return score

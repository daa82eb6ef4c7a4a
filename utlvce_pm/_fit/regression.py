"""Regress one variable on its parents and the imputed latents, choosing each environment's state.

Weighted least squares alternates with that choice. Everything is on the scale of N x loss.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from utlvce_pm._fit.imputation import Products, make_room, new_slot
from utlvce_pm._fit.least_squares import LEAST_SIGNAL, Work, scratch, solve
from utlvce_pm._fit.rules import GIVEN, SEPARATELY, TOGETHER, Rules
from utlvce_pm._graphs.interventions import CUT, GAIN, MEAN, STATES, VARIANCE
from utlvce_pm._kernels import kernel, lean_subroutine
from utlvce_pm._model.likelihood import NOISE_FLOOR
from utlvce_pm._model.parameters import Parameters, Structure

_ROUNDS = 5
_REWEIGHT = 1.3  # a smaller change in the environments' relative weights needs no further round
_PRIOR_ROWS = 0.5  # of the usual variance, which keep a small environment's own from vanishing
# From scratch, a large intervention distorts the first regression and makes the other environments
# look disturbed. So the first round accepts only those within this share of the strongest.
_FIRST_ROUND = 0.25
# Until a variable has its parents, a cut looks like a mere fall in variance. That environment would
# then outweigh the others in the regression and hide the parents, so a near tie goes to the cut.
_FOR_A_CUT = 2.0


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
            if products.slots[work.columns[a], work.columns[b]] < 0:
                new_slot(products, work.columns[a], work.columns[b])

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
            solve(products, rules, j, k, error, work)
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
def _left(
    own: float, across: float, fit: float, usual: float, least: float
) -> tuple[float, float, float]:
    """An environment's residual squares over the `usual` noise; its best gain, and those then."""
    gain, precision = (across + usual / 2) / (max(fit, 0.0) + usual), 1 / usual
    left, rescaled = own - 2 * across + fit, own - 2 * gain * across + gain**2 * fit
    return max(left, least) * precision, gain, max(rescaled, least) * precision


@lean_subroutine
def _choose(
    products: Products, rules: Rules, j: int, k: int, error: float, bar: float, work: Work
) -> float:
    """Propose the best state of each environment, with its noise and gain, and return the score."""
    m, own, sums = len(products.sizes), products.pool[products.slots[j, j]], work.sums
    states, noise, at_most = work.states, work.by_environment[0], work.by_environment[5]
    gains, improvements = work.by_environment[1], work.by_environment[2]
    squares, rows = products.anchor * rules.usual[j], products.anchor
    for e in range(m):
        share = 1e-9 if states[0, e] & VARIANCE else 1.0
        squares += share * (own[e] - 2 * sums[0, e] + sums[1, e])
        rows += share * products.sizes[e]
    # Measurement noise was taken off, and what remains cannot be known better than that allows.
    usual = max(squares / rows, NOISE_FLOOR, error * LEAST_SIGNAL)
    precision, has_means = 1 / usual, products.means.shape[1] > 0
    score = products.anchor * rules.usual[j] * precision
    score += (products.anchor + products.rows * products.row_weight) * np.log(usual)

    for e in range(m):  # bounds that need no logarithm settle most environments
        n, least = products.sizes[e], products.sizes[e] * error * LEAST_SIGNAL
        left, _, rescaled = _left(own[e], sums[0, e], sums[1, e], usual, least)
        spread = (usual + error) * rules.mean_scales[j, e] + work.of_means[1, e]
        ratio = (left + _PRIOR_ROWS) / (n + _PRIOR_ROWS)
        smaller = min(ratio, (rescaled + _PRIOR_ROWS) / (n + _PRIOR_ROWS), 1.0)
        bound = (n + _PRIOR_ROWS) * max(ratio - 1, 1 - smaller) ** 2 / (2 * smaller)
        at_most[e] = bound + max(left - rescaled, 0.0) + work.of_means[2, e] / spread
        score += left + work.of_means[2, e] / spread

    strongest, total, spreads = 0.0, 0.0, 1.0
    for e in range(m):
        spread = (usual + error) * rules.mean_scales[j, e] + work.of_means[1, e]
        spreads *= spread if has_means else 1.0
        if not 1e-150 < spreads < 1e150:  # one logarithm for many factors
            score, spreads = score + np.log(spreads), 1.0
        states[1, e], noise[e], gains[e], improvements[e] = 0, usual, 1.0, 0.0
        if at_most[e] < rules.least_costs[j, e]:
            continue
        n, least = products.sizes[e], products.sizes[e] * error * LEAST_SIGNAL
        left, gain, rescaled = _left(own[e], sums[0, e], sums[1, e], usual, least)
        ratio, off = (left + _PRIOR_ROWS) / (n + _PRIOR_ROWS), work.of_means[2, e]
        first, last = 0, len(STATES)
        if rules.choice != SEPARATELY:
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
    score += np.log(spreads)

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
        if not states[1, e]:
            every = False
            continue
        every &= states[1, e] & VARIANCE > 0 and improvements[e] > 0
        if rules.costs[j, e, 0] < np.inf and (
            weakest < 0 or improvements[e] < improvements[weakest]
        ):
            weakest = e
        if likeliest < 0 or improvements[e] > improvements[likeliest]:
            likeliest = e
    for e in range(m):
        if not states[1, e]:
            continue
        needed = rules.costs[j, e, 0] == np.inf or (rules.must[j] and e == likeliest)
        if needed or (improvements[e] > bar * strongest and not (every and e == weakest)):
            score -= improvements[e]
        else:
            states[1, e], noise[e], gains[e] = 0, usual, 1.0
    return score

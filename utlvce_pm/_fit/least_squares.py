"""Weighted least squares of one variable on its parents and the imputed latents.

Most environments leave a variable alone, and so their rows have one weight. A weighted product is
therefore that of all the rows together, corrected for the few environments that stand apart.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from utlvce_pm._fit.imputation import Products, new_slot, product_in
from utlvce_pm._fit.rules import Rules
from utlvce_pm._graphs.interventions import CUT, GAIN, MEAN
from utlvce_pm._kernels import lean_subroutine

LEAST_SIGNAL = 0.03  # of the measurement noise: less than this cannot be told from none
_RIDGE = 0.01  # on standardised coefficients, for regressors that all but vanish
_USES = 30  # of a product in a sweep, roughly, which says when one is worth keeping


class Work(NamedTuple):
    """Scratch arrays, which also return the regression."""

    columns: np.ndarray  # the regressors, then the response
    root: np.ndarray  # Cholesky's factor of the weighted products, with its diagonal inverted
    coefficients: np.ndarray
    apart: np.ndarray  # the environments whose rows have a weight of their own
    counts: np.ndarray  # (2,): of those, and of their columns in the factor
    weights: np.ndarray  # what each of those adds to the usual weight, which comes last
    mean_weights: np.ndarray  # (environment,)
    weighted_means: np.ndarray  # (place in `columns`, environment)
    sums: np.ndarray  # (2, environment): of the rows' fit times the response, and of its square
    # (3, environment): the residual, what drift and bend add to its variance, its expected square
    of_means: np.ndarray
    states: np.ndarray  # (3, environment): current, proposed and kept
    # (6, environment): noise, gain, improvement; kept and last noise; the most that a state gains
    by_environment: np.ndarray


def scratch(products: Products, most_parents: int) -> Work:
    size = most_parents + len(products.slots) - len(products.variables) + 2
    m = len(products.sizes)
    return Work(
        np.empty(size, np.int64),
        np.empty((size, size)),
        np.empty(size),
        np.empty(m, np.int64),
        np.empty(2, np.int64),
        np.empty(m + 1),
        np.empty(m),
        np.empty((size, m)),
        np.empty((2, m)),
        np.zeros((3, m)),
        np.empty((3, m), np.int8),
        np.empty((6, m)),
    )


@lean_subroutine
def solve(products: Products, rules: Rules, j: int, k: int, error: float, work: Work) -> None:
    """Regress `j` on the first `k` of `work.columns`."""
    root, rows = work.root, _weigh(products, rules, j, k, error, work)
    for a in range(k + 1):
        for b in range(a + 1):
            whole = entry = weighted_product(products, work, a, b) + (_RIDGE if b == a < k else 0.0)
            least = 1e-10 * abs(entry) + 1e-10
            for c in range(b):
                entry -= root[a, c] * root[b, c]
            if b == a:  # taking measurement noise off must not leave a regressor all but empty
                entry = max(entry, LEAST_SIGNAL * whole * (error > 0))
                entry = max(entry, LEAST_SIGNAL * rows * products.errors[work.columns[a]])
            # A regressor with nothing left of its own gets no weight.
            root[a, b] = entry * root[b, b] if b < a else 1 / np.sqrt(entry) if entry > least else 0
    for a in range(k - 1, -1, -1):
        entry = root[k, a]
        for b in range(a + 1, k):
            entry -= root[b, a] * work.coefficients[b]
        work.coefficients[a] = entry * root[a, a]
    for a in range(k * (len(rules.held) > 0)):
        work.coefficients[a] = rules.held[work.columns[a], j]
    _sum_up(products, rules, j, k, work)


@lean_subroutine
def weighted_product(products: Products, work: Work, a: int, b: int) -> float:
    """Of two places in `work.columns`. The second must have its `weighted_means`."""
    p, h, m = len(products.variables), len(products.latents), len(products.sizes)
    one, other = work.columns[a], work.columns[b]
    slot = products.slots[one, other]
    if slot < 0 and (
        max(one, other) >= p or one == other or work.counts[1] * _USES > products.starts[m]
    ):
        slot = new_slot(products, one, other)
    if slot < 0:
        total = products.scatter[one, other] * products.rows * products.row_weight * work.weights[m]
        for k in range(work.counts[0]):
            total += work.weights[k] * product_in(products, work.apart[k], one, other)
    else:
        total = products.pool[slot, m] * work.weights[m]
        for k in range(work.counts[0]):
            total += work.weights[k] * products.pool[slot, work.apart[k]]
    for e in range(products.means.shape[1]):
        total += products.means[one, e] * work.weighted_means[b, e]
    if p <= min(one, other) and max(one, other) < p + h:
        for e in range(products.means.shape[1]):
            total += products.mean_uncertainty[one - p, other - p, e] * work.mean_weights[e]
    return total


@lean_subroutine
def weigh_means(products: Products, work: Work, a: int) -> None:
    column = work.columns[a]
    for e in range(products.means.shape[1]):
        work.weighted_means[a, e] = products.means[column, e] * work.mean_weights[e]


@lean_subroutine
def _weigh(products: Products, rules: Rules, j: int, k: int, error: float, work: Work) -> float:
    """Set the weights, and return the rows' sum of them. A gain of its own has no say."""
    m, states, noise = len(products.sizes), work.states[0], work.by_environment[0]
    usual = 0.0  # of the noise
    for e in range(m):
        if states[e] <= MEAN:
            usual = noise[e]
            break
    weight = work.weights[m] = 1 / (usual + error) if usual > 0 else 0.0
    count, columns, rows = 0, 0, weight * products.rows * products.row_weight
    for e in range(m):
        if noise[e] != usual or states[e] > MEAN:
            own = (1e-6 if states[e] & (GAIN | CUT) else 1.0) / (noise[e] + error)
            work.apart[count], work.weights[count] = e, own - weight
            rows += (own - weight) * products.sizes[e]
            count, columns = count + 1, columns + products.starts[e + 1] - products.starts[e]
    work.counts[0], work.counts[1] = count, columns

    for e in range(products.means.shape[1]):
        variance = rules.drifts[j] + rules.bend * products.means[j, e] ** 2
        variance = work.of_means[1, e] if rules.slow else variance
        variance += (noise[e] + error) * rules.mean_scales[j, e]
        variance += (rules.shift_variances[e] + rules.shift_centres[e] ** 2) * (states[e] & MEAN)
        work.mean_weights[e] = 1 / variance
    for a in range(k + 1):
        weigh_means(products, work, a)
    return rows


@lean_subroutine
def _sum_up(products: Products, rules: Rules, j: int, k: int, work: Work) -> None:
    """What the coefficients leave in each environment."""
    p, h, m = len(products.variables), len(products.latents), len(products.sizes)
    pool, sums, means, of_means = products.pool, work.sums, products.means, work.of_means
    for e in range(m):
        sums[0, e], sums[1, e], of_means[2, e] = 0.0, 0.0, 0.0
    for e in range(means.shape[1]):
        of_means[0, e], of_means[1, e] = means[j, e], rules.drifts[j]
    for a in range(k):
        one, coefficient = work.columns[a], work.coefficients[a]
        for e in range(means.shape[1]):
            of_means[0, e] -= coefficient * means[one, e]
        for e in range(means.shape[1] * (one < p)):
            of_means[1, e] += (
                rules.bend * (coefficient * means[one, e] * rules.off_line[one, e]) ** 2
            )
        if one == p + h:  # the intercept has no rows
            continue
        slot = products.slots[j, one]
        for e in range(m):
            sums[0, e] += coefficient * pool[slot, e]
        for b in range(a + 1):
            other, factor = work.columns[b], (2 - (a == b)) * coefficient * work.coefficients[b]
            slot = products.slots[one, other]
            for e in range(m):
                sums[1, e] += factor * pool[slot, e]
            for e in range(means.shape[1] * (other >= p)):
                of_means[2, e] += factor * products.mean_uncertainty[one - p, other - p, e]
    for e in range(means.shape[1]):
        of_means[2, e] += of_means[0, e] ** 2

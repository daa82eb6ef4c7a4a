"""One variable's Bayesian regression on its parents, the intercept and the imputed latents.

Given its noise variances and gains the coefficients are normal, so they integrate out exactly.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from utlvce_pm._graphs.interventions import MEAN, STATES, VARIANCE
from utlvce_pm._kernels import lean_subroutine
from utlvce_pm._model.hit_prior import N_CODES
from utlvce_pm._model.likelihood import NOISE_FLOOR
from utlvce_pm._model.moments import Moments
from utlvce_pm._posterior.priors import Priors
from utlvce_pm._posterior.stacked import Stack, stack_of
from utlvce_pm._posterior.state import Equations

_MEMORY = 2**14


class Regression(NamedTuple):
    """The completed data, and scratch arrays.

    Columns are the variables, the intercept and the latents. An entry is an environment's scatter,
    or after those its mean.
    """

    products: np.ndarray  # (column, column, entry)
    means: np.ndarray  # (column, environment)
    sizes: np.ndarray
    mean_scales: np.ndarray  # (variable, environment)
    drifts: np.ndarray  # (variable,); this and the next two follow the state
    shift_centres: np.ndarray  # (environment,)
    shift_variances: np.ndarray  # (environment,)
    centres: np.ndarray  # (environment,): what the present response's shifts are expected to be
    precisions: np.ndarray  # (column,), of the prior
    weights: np.ndarray  # (power of the gain, entry)
    gram: np.ndarray  # (column, column): the weighted products, each computed on first use
    stamps: np.ndarray  # which weights each of them belongs to; the last row holds the present ones
    columns: np.ndarray  # the regressors in use
    root: np.ndarray  # Cholesky's factor, with its diagonal inverted
    solution: np.ndarray  # in the order of `columns`
    sums: np.ndarray  # (environment, 5): see `summarise`
    strays: np.ndarray  # (variable, environment, 2): a mean's residual, and its sampling variance
    kinds: np.ndarray  # (state,): see `rough_odds`
    owned: np.ndarray  # (effect, cause), for `share_out`
    state_odds: np.ndarray  # (end, environment, one of `STATES`), likewise
    hashes: np.ndarray  # of recent tables of states
    remembered: np.ndarray  # their `log_joint_prior`
    stack: Stack


def regression_on(moments: Moments, priors: Priors) -> Regression:
    m, p, q = moments.n_environments, moments.n_variables, len(priors.precisions)
    products, means = np.zeros((q, q, m * (1 + moments.models_means))), np.zeros((q, m))
    for e, root in enumerate(moments.roots()):
        products[:p, :p, e] = root.T @ root
    if moments.models_means:
        means[:p], means[p] = moments.means.T, 1
        products[:, :, m:] = means[:, None] * means
    return Regression(
        products,
        means,
        moments.sizes.astype(float),
        np.empty((p, m)),
        np.empty(p),
        np.empty(m),
        np.empty(m),
        np.zeros(m),
        priors.precisions,
        np.empty((3, products.shape[2])),
        np.empty((q, q)),
        np.zeros((q + 1, q), np.int64),
        np.empty(q + 1, np.int64),
        np.empty((q + 1, q + 1)),
        np.empty(q),
        np.zeros((m, 5)),
        np.zeros((p, m, 2)),
        np.zeros(N_CODES),
        np.zeros((p, p), dtype=bool),
        np.zeros((2, m, len(STATES))),
        np.zeros(_MEMORY, np.uint64),
        np.zeros(_MEMORY),
        stack_of(moments, q - p - 1),
    )


@lean_subroutine
def list_regressors(r: Regression, parents: np.ndarray, j: int, h: int) -> int:
    """Fill `columns`, with the parents last, and count them."""
    p, k = len(parents), 0
    for column in range(p + (r.weights.shape[1] == len(r.sizes)), p + 1 + h):
        r.columns[k] = column
        k += 1
    for i in range(p):
        if parents[j, i]:
            r.columns[k] = i
            k += 1
    return k


@lean_subroutine
def weigh(r: Regression, equations: Equations, j: int) -> float:
    """Weigh each entry by its precision. Returns the likelihood's normalising term."""
    m, usual = len(r.sizes), NOISE_FLOOR + np.exp(equations.usual[j])
    total, log_usual, running = 0.0, np.log(usual), 1.0
    r.stamps[-1, 0] += 1
    for e in range(m):
        state, gain = equations.states[j, e], equations.gains[j, e]
        noise, log_noise = usual, log_usual
        if state & VARIANCE:
            noise = NOISE_FLOOR + np.exp(equations.log_noise[j, e])
            log_noise = np.log(noise)
        total += r.sizes[e] * log_noise
        for entry in range(e, r.weights.shape[1], m):
            if entry >= m:
                noise = noise * r.mean_scales[j, e] + r.drifts[j]
                noise += r.shift_variances[e] * (state & MEAN)
                r.centres[e] = r.shift_centres[e] * (state & MEAN)
                running *= noise
            r.weights[0, entry] = 1 / noise
            r.weights[1, entry], r.weights[2, entry] = gain / noise, gain * gain / noise
        if not 1e-150 < running < 1e150:  # one logarithm for many factors
            total, running = total + np.log(running), 1.0
    return -(total + np.log(running)) / 2


@lean_subroutine
def _of_centres(r: Regression, power: int, column: int, is_response: bool) -> float:
    """What a product with the response loses when that is taken about its expected shifts."""
    total, m = 0.0, len(r.sizes)
    for e in range(r.weights.shape[1] - m):
        other = r.means[column, e] + (r.means[column, e] - r.centres[e]) * is_response
        total += r.weights[power, m + e] * r.centres[e] * other
    return total


@lean_subroutine
def log_evidence(r: Regression, j: int, k: int, unchanged: int) -> float:
    """The rest of the log likelihood, averaged over the coefficients of the first `k` columns.

    The factor's rows are reused for the first `unchanged` of them.
    """
    root, intercept, now, entry = r.root, len(r.mean_scales), r.stamps[-1, 0], 0.0
    columns, stamps, gram, weights, products = r.columns, r.stamps, r.gram, r.weights, r.products
    for a in range(unchanged, k + 1):
        left = columns[a] if a < k else j
        for b in range(a + 1):
            right = columns[b] if b < k else j
            if stamps[left, right] != now:
                power = (a < k and left != intercept) + (b < k and right != intercept)
                entry = 0.0
                for t in range(weights.shape[1]):
                    entry += weights[power, t] * products[left, right, t]
                if a == k:
                    entry -= _of_centres(r, power, right, b == k)
                gram[left, right] = gram[right, left] = entry
                stamps[left, right] = stamps[right, left] = now
            entry = gram[left, right]
            for c in range(b):
                entry -= root[a, c] * root[b, c]
            if b < a:
                root[a, b] = entry * root[b, b]
            elif a < k:
                root[a, a] = 1 / np.sqrt(max(entry, 0.0) + r.precisions[left])
    total, running = -entry, 1.0
    for a in range(k):
        running *= r.precisions[r.columns[a]] * root[a, a] ** 2
        if running < 1e-150:
            total, running = total + np.log(running), 1.0
    return (total + np.log(running)) / 2


@lean_subroutine
def solve(r: Regression, k: int) -> None:
    """Turn standard normals in `solution` into a draw of the coefficients, or zeros into a mean."""
    for a in range(k - 1, -1, -1):
        entry = r.root[k, a] + r.solution[a]
        for b in range(a + 1, k):
            entry -= r.root[b, a] * r.solution[b]
        r.solution[a] = entry * r.root[a, a]


@lean_subroutine
def summarise(r: Regression, j: int, k: int) -> None:
    """With y the variable and f what acts on it: yy, yf and ff of the rows, y and f of the mean.

    The intercept is taken off the mean of y.
    """
    m, intercept, sums = len(r.sizes), len(r.mean_scales), r.sums
    for e in range(m):
        sums[e, 0], sums[e, 3] = r.products[j, j, e], r.means[j, e]
        sums[e, 1] = sums[e, 2] = sums[e, 4] = 0.0
    for a in range(k):
        left, slope = r.columns[a], r.solution[a]
        if left == intercept:
            for e in range(m):
                sums[e, 3] -= slope
            continue
        for e in range(m):
            sums[e, 1] += slope * r.products[left, j, e]
            sums[e, 4] += slope * r.means[left, e]
        for b in range(a + 1):
            right, factor = r.columns[b], (2 - (a == b)) * slope * r.solution[b]
            for e in range(m):
                sums[e, 2] += factor * r.products[left, right, e]

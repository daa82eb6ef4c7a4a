"""The one definition of the likelihood, with its gradient, compiled by Numba.

In an environment with gains G, the residuals A Y, for A = I - G weights', have the covariance

    S = Omega + G (Gamma Psi Gamma' + U U') G + A Theta A' = diag(noise) + spread' spread,

where each column of U is the hidden cause of one pair. n rows contribute
n log det A - 1/2 [n log det S + the sum of their squared lengths under S^-1]. The environment's
mean is one more such row. Its S has every term divided by n, and then gains the latents' batch
effect and, on its diagonal,

    drift_j + bend x the sum over causes i of (what arrives from i)^2 + the variance of a shift.

S^-1 is only ever applied through Woodbury's identity and A through the list of edges, so without
measurement noise nothing costs the cube of the number of variables.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from utlvce_pm._kernels import kernel, lean_subroutine, subroutine
from utlvce_pm._model.equilibrium import log_jacobian

# On standardised variables. It keeps the likelihood bounded and Woodbury's identity accurate.
NOISE_FLOOR = 1e-7
# The entries of `Fields.mean_terms`. All but the centre are logs of variances.
MEAN_TERMS = ("log_drift", "log_bend", "log_shift_spread", "shift_centre")
DRIFT, BEND, SPREAD, CENTRE = range(len(MEAN_TERMS))


class Fields(NamedTuple):
    """What the likelihood depends on, unconstrained. From `intercepts` on, empty if unused."""

    weights: np.ndarray  # (edge,)
    loadings: np.ndarray  # (variable, latent)
    log_noise: np.ndarray  # (variable,)
    log_shift: np.ndarray  # (environment, variable)
    latent: np.ndarray  # (environment, slot)
    gains: np.ndarray  # (environment, variable)
    intercepts: np.ndarray  # (variable,), or every environment's own end to end
    log_batch: np.ndarray  # (1,)
    log_error: np.ndarray  # (variable,)
    mean_terms: np.ndarray  # see `MEAN_TERMS`
    drift_offsets: np.ndarray  # (variable,), added to the log drift
    slow_weights: np.ndarray  # (edge,), added to the weights between environments
    pair_loadings: np.ndarray  # (pair, 2), the entries of U


class Constants(NamedTuple):
    """The data and the structure. See `Moments`, and `LatentForm` for `slots` and `bounds`."""

    factor: np.ndarray
    starts: np.ndarray
    sizes: np.ndarray
    rows: np.ndarray  # (environment,), behind each mean
    means: np.ndarray
    unclear: np.ndarray  # the part of each mean that slow weights do not pass on
    mean_scales: np.ndarray
    shift_scales: np.ndarray  # (environment, variable), zero where the mean is untouched
    causes: np.ndarray
    effects: np.ndarray
    slots: np.ndarray
    bounds: np.ndarray
    looped: np.ndarray  # (variable,): its number among those in loops, or -1
    pairs: np.ndarray  # (pair, 2), the variables that share a hidden cause of their own
    loops: np.ndarray  # (variable,): a number that only the members of a loop share
    off_line: np.ndarray  # (environment, variable): see `blocks.off_line`


@kernel
def noise_variances(log_noise: np.ndarray, log_shift: np.ndarray) -> np.ndarray:
    """Omega as (environment, variable)."""
    noise = np.empty(log_shift.shape)
    for i in range(len(log_noise)):
        usual = np.exp(log_noise[i])
        for e in range(len(log_shift)):
            own = usual if log_shift[e, i] == 0 else np.exp(log_noise[i] + log_shift[e, i])
            noise[e, i] = NOISE_FLOOR + own
    return noise


@kernel
def latent_factors(
    latent: np.ndarray, slots: np.ndarray, bounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each environment's Cholesky factor of Psi, and each entry's slope in its parameter."""
    m, h = len(latent), len(slots)
    factors, slopes = np.zeros((m, h, h)), np.zeros((m, h, h))
    for e in range(m):
        low, high = bounds[e, 0], bounds[e, 1]
        for k in range(h):
            for j in range(k):
                if slots[k, j] >= 0:
                    factors[e, k, j], slopes[e, k, j] = latent[e, slots[k, j]], 1.0
            if high == np.inf:
                factors[e, k, k] = np.exp(latent[e, slots[k, k]] / 2)
                slopes[e, k, k] = factors[e, k, k] / 2
            else:
                share = 1 / (1 + np.exp(-latent[e, slots[k, k]]))
                factors[e, k, k] = np.sqrt(low + (high - low) * share)
                slopes[e, k, k] = (high - low) * share * (1 - share) / (2 * factors[e, k, k])
    return factors, slopes


@subroutine
def woodbury(noise: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, float]:
    """U with S^-1 = diag(1 / noise) - U' U, and log det S, for S = diag(noise) + spread' spread.

    The rows of `spread` enter one at a time, each by the Sherman-Morrison formula.
    """
    q, p = spread.shape
    correction = np.empty((q, p))
    log_det, running = 0.0, 1.0
    for i in range(p):  # one logarithm for many factors
        running *= noise[i]
        if not 1e-150 < running < 1e150:
            log_det, running = log_det + np.log(running), 1.0
    log_det += np.log(running)
    for k in range(q):
        for i in range(p):
            correction[k, i] = spread[k, i] / noise[i]
        for j in range(k):
            overlap = 0.0
            for i in range(p):
                overlap += correction[j, i] * spread[k, i]
            for i in range(p):
                correction[k, i] -= overlap * correction[j, i]
        growth = 1.0
        for i in range(p):
            growth += correction[k, i] * spread[k, i]
        log_det += np.log(growth)
        shrink = 1 / np.sqrt(growth)
        for i in range(p):
            correction[k, i] *= shrink
    return correction, log_det


@subroutine
def times_precision(matrix: np.ndarray, noise: np.ndarray, correction: np.ndarray) -> np.ndarray:
    """matrix S^-1."""
    result = np.dot(np.dot(matrix, correction.T), correction)
    for t in range(len(matrix)):
        for i in range(len(noise)):
            result[t, i] = matrix[t, i] / noise[i] - result[t, i]
    return result


@subroutine
def precision_diagonal(noise: np.ndarray, correction: np.ndarray) -> np.ndarray:
    diagonal = np.empty(len(noise))
    for i in range(len(noise)):
        diagonal[i] = 1 / noise[i]
    for k in range(len(correction)):
        for i in range(len(noise)):
            diagonal[i] -= correction[k, i] ** 2
    return diagonal


@subroutine
def weights_of(x: Fields, of_mean: bool) -> np.ndarray:
    weights = x.weights.copy()
    for edge in range(len(x.slow_weights) * of_mean):
        weights[edge] += x.slow_weights[edge]
    return weights


@lean_subroutine
def _arriving(x: Fields, c: Constants, e: int, edge: int) -> float:
    """The change of mean that an edge passes on, as far as the bend applies to it.

    Within a loop it does not: two changes could each excuse the other, and that is no density.
    """
    i = c.causes[edge]
    slow = x.slow_weights[edge] * (c.means[e, i] - c.unclear[e, i]) if len(x.slow_weights) else 0.0
    return (x.weights[edge] * c.means[e, i] + slow) * (c.loops[i] != c.loops[c.effects[edge]])


@kernel
def drift_variances(x: Fields) -> np.ndarray:
    drifts = np.empty(len(x.drift_offsets))
    for i in range(len(drifts)):
        drifts[i] = np.exp(x.mean_terms[DRIFT] + x.drift_offsets[i])
    return drifts


@kernel
def mean_variances(x: Fields, c: Constants, e: int, drifts: np.ndarray) -> np.ndarray:
    """(`DRIFT`, `BEND` or `SPREAD`, variable): what each adds to the variance of a mean."""
    parts = np.zeros((CENTRE, len(drifts)))
    bend, spread = np.exp(x.mean_terms[BEND]), np.exp(x.mean_terms[SPREAD])
    for i in range(len(drifts)):
        parts[DRIFT, i], parts[SPREAD, i] = drifts[i], spread * c.shift_scales[e, i] ** 2
    for edge in range(len(x.weights)):
        parts[BEND, c.effects[edge]] += (
            bend * (_arriving(x, c, e, edge) * c.off_line[e, c.causes[edge]]) ** 2
        )
    return parts


@subroutine
def residual_covariance(
    x: Fields,
    c: Constants,
    e: int,
    of_mean: bool,
    omega: np.ndarray,
    factor: np.ndarray,
    drifts: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """S of an environment's rows or of its mean, as noise and spread; the latents' root; and for
    a mean its `mean_variances`.

    The spread's first rows are the root times Gamma' G. Those of Theta follow, and then U' G.
    """
    p, h = x.loadings.shape
    root = np.zeros((h * (1 + of_mean), h))
    per_row = 1 / np.sqrt(c.rows[e]) if of_mean else 1.0
    for k in range(h):
        for j in range(h):
            root[j, k] = factor[k, j] * per_row
        if of_mean:
            root[h + k, k] = np.exp(x.log_batch[0] / 2)
    noise, spread = np.empty(p), np.zeros((len(root) + len(x.log_error) + len(c.pairs), p))
    for k in range(len(c.pairs)):
        for end in range(2):
            i = c.pairs[k, end]
            spread[k - len(c.pairs), i] = x.pair_loadings[k, end] * x.gains[e, i] * per_row
    for i in range(p):
        noise[i] = omega[i]
    for k in range(h):
        for j in range(len(root)):
            if root[j, k] != 0:
                for i in range(p):
                    spread[j, i] += root[j, k] * x.loadings[i, k] * x.gains[e, i]
    parts = mean_variances(x, c, e, drifts) if of_mean else root
    if of_mean:
        for i in range(p):
            noise[i] *= c.mean_scales[e, i]
            noise[i] += parts[DRIFT, i] + parts[BEND, i] + parts[SPREAD, i]
    if len(x.log_error):
        weights = weights_of(x, of_mean)
        for i in range(p):
            scale = c.mean_scales[e, i] if of_mean else 1.0
            spread[len(root) + i, i] = np.sqrt(np.exp(x.log_error[i]) * scale)
        for edge in range(len(x.weights)):
            i, j = c.causes[edge], c.effects[edge]
            slope = weights[edge] * x.gains[e, j]
            spread[len(root) + i, j] = -slope * spread[len(root) + i, i]
    return noise, spread, root, parts


@subroutine
def whitened(
    x: Fields, c: Constants, e: int, of_mean: bool, noise: np.ndarray, correction: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The rows as (variable, row), S^-1 times their residuals, and the squared distance."""
    p, count = len(noise), 1 if of_mean else c.starts[e + 1] - c.starts[e]
    rows, residuals, first = np.empty((p, count)), np.empty((p, count)), np.uint64(c.starts[e])
    own = e * p % len(x.intercepts) if of_mean else 0
    for i in range(p):
        if of_mean:
            intercept = x.intercepts[own + i] + x.mean_terms[CENTRE] * c.shift_scales[e, i]
            rows[i, 0], residuals[i, 0] = c.means[e, i], c.means[e, i] - intercept
        else:
            for t in range(count):
                rows[i, t] = residuals[i, t] = c.factor[i, first + np.uint64(t)]
    weights = weights_of(x, of_mean)
    for edge in range(len(x.weights)):
        i, j = c.causes[edge], c.effects[edge]
        slope = weights[edge] * x.gains[e, j]
        if slope != 0:
            for t in range(count):
                residuals[j, t] -= slope * rows[i, t]
        if of_mean and len(x.slow_weights):
            residuals[j, 0] += x.slow_weights[edge] * x.gains[e, j] * c.unclear[e, i]
    white, distance = np.dot(correction.T, np.dot(correction, residuals)), 0.0
    for i in range(p):
        precision = 1 / noise[i]
        for t in range(count):
            white[i, t] = residuals[i, t] * precision - white[i, t]
            distance += white[i, t] * residuals[i, t]
    return rows, white, distance


@kernel
def log_likelihood(x: Fields, c: Constants) -> tuple[float, Fields]:
    """The log likelihood without its 2 pi term, and its gradient in every field."""
    p, h = x.loadings.shape
    omega, drifts = noise_variances(x.log_noise, x.log_shift), drift_variances(x)
    factors, slopes = latent_factors(x.latent, c.slots, c.bounds)
    value, d = 0.0, zero_fields(x)
    for group in range(len(c.sizes) * (2 if len(x.intercepts) else 1)):
        e, of_mean = group % len(c.sizes), group >= len(c.sizes)
        n = 1.0 if of_mean else c.sizes[e]
        noise, spread, root, parts = residual_covariance(
            x, c, e, of_mean, omega[e], factors[e], drifts
        )
        correction, log_det = woodbury(noise, spread)
        rows, white, distance = whitened(x, c, e, of_mean, noise, correction)
        value -= (n * log_det + distance) / 2

        by_noise, weights = precision_diagonal(noise, correction), weights_of(x, of_mean)
        for i in range(p):
            pull = -n * by_noise[i]
            for t in range(white.shape[1]):
                pull += white[i, t] ** 2
            by_noise[i] = pull / 2
            pull *= (omega[e, i] - NOISE_FLOOR) / 2 * (c.mean_scales[e, i] if of_mean else 1.0)
            d.log_noise[i] += pull
            d.log_shift[e, i] += pull
        if of_mean:
            first = e * p % len(x.intercepts)
            for i in range(p):
                d.intercepts[first + i] += white[i, 0]
                d.mean_terms[CENTRE] += white[i, 0] * c.shift_scales[e, i]
                d.drift_offsets[i] += by_noise[i] * parts[DRIFT, i]
                for k in range(CENTRE):
                    d.mean_terms[k] += by_noise[i] * parts[k, i]
        bend = np.exp(x.mean_terms[BEND]) if of_mean else 0.0

        d_spread = np.dot(np.dot(spread, white), white.T)
        expected = times_precision(spread, noise, correction)
        for j in range(len(spread)):
            for i in range(p):
                d_spread[j, i] -= n * expected[j, i]

        for edge in range(len(x.weights)):
            i, j, pull = c.causes[edge], c.effects[edge], 0.0
            for t in range(white.shape[1]):
                pull += white[j, t] * rows[i, t]
            if len(x.log_error):
                pull -= d_spread[len(root) + i, j] * spread[len(root) + i, i]
            d.gains[e, j] += pull * weights[edge]
            pull *= x.gains[e, j]
            bent = 2 * by_noise[j] * bend * _arriving(x, c, e, edge) if of_mean else 0.0
            bent *= c.off_line[e, i] ** 2
            pull += bent * c.means[e, i]
            d.weights[edge] += pull
            if of_mean and len(x.slow_weights):
                withheld = white[j, 0] * c.unclear[e, i]
                d.slow_weights[edge] += pull - withheld * x.gains[e, j] - bent * c.unclear[e, i]
                d.gains[e, j] -= withheld * x.slow_weights[edge]

        for j in range(len(x.log_error)):
            for i in range(p):
                d.log_error[j] += d_spread[len(root) + j, i] * spread[len(root) + j, i] / 2
        per_row = 1 / np.sqrt(c.rows[e]) if of_mean else 1.0
        for k in range(len(c.pairs)):
            for end in range(2):
                i = c.pairs[k, end]
                pull = d_spread[k - len(c.pairs), i] * per_row
                d.pair_loadings[k, end] += pull * x.gains[e, i]
                d.gains[e, i] += pull * x.pair_loadings[k, end]
        by_effect, by_root = np.dot(root.T, d_spread[: len(root)]), d_spread[: len(root)]
        for i in range(p):
            for k in range(h):
                d.loadings[i, k] += by_effect[k, i] * x.gains[e, i]
                d.gains[e, i] += by_effect[k, i] * x.loadings[i, k]
        for j in range(len(root)):
            for i in range(p):
                by_root[j, i] *= x.gains[e, i]
        by_root = np.dot(by_root, x.loadings)
        for j in range(len(root)):
            for k in range(h):
                if root[j, k] == 0 and (j > k or c.slots[k, j] < 0):
                    continue
                d_root = by_root[j, k]
                if j >= h:
                    d.log_batch[0] += d_root * root[j, k] / 2
                else:
                    d.latent[e, c.slots[k, j]] += d_root * slopes[e, k, j] * per_row
    return value + _of_loops(x, c, d), d


@subroutine
def _of_loops(x: Fields, c: Constants, d: Fields) -> float:
    """The sum of log det A over the rows and the means. Its gradient is added to `d`."""
    m, is_slow = len(c.sizes), len(x.slow_weights) > 0 and len(x.intercepts) > 0
    is_acyclic = True
    for place in c.looped:
        is_acyclic &= place < 0
    if is_acyclic:
        return 0.0
    rows = c.sizes.copy()
    for e in range(m * (len(x.intercepts) > 0 and not is_slow)):
        rows[e] += 1
    total, slopes = log_jacobian(x.weights, x.gains, rows, c.causes, c.effects, c.looped, d.gains)
    for edge in range(len(slopes)):
        d.weights[edge] += slopes[edge]

    weights, clear = x.weights.copy(), x.weights.copy()
    for e in range(m * is_slow):  # a slow edge passes on only the clear part of a mean
        for edge in range(len(weights)):
            mean = c.means[e, c.causes[edge]]
            clear[edge] = 1 - c.unclear[e, c.causes[edge]] / mean if mean != 0 else 0.0
            weights[edge] = x.weights[edge] + x.slow_weights[edge] * clear[edge]
        term, slopes = log_jacobian(
            weights,
            x.gains[e : e + 1],
            np.ones(1),
            c.causes,
            c.effects,
            c.looped,
            d.gains[e : e + 1],
        )
        total += term
        for edge in range(len(slopes)):
            d.weights[edge] += slopes[edge]
            d.slow_weights[edge] += slopes[edge] * clear[edge]
    return total


@subroutine
def zero_fields(x: Fields) -> Fields:
    return Fields(
        np.zeros(x.weights.shape),
        np.zeros(x.loadings.shape),
        np.zeros(x.log_noise.shape),
        np.zeros(x.log_shift.shape),
        np.zeros(x.latent.shape),
        np.zeros(x.gains.shape),
        np.zeros(x.intercepts.shape),
        np.zeros(x.log_batch.shape),
        np.zeros(x.log_error.shape),
        np.zeros(x.mean_terms.shape),
        np.zeros(x.drift_offsets.shape),
        np.zeros(x.slow_weights.shape),
        np.zeros(x.pair_loadings.shape),
    )

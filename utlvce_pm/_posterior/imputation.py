"""Draw the latents and any errors of measurement, and then the variances that govern them.

Only products of columns matter, and rotating an environment's rows changes none. So its rows may be
taken as the columns of the thin factor and then zeros, whose draws sum to one Wishart matrix. The
cost is the same for any number of rows.
"""

from __future__ import annotations

import numpy as np

from utlvce_pm._kernels import lean_subroutine, subroutine
from utlvce_pm._model.likelihood import (
    Constants,
    Fields,
    drift_variances,
    noise_variances,
    residual_covariance,
    whitened,
    woodbury,
)
from utlvce_pm._posterior.gibbs import STEP_LENGTH
from utlvce_pm._posterior.likelihood import factors_of
from utlvce_pm._posterior.priors import Priors
from utlvce_pm._posterior.references import reference
from utlvce_pm._posterior.regression import Regression
from utlvce_pm._posterior.stacked import condition
from utlvce_pm._posterior.state import N_LATENTS, STEP, State, accepts, log_normal

_LEAST_PIVOT = 1e-14  # rounding can leave a variance below zero


@subroutine
def impute(
    priors: Priors,
    state: State,
    fields: Fields,
    r: Regression,
    c: Constants,
    rng: np.random.Generator,
) -> None:
    """`fields` are the state's."""
    x, h = reference(fields), state.indices[N_LATENTS]
    m, has_means, factors = len(c.sizes), len(x.intercepts) > 0, factors_of(x.latent, h, c)
    scatters, batches = np.zeros((m, h, h)), 0.0
    if len(x.log_error):
        batches = _with_errors(priors, state, x, factors, r, c, scatters, rng)
    elif h:
        batches = _without_errors(x, factors, r, c, scatters, rng)
    _update_factors(priors, state, c, scatters, has_means, rng)
    n_batches = float(m * h * has_means)
    state.log_batch[0] = _stepped(
        x.log_batch[0], batches, n_batches, priors.batch, state.tally, rng
    )


@subroutine
def _without_errors(
    x: Fields,
    factors: np.ndarray,
    r: Regression,
    c: Constants,
    scatters: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """Add to the latents' `scatters`, and return the sum of their squared batch effects."""
    (p, h), m, s, batches = x.loadings.shape, len(c.sizes), r.stack, 0.0
    condition(x, factors, c, s)
    root, work = np.empty((h, h)), np.empty((2, h))
    for group in range(len(s.sizes)):
        e, first, count = (
            group % m,
            s.starts[group],
            np.int64(s.starts[group + 1] - s.starts[group]),
        )
        for a in range(h):
            for b in range(a + 1):
                root[a, b] = s.variances[a, b, group]
        _factorise(root, _LEAST_PIVOT)
        drawn = _normal_rows(h, count, s.sizes[group], rng)
        for a in range(h - 1, -1, -1):
            for t in range(drawn.shape[1]):
                entry = s.latents[a, first + np.uint64(t)] if t < count else 0.0
                for b in range(a + 1):
                    entry += root[a, b] * drawn[b, t]
                drawn[a, t] = entry
        for a in range(h):
            for i in range(p + 1 + a + 1):
                total = drawn[a, 0] if i == p and group >= m else 0.0
                for t in range(count if i < p else 0):
                    total += drawn[a, t] * s.values[i, first + np.uint64(t)]
                for t in range(drawn.shape[1] if i > p else 0):
                    total += drawn[a, t] * drawn[i - p - 1, t]
                r.products[p + 1 + a, i, group] = r.products[i, p + 1 + a, group] = total
                if i > p and group < m:
                    scatters[e, a, i - p - 1] += total
            if group >= m:
                r.means[p + 1 + a, e] = work[0, a] = drawn[a, 0]
        if group >= m:
            _split_mean(factors[e], c.rows[e], np.exp(x.log_batch[0]), root, work, rng)
            for a in range(h):
                batches += work[1, a] ** 2
                for b in range(a + 1):
                    scatters[e, a, b] += c.rows[e] * work[0, a] * work[0, b]
    return batches


@subroutine
def _split_mean(
    factor: np.ndarray,
    rows: float,
    batch: float,
    root: np.ndarray,
    parts: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Split the latents' mean in `parts[0]` into the rows' average there and a batch effect.

    Both are drawn from their priors, and share what is missing by their variances.
    """
    h = len(factor)
    missing = np.empty(h)
    for a in range(h):
        parts[1, a] = np.sqrt(batch) * rng.standard_normal()
        missing[a] = parts[0, a] - parts[1, a]
    for b in range(h):
        source = rng.standard_normal() / np.sqrt(rows)
        for a in range(b, h):
            missing[a] -= factor[a, b] * source
            root[a, b] = batch * (a == b)
            for k in range(b + 1):
                root[a, b] += factor[a, k] * factor[b, k] / rows
    _factorise(root, _LEAST_PIVOT)
    for a in range(h):
        for b in range(a):
            missing[a] -= root[a, b] * missing[b]
        missing[a] /= root[a, a]
    for a in range(h - 1, -1, -1):
        for b in range(a + 1, h):
            missing[a] -= root[b, a] * missing[b]
        missing[a] /= root[a, a]
        parts[1, a] += batch * missing[a]
        parts[0, a] -= parts[1, a]


@lean_subroutine
def _factorise(matrix: np.ndarray, least_pivot: float) -> None:
    """Cholesky's factor, in place in the lower triangle."""
    for a in range(len(matrix)):
        for b in range(a + 1):
            entry = matrix[a, b]
            for k in range(b):
                entry -= matrix[a, k] * matrix[b, k]
            matrix[a, b] = entry / matrix[b, b] if b < a else np.sqrt(max(entry, least_pivot))


@subroutine
def _with_errors(
    priors: Priors,
    state: State,
    x: Fields,
    factors: np.ndarray,
    r: Regression,
    c: Constants,
    scatters: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """Likewise, with a step of each error's variance."""
    (p, h), m, omega = x.loadings.shape, len(c.sizes), noise_variances(x.log_noise, x.log_shift)
    errors, batches, n_rows = np.zeros(p), 0.0, 0.0
    for group in range(r.weights.shape[1]):
        e, of_mean = group % m, group >= m
        noise, spread, root, _ = residual_covariance(
            x, c, e, of_mean, omega[e], factors[e], drift_variances(x)
        )
        rows, white, _ = whitened(x, c, e, of_mean, noise, woodbury(noise, spread)[0])
        size = 1.0 if of_mean else c.sizes[e]
        sources, n_rows = _sources(noise, spread, white, size, rng), n_rows + size
        columns = np.zeros((p + 1 + h, sources.shape[1]))
        for t in range(sources.shape[1]):
            for i in range(p if t < rows.shape[1] else 0):
                columns[i, t] = rows[i, t]
            for i in range(p):
                columns[i, t] -= spread[len(root) + i, i] * sources[len(root) + i, t]
                errors[i] += np.exp(x.log_error[i]) * sources[len(root) + i, t] ** 2
            for k in range(h):
                for j in range(k + 1):
                    columns[p + 1 + k, t] += factors[e, k, j] * sources[j, t]
                for j in range(k + 1):
                    scatters[e, k, j] += columns[p + 1 + k, t] * columns[p + 1 + j, t]
        if of_mean:  # the average of the rows' latents, plus the batch effect
            for k in range(h):
                batch = root[h + k, k] * sources[h + k, 0]
                columns[p + 1 + k, 0] = columns[p + 1 + k, 0] / np.sqrt(c.rows[e]) + batch
                batches += batch**2
            columns[p, 0] = 1.0
            for a in range(len(columns)):
                r.means[a, e] = columns[a, 0]
        for a in range(len(columns)):
            for b in range(a + 1):
                total = 0.0
                for t in range(columns.shape[1]):
                    total += columns[a, t] * columns[b, t]
                r.products[a, b, group] = r.products[b, a, group] = total
    for i in range(p):
        state.log_error[i] = _stepped(
            x.log_error[i], errors[i], n_rows, priors.error, state.tally, rng
        )
    return batches


@subroutine
def _sources(
    noise: np.ndarray, spread: np.ndarray, white: np.ndarray, size: float, rng: np.random.Generator
) -> np.ndarray:
    """(source, row): the standard normals behind `spread`, given the residuals."""
    (q, p), count = spread.shape, white.shape[1]
    root = np.empty((q, q))  # of their precision
    for a in range(q):
        for b in range(a + 1):
            entry = 1.0 * (a == b)
            for i in range(p):
                entry += spread[a, i] * spread[b, i] / noise[i]
            root[a, b] = entry
    _factorise(root, 1.0)
    sources = _normal_rows(q, count, size, rng)
    for a in range(q - 1, -1, -1):
        for b in range(a + 1, q):
            for t in range(sources.shape[1]):
                sources[a, t] -= root[b, a] * sources[b, t]
        for t in range(sources.shape[1]):
            sources[a, t] /= root[a, a]
    for a in range(q):
        for i in range(p):
            for t in range(count):
                sources[a, t] += spread[a, i] * white[i, t]
    return sources


@subroutine
def _normal_rows(q: int, count: int, size: float, rng: np.random.Generator) -> np.ndarray:
    """(q, row): `count` rows of standard normals, and a few that stand for the rest of `size`."""
    # Rows that are weighted down can count for fewer than the factor has columns, or for a
    # fraction. No draw is exact then, and these give the products the right expectation.
    spare, shrink = size - count, np.sqrt(min(size / count, 1.0))
    sources = np.zeros((q, count + max(min(q, int(np.ceil(spare - 1e-6))), 0)))
    for t in range(sources.shape[1]):
        first, scale = 0, shrink
        if t >= count:  # Bartlett's decomposition
            freedom = spare - (t - count)
            sources[t - count, t] = np.sqrt(2 * rng.standard_gamma(freedom / 2))
            first, scale = t - count + 1, np.sqrt(min(freedom, 1.0))
        for a in range(first, q):
            sources[a, t] = scale * rng.standard_normal()
    return sources


@subroutine
def _update_factors(
    priors: Priors,
    state: State,
    c: Constants,
    scatters: np.ndarray,
    has_means: bool,
    rng: np.random.Generator,
) -> None:
    """A random walk on each parameter of Psi_e. `scatters` holds lower triangles."""
    m, h, _ = scatters.shape
    current, inverse = np.empty(m), np.empty((h, h))
    for slot in range(-1, c.slots[h - 1, h - 1] + 1 if h else -1):  # -1 measures where it is
        trial = state.latent.copy()
        for e in range(m if slot >= 0 else 0):
            precision = c.sizes[e] / 2 + priors.factors[slot] ** -2
            trial[e, slot] += STEP_LENGTH * rng.standard_normal() / np.sqrt(precision)
        factors = factors_of(trial, h, c)
        for e in range(m):
            value = _log_density(factors[e], scatters[e], c.sizes[e] + has_means, inverse)
            if slot < 0:
                current[e] = value
                continue
            prior = (state.latent[e, slot] ** 2 - trial[e, slot] ** 2) / priors.factors[slot] ** 2
            if accepts(value - current[e] + prior / 2, STEP, state.tally, rng):
                state.latent[e, slot], current[e] = trial[e, slot], value


@lean_subroutine
def _log_density(factor: np.ndarray, scatter: np.ndarray, n: float, inverse: np.ndarray) -> float:
    """Of `n` normal rows with this scatter, whose covariance has this Cholesky factor."""
    determinant, distance = 1.0, 0.0
    for a in range(len(factor)):
        determinant *= factor[a, a]
        for b in range(a + 1):
            entry = 1.0 * (a == b)
            for k in range(b, a):
                entry -= factor[a, k] * inverse[k, b]
            inverse[a, b] = entry / factor[a, a]
            for k in range(b + 1):
                distance += (2 - (k == b)) * inverse[a, b] * inverse[a, k] * scatter[b, k]
    return -n * np.log(determinant) - distance / 2


@lean_subroutine
def _stepped(
    log_variance: float,
    total: float,
    n: float,
    prior: tuple[float, float],
    tally: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """A step of a random walk, given the `total` of `n` squares."""
    trial = log_variance + STEP_LENGTH * rng.standard_normal() / np.sqrt(n / 2 + prior[1] ** -2)
    log_ratio = log_normal(trial, prior[0], prior[1]) - log_normal(log_variance, prior[0], prior[1])
    log_ratio -= (n * (trial - log_variance) + total * (np.exp(-trial) - np.exp(-log_variance))) / 2
    return trial if accepts(log_ratio, STEP, tally, rng) else log_variance

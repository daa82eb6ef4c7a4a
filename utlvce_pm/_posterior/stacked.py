"""The likelihood of a chain without measurement noise, on all environments' rows at once.

The model's own goes one environment at a time, and on a few variables spends most of that time
making small arrays. A group is an environment's rows, or after those its mean.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from utlvce_pm._kernels import lean_subroutine
from utlvce_pm._model.likelihood import CENTRE, DRIFT, NOISE_FLOOR, SPREAD, Constants, Fields
from utlvce_pm._model.moments import Moments

_FACTORS = 8  # variables that share one logarithm


class Stack(NamedTuple):
    """From `gains` on they are scratch, as `condition` leaves them."""

    values: np.ndarray  # (variable, row)
    groups: np.ndarray  # (row,)
    starts: np.ndarray  # each group's first row, and the end
    sizes: np.ndarray  # (group,), how many rows it stands for
    gains: np.ndarray  # (variable, row)
    white: np.ndarray  # (variable, row): the residuals over their noise variances
    precisions: np.ndarray  # (variable, group), of the noise
    passed: np.ndarray  # (variable, group): that times the squared gain
    scores: np.ndarray  # (latent, row): see `_project`
    latents: np.ndarray  # (latent, row), their expectations
    variances: np.ndarray  # (latent, latent, group): what the rows leave of the latents' covariance
    along: np.ndarray  # (latent, group): see `_spread_along`
    by_group: np.ndarray  # (2, group)
    by_row: np.ndarray
    squares: np.ndarray  # (2, latent, latent, group)


def stack_of(moments: Moments, most: int) -> Stack:
    """With room for `most` latents."""
    parts, sizes = list(moments.roots()), list(moments.sizes)
    if moments.models_means:
        parts, sizes = [*parts, *moments.means[:, None]], sizes + [1.0] * len(sizes)
    counts, values = [len(part) for part in parts], np.array(np.vstack(parts).T, order="C")
    (p, n), t = values.shape, len(parts)
    shapes = (p, n), (p, n), (p, t), (p, t), (most, n), (most, n), (most, most, t), (most, t)
    return Stack(
        values,
        np.repeat(np.arange(t, dtype=np.uint64), counts),
        np.cumsum([0, *counts], dtype=np.uint64),
        np.array(sizes, float),
        *map(np.zeros, (*shapes, (2, t), n, (2, most, most, t))),
    )


@lean_subroutine
def condition(x: Fields, factors: np.ndarray, c: Constants, s: Stack) -> float:
    """Find the latents' distribution given each row, and return the log likelihood."""
    (p, h), m, n_groups = x.loadings.shape, len(c.sizes), len(s.sizes)
    variances, along, work, total = s.variances, s.along, s.by_group, _whiten(x, c, s)
    batch = np.exp(x.log_batch[0]) if n_groups > m else 0.0
    for a in range(h):
        for b in range(h):
            for e in range(m):
                entry = 0.0
                for k in range(min(a, b) + 1):
                    entry += factors[e, a, k] * factors[e, b, k]
                variances[a, b, e] = entry
                if n_groups > m:
                    variances[a, b, m + e] = entry / c.rows[e] + batch * (a == b)
    for first in range(0, p, _FACTORS):
        for t in range(n_groups):
            work[1, t] = 1.0
        for j in range(first, min(first + _FACTORS, p)):  # by Sherman and Morrison's formula
            _spread_along(x, s, j)
            for t in range(n_groups):
                shrink = 1 / (1 + s.passed[j, t] * work[0, t])
                work[0, t] = s.passed[j, t] * shrink
                work[1, t] *= s.precisions[j, t] * shrink
            for a in range(h):
                for b in range(h):
                    for t in range(n_groups):
                        variances[a, b, t] -= work[0, t] * along[a, t] * along[b, t]
        for t in range(n_groups):
            total -= s.sizes[t] * np.log(work[1, t])
    _project(x, s)
    groups, scores, latents = s.groups, s.scores, s.latents
    for a in range(h):
        for n in range(len(groups)):
            entry = 0.0
            for b in range(h):
                entry += variances[a, b, groups[n]] * scores[b, n]
            latents[a, n] = entry
            total -= entry * scores[a, n]
    return -total / 2


@lean_subroutine
def add_gradient(
    x: Fields, factors: np.ndarray, slopes: np.ndarray, c: Constants, s: Stack, d: Fields
) -> None:
    """After `condition`, in the fields that `glide` moves. `slopes` are from `latent_factors`."""
    (p, h), m, n_groups = x.loadings.shape, len(c.sizes), len(s.sizes)
    white, gains, latents, groups, row = s.white, s.gains, s.latents, s.groups, s.by_row
    n_rows, work = len(groups), s.by_group
    for j in range(p):
        for n in range(n_rows):
            row[n] = 0.0
        for k in range(h):
            loading = x.loadings[j, k]
            for n in range(n_rows):
                row[n] += loading * latents[k, n]
        for n in range(n_rows):
            white[j, n] -= row[n] * gains[j, n] * s.precisions[j, groups[n]]
        _spread_along(x, s, j)
        for k in range(h):
            pull = 0.0
            for n in range(n_rows):
                pull += white[j, n] * gains[j, n] * latents[k, n]
            for t in range(n_groups):
                pull -= s.sizes[t] * s.passed[j, t] * s.along[k, t]
            d.loadings[j, k] += pull
        for t in range(n_groups):
            work[1, t] = s.sizes[t] * s.precisions[j, t] * (s.passed[j, t] * work[0, t] - 1)
        for n in range(n_rows):
            work[1, groups[n]] += white[j, n] ** 2
        for e in range(m):
            pull = work[1, e]
            if n_groups > m:
                pull += work[1, m + e] * c.mean_scales[e, j]
                d.intercepts[j] += white[j, n_rows - m + e]
            pull *= (1 / s.precisions[j, e] - NOISE_FLOOR) / 2
            d.log_noise[j] += pull
            d.log_shift[e, j] += pull
    for edge in range(len(x.weights)):
        i, j, pull = c.causes[edge], c.effects[edge], 0.0
        for n in range(n_rows):
            pull += white[j, n] * gains[j, n] * s.values[i, n]
        d.weights[edge] += pull

    _by_covariance(x, s)
    for e in range(m):
        for a in range(h):
            for b in range(h):
                pull = s.squares[0, a, b, e]
                pull += s.squares[0, a, b, m + e] / c.rows[e] if n_groups > m else 0.0
                for k in range(min(a, b) + 1):
                    if c.slots[a, k] >= 0:
                        d.latent[e, c.slots[a, k]] += pull * factors[e, b, k] * slopes[e, a, k]


@lean_subroutine
def _whiten(x: Fields, c: Constants, s: Stack) -> float:
    """Fill `gains` to `passed`. Returns the squared distance as if there were no latents."""
    (m, p), has_means, total = x.gains.shape, len(x.intercepts) > 0, 0.0
    white, gains, values, groups, precisions = s.white, s.gains, s.values, s.groups, s.precisions
    n_rows, spread, row = len(groups), np.exp(x.mean_terms[SPREAD]), s.by_row
    for j in range(p):
        for n in range(n_rows):
            white[j, n] = 0.0
    for edge in range(len(x.weights)):
        i, j, weight = c.causes[edge], c.effects[edge], x.weights[edge]
        for n in range(n_rows):
            white[j, n] += weight * values[i, n]
    for j in range(p):
        usual, has_gains = np.exp(x.log_noise[j]), False
        drift = np.exp(x.mean_terms[DRIFT] + x.drift_offsets[j]) if has_means else 0.0
        for n in range(n_rows):
            row[n], gains[j, n] = values[j, n], 1.0
        for e in range(m):
            shift, gain = x.log_shift[e, j], x.gains[e, j]
            noise = NOISE_FLOOR + (usual * np.exp(shift) if shift else usual)
            precisions[j, e], s.passed[j, e] = 1 / noise, gain**2 / noise
            has_gains |= gain != 1
            if has_means:
                noise = noise * c.mean_scales[e, j] + drift + spread * c.shift_scales[e, j] ** 2
                precisions[j, m + e], s.passed[j, m + e] = 1 / noise, gain**2 / noise
                row[n_rows - m + e] -= x.intercepts[j] + x.mean_terms[CENTRE] * c.shift_scales[e, j]
        for n in range(n_rows * has_gains):
            gains[j, n] = x.gains[np.int64(groups[n]) % m, j]
        for n in range(n_rows):
            row[n] -= gains[j, n] * white[j, n]
        for n in range(n_rows):
            white[j, n] = row[n] * precisions[j, groups[n]]
        for n in range(n_rows):
            total += white[j, n] * row[n]
    return total


@lean_subroutine
def _project(x: Fields, s: Stack) -> None:
    """Sum `white` over the variables into `scores`, weighted by each latent's effects."""
    scores, white, gains = s.scores, s.white, s.gains
    for k in range(x.loadings.shape[1]):
        for n in range(scores.shape[1]):
            scores[k, n] = 0.0
        for j in range(len(white)):
            loading = x.loadings[j, k]
            for n in range(scores.shape[1]):
                scores[k, n] += loading * gains[j, n] * white[j, n]


@lean_subroutine
def _spread_along(x: Fields, s: Stack, j: int) -> None:
    """`variances` times the loadings of `j` into `along`, and again into `by_group[0]`."""
    along, variances, work, h = s.along, s.variances, s.by_group, x.loadings.shape[1]
    for t in range(len(s.sizes)):
        work[0, t] = 0.0
    for a in range(h):
        for b in range(h):
            loading = x.loadings[j, b]
            for t in range(len(s.sizes)):
                along[a, t] = (along[a, t] if b else 0.0) + loading * variances[a, b, t]
        loading = x.loadings[j, a]
        for t in range(len(s.sizes)):
            work[0, t] += loading * along[a, t]


@lean_subroutine
def _by_covariance(x: Fields, s: Stack) -> None:
    """Twice the gradient in each group's covariance of the latents, into `squares[0]`."""
    (p, h), n_groups, squares, along = x.loadings.shape, len(s.sizes), s.squares, s.along
    _project(x, s)
    for a in range(h):
        for b in range(h):  # what a row tells about the latents
            for t in range(n_groups):
                squares[1, a, b, t] = 0.0
            for j in range(p):
                both = x.loadings[j, a] * x.loadings[j, b]
                for t in range(n_groups):
                    squares[1, a, b, t] += both * s.passed[j, t]
    for b in range(h):
        for a in range(h):
            for t in range(n_groups):
                along[a, t], squares[0, a, b, t] = 1.0 * (a == b), 0.0
            for k in range(h):
                for t in range(n_groups):
                    along[a, t] -= s.variances[a, k, t] * squares[1, k, b, t]
        for a in range(h):
            for k in range(h):
                for t in range(n_groups):
                    squares[0, a, b, t] -= s.sizes[t] * squares[1, a, k, t] * along[k, t]
            for n in range(len(s.groups)):
                squares[0, a, b, s.groups[n]] += s.scores[a, n] * s.scores[b, n]

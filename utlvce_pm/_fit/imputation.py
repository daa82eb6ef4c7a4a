"""Treat the latents as if observed, so that each variable is a regression of its own."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from utlvce_pm._fit.residuals import Residuals
from utlvce_pm._kernels import lean_subroutine
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.parameters import Parameters

_POOL_NUMBERS = 60_000_000


class Products(NamedTuple):
    """Expected products of two columns: the variables, then the latents, then the intercept.

    A product has an entry for each environment's scatter, and then one for each mean if the means
    are modelled. Few pairs are ever needed, so each is computed on first use and kept in `pool`.
    """

    variables: np.ndarray  # (variable, column of the factor)
    latents: np.ndarray  # (latent, column of the factor)
    starts: np.ndarray
    means: np.ndarray  # (column, environment), or (column, 0)
    uncertainty: np.ndarray  # (latent, latent, entry): what the latents' uncertainty adds
    errors: np.ndarray  # (column,): measurement noise, which is taken off
    sizes: np.ndarray  # (environment,)
    row_weight: float  # of the scatters against the means; it is in `sizes` already
    anchor: float  # the rows that this weight takes away still say how large the noise is
    slots: np.ndarray  # (column, column): a row of `pool`, or -1
    pool: np.ndarray
    used: np.ndarray  # (1,)


def impute(layout: Layout, parameters: Parameters, row_weight: float = 1.0) -> Products:
    moments, x = layout.moments, layout.fields(layout.pack(parameters))
    (p, h), m = x.loadings.shape, moments.n_environments
    latents, uncertainty = np.empty((0, moments.starts[-1])), np.empty((0, 0, m))
    if h:
        rows = Residuals.of_rows(layout, x)
        latents, uncertainty = rows.latents, rows.latent_variances * (moments.sizes * row_weight)
    means = np.empty((p + h, 0))
    if moments.models_means:
        of_means = Residuals.of_means(layout, x)
        clear = moments.means - moments.unclear * layout.structure.slow
        means = np.vstack([clear.T, of_means.latents, np.ones(m)])
        uncertainty = np.concatenate([uncertainty, of_means.latent_variances], axis=2)
    q, width = len(means), uncertainty.shape[2]
    errors = np.zeros(q)
    errors[: len(x.log_error)] = np.exp(x.log_error)
    return Products(
        moments.factor,
        latents,
        moments.starts,
        np.ascontiguousarray(means),
        uncertainty,
        errors,
        moments.sizes * row_weight,
        float(row_weight),
        moments.total * (1 - row_weight) * (not layout.structure.noisy),
        np.full((q, q), -1, np.int32),
        np.empty((min(q * (q + 1) // 2, _POOL_NUMBERS // width), width)),
        np.zeros(1, np.int64),
    )


def pooled_covariance(products: Products, pooled: np.ndarray) -> np.ndarray:
    """Of the variables and latents together, given the variables' own `pooled` covariance."""
    total, m = products.sizes.sum() / products.row_weight, len(products.sizes)
    across = products.latents @ products.variables.T / total
    uncertainty = products.uncertainty[:, :, :m].sum(axis=2) / products.row_weight
    among = (products.latents @ products.latents.T + uncertainty) / total
    return np.block([[pooled, across.T], [across, among]])


@lean_subroutine
def make_room(products: Products, pairs: int) -> None:
    """Empty the pool unless it has room for this many more products."""
    q = len(products.slots)
    if len(products.pool) < min(products.used[0] + pairs, q * (q + 1) // 2):
        products.used[0] = 0
        for a in range(q):
            for b in range(q):
                products.slots[a, b] = -1


@lean_subroutine
def new_slot(products: Products, a: int, b: int) -> int:
    """Compute a product that `slots` lacks, and return its row of the pool."""
    p, h, m = len(products.variables), len(products.latents), len(products.sizes)
    slot = products.slots[a, b] = products.slots[b, a] = products.used[0]
    products.used[0] += 1
    entries = products.pool[slot]
    for e in range(m):
        entries[e] = 0.0
    if max(a, b) < p + h:
        left = products.variables[a] if a < p else products.latents[a - p]
        right = products.variables[b] if b < p else products.latents[b - p]
        for e in range(m):
            total = 0.0
            for t in range(np.uint64(products.starts[e]), np.uint64(products.starts[e + 1])):
                total += left[t] * right[t]
            error = products.errors[a] * products.sizes[e] if a == b else 0.0
            entries[e] = total * products.row_weight - error
    for e in range(products.means.shape[1]):
        entries[m + e] = products.means[a, e] * products.means[b, e]
    if p <= min(a, b) and max(a, b) < p + h:
        for e in range(len(entries)):
            entries[e] += products.uncertainty[a - p, b - p, e]
    return slot

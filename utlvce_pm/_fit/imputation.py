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

    A product has an entry for each environment's scatter, and then their sum. Few pairs are ever
    needed, so each is computed on first use and kept in `pool`.
    """

    variables: np.ndarray  # (variable, column of the factor)
    latents: np.ndarray  # (latent, column of the factor)
    starts: np.ndarray
    scatter: np.ndarray  # (variable, variable), over all environments and for each row
    rows: float  # behind `scatter`
    means: np.ndarray  # (column, environment), or (column, 0)
    uncertainty: np.ndarray  # (latent, latent, environment): what it adds to the latents' scatter
    mean_uncertainty: np.ndarray  # likewise to the products of their means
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
    means, mean_uncertainty = np.empty((p + h, 0)), np.empty((h, h, 0))
    if moments.models_means:
        of_means = Residuals.of_means(layout, x)
        clear = moments.means - moments.unclear * layout.structure.slow
        means = np.vstack([clear.T, of_means.latents, np.ones(m)])
        mean_uncertainty = of_means.latent_variances
    q, width = len(means), m + 1
    errors = np.zeros(q)
    errors[: len(x.log_error)] = np.exp(x.log_error)
    return Products(
        moments.factor,
        latents,
        moments.starts,
        moments.pooled,
        moments.total,
        np.ascontiguousarray(means),
        uncertainty,
        mean_uncertainty,
        errors,
        moments.sizes * row_weight,
        float(row_weight),
        moments.total * (1 - row_weight) * (not layout.structure.noisy),
        np.full((q, q), -1, np.int32),
        np.empty((min(q * (q + 1) // 2, _POOL_NUMBERS // width), width)),
        np.zeros(1, np.int64),
    )


def pooled_covariance(products: Products) -> np.ndarray:
    """Of the variables and latents together."""
    across = products.latents @ products.variables.T / products.rows
    uncertainty = products.uncertainty.sum(axis=2) / products.row_weight
    among = (products.latents @ products.latents.T + uncertainty) / products.rows
    return np.block([[products.scatter, across.T], [across, among]])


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
    pool = products.pool
    pool[slot, m] = 0.0
    for e in range(m):
        entry = product_in(products, e, a, b) if max(a, b) < p + h else 0.0
        if p <= min(a, b) and max(a, b) < p + h:
            entry += products.uncertainty[a - p, b - p, e]
        elif a == b:
            entry -= products.errors[a] * products.sizes[e]
        pool[slot, e] = entry
        pool[slot, m] += entry
    return slot


@lean_subroutine
def product_in(products: Products, e: int, a: int, b: int) -> float:
    """Of the rows of two variables or latents in one environment."""
    p, total = len(products.variables), 0.0
    left = products.variables[a] if a < p else products.latents[a - p]
    right = products.variables[b] if b < p else products.latents[b - p]
    for t in range(np.uint64(products.starts[e]), np.uint64(products.starts[e + 1])):
        total += left[t] * right[t]
    return total * products.row_weight

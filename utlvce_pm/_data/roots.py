"""Thin factors of covariances: `root.T @ root`, with no more rows than the data need."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import islice

import numpy as np
from scipy.linalg import lapack

_AT_ONCE = 32  # one large product is much quicker than many small ones


@np.errstate(all="ignore")
def root_of(covariance: np.ndarray, most_rows: int | None = None) -> np.ndarray:
    """A pivoted Cholesky factor, taken on the correlation so that units cost no digits."""
    spread = np.sqrt(covariance.diagonal())
    if not np.isfinite(covariance).all():  # refused later, by the variance that overflowed
        return np.diag(spread)
    if not spread.any():
        return np.zeros((0, len(spread)))
    unit = np.where(spread > 0, spread, 1.0)
    factor, pivots, rank, _ = lapack.dpstrf(covariance / unit / unit[:, None])
    if most_rows is not None and rank > most_rows and abs(factor[most_rows, most_rows]) < 1e-6:
        rank = most_rows  # the rest is rounding
    root = np.empty((rank, len(spread)))
    root[:, pivots - 1] = np.triu(factor[:rank])
    return root * spread


@np.errstate(all="ignore")
def thinned(root: np.ndarray) -> np.ndarray:
    """The same product from at most p rows."""
    return root if len(root) <= root.shape[1] else root_of(root.T @ root)


@np.errstate(all="ignore")
def root_of_rows(centred: np.ndarray) -> np.ndarray:
    """A factor of the scatter of rows that sum to zero."""
    if len(centred) > centred.shape[1]:
        return thinned(centred)
    # The Householder reflection that turns the constant vector into the first axis empties a row.
    return np.ascontiguousarray(centred[1:] - centred[0] / (np.sqrt(len(centred)) + 1))


def pooled_covariance(sizes: np.ndarray, roots: Iterable[np.ndarray]) -> np.ndarray:
    """The mean of the covariances, weighted by rows."""
    total: np.ndarray | float = 0.0
    weighted = (root * share**0.5 for share, root in zip(sizes / sizes.sum(), roots, strict=True))
    while some := list(islice(weighted, _AT_ONCE)):
        stacked = np.concatenate(some)
        total += stacked.T @ stacked
    return np.asarray(total)

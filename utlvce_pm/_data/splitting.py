"""Split one environment at random, from its rows or from its statistics alone."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np

from utlvce_pm._data.roots import root_of_rows, thinned
from utlvce_pm._errors import InputError

Moments = tuple[np.ndarray, np.ndarray]  # a mean, and a root of the covariance divided by n


def checked_fractions(fractions: Iterable[float]) -> np.ndarray:
    try:
        shares = np.array(list(fractions), dtype=float)
    except (TypeError, ValueError):
        shares = np.empty(0)
    if shares.ndim != 1 or not (shares > 0).all() or abs(shares.sum() - 1) > 1e-6:
        raise InputError(
            f"fractions must be positive numbers that add up to 1, such as (0.7, 0.3); got "
            f"{fractions!r}."
        )
    return shares / shares.sum()


def part_sizes(size: int, shares: np.ndarray, name: Hashable) -> np.ndarray:
    """Whole numbers near `size * shares` that add up to `size`, two or more if possible."""
    if size < len(shares):
        raise InputError(
            f"Environment {name!r} has {size} row(s), too few to split into {len(shares)} parts. "
            "Leave that environment out, or hold out whole environments instead."
        )
    ideal, fewest = size * shares, min(size // len(shares), 2)
    sizes = np.maximum(ideal.astype(np.int64), fewest)
    while sizes.sum() < size:
        sizes[np.argmax(ideal - sizes)] += 1
    while sizes.sum() > size:
        sizes[np.argmax(np.where(sizes > fewest, sizes - ideal, -np.inf))] -= 1
    return sizes


def split_rows(
    rows: np.ndarray, sizes: np.ndarray, rng: np.random.Generator, in_runs: bool = False
) -> list[np.ndarray]:
    """With `in_runs`, each part is a stretch of time, so that neighbours stay together."""
    n = len(rows)
    order = np.roll(np.arange(n), rng.integers(n)) if in_runs else rng.permutation(n)
    groups = np.split(order, np.cumsum(sizes)[:-1])
    return [rows[np.sort(group)] for group in groups]


def moments(rows: np.ndarray) -> Moments:
    mean = rows.mean(axis=0)
    centred = rows - mean
    leftover = centred.mean(axis=0)
    centred -= leftover
    return mean + leftover, root_of_rows(centred) / np.sqrt(len(rows))


def split_moments(
    mean: np.ndarray, whole: np.ndarray, sizes: np.ndarray, rng: np.random.Generator
) -> list[Moments]:
    """Draw the parts' moments as a split of Gaussian rows would give them, given the whole's.

    Given their mean and scatter, Gaussian rows are any other Gaussian rows, whitened and then
    recoloured to that scatter. So draw the moments of standard normal parts and map them.
    """
    n = int(sizes.sum())
    rank = min(len(whole), n - 1)
    colour = np.sqrt(n) * whole[:rank].T

    roots = [_wishart_root(int(size) - 1, rank, rng) for size in sizes]
    centres = rng.standard_normal((len(sizes), rank)) / np.sqrt(sizes)[:, None]
    centres -= sizes @ centres / n
    total = sum(root @ root.T for root in roots) + (centres.T * sizes) @ centres
    mapping = np.linalg.solve(np.linalg.cholesky(total).T, colour.T).T

    parts = []
    for size, root, centre in zip(sizes, roots, centres, strict=True):
        mapped = mapping @ root
        parts.append((mean + mapping @ centre, thinned(mapped.T) / np.sqrt(size)))
    return parts


def _wishart_root(freedom: int, p: int, rng: np.random.Generator) -> np.ndarray:
    if freedom < p:
        return rng.standard_normal((p, freedom))
    bartlett = np.tril(rng.standard_normal((p, p)), -1)
    return bartlett + np.diag(np.sqrt(rng.chisquare(freedom - np.arange(p))))

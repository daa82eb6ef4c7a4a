"""Put each variable on the scale on which it is Gaussian within every condition.

Only the order of its values is used. With a mean and a spread for each condition, the pooled
values are a mixture of normals, whose quantiles they are given: an ordered probit, fitted by EM.
Plain normal scores of the pooled ranks would bend wherever a condition moves the variable.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

_BINS, _KNOTS, _GRID = 40, 200, 200
_MOST_ROUNDS, _SETTLED = 200, 1e-3
_SHIFT_SD, _USUAL_ROWS = 3.0, 4.0  # priors: on a condition's mean, and rows of the usual spread
_TIED = 0.02  # a value with less of the rows spans too little of the scale to matter
FAR = 40.0

Scale = Sequence[Sequence[float]]  # some values, their scores, and the ends of their intervals


def learn(column: np.ndarray, groups: np.ndarray) -> Scale:
    known = ~np.isnan(column)
    values, codes, counts = np.unique(column[known], return_inverse=True, return_counts=True)
    if len(values) < 2:
        return [values.tolist(), *[[0.0] * len(values)] * 3]
    groups = np.unique(groups[known], return_inverse=True)[1]
    above = np.cumsum(counts) / counts.sum()
    below = above - counts / counts.sum()
    middle = (below + above) / 2
    bins = np.unique((middle * _BINS).astype(int), return_inverse=True)[1]
    table = np.zeros((groups.max() + 1, bins.max() + 1))
    np.add.at(table, (groups, bins[codes]), 1)
    mixture = table.sum(axis=1) / table.sum(), *_probit(table)

    scores = _quantiles(middle, *mixture)
    tied = (counts > 1) & (above - below > _TIED)
    even = np.searchsorted(scores, np.linspace(scores[0], scores[-1], _KNOTS))
    beside = np.flatnonzero(np.convolve(tied, np.ones(3))[1:-1])
    knots = np.union1d(np.minimum(even, len(values) - 1), beside)
    lower = np.where(tied, np.where(below > 1e-12, _quantiles(below, *mixture), -FAR), scores)
    upper = np.where(tied, np.where(above < 1, _quantiles(above, *mixture), FAR), scores)
    return [part[knots].tolist() for part in (values, scores, lower, upper)]


def scored(column: np.ndarray, scale: Scale) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cell's score, and the interval in which a tied one lies. Straight beyond the ends."""
    values, scores, lower, upper = map(np.array, scale)
    if len(values) < 2:
        return 0 * column, 0 * column, 0 * column
    made = np.interp(column, values, scores)
    for end, inward in ((0, 1.0), (-1, -1.0)):
        # The last two values alone would give a wild slope.
        inner = np.clip(scores[end] + inward, scores[0], scores[-1])
        slope = (scores[end] - inner) / (values[end] - np.interp(inner, scores, values))
        beyond = inward * (values[end] - column) > 0
        made[beyond] += slope * (column[beyond] - values[end])
    place = np.minimum(np.searchsorted(values, column), len(values) - 1)
    is_knot = values[place] == column
    return made, np.where(is_knot, lower[place], made), np.where(is_knot, upper[place], made)


def truncated(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the mean square of a standard normal within each interval."""
    mass = np.where(lower > 0, ndtr(-lower) - ndtr(-upper), ndtr(upper) - ndtr(lower))
    at_lower, at_upper = (np.exp(-(end**2) / 2) / np.sqrt(2 * np.pi) for end in (lower, upper))
    nearest, usable = np.clip(0, lower, upper), mass > 1e-200
    mass = np.where(usable, mass, 1.0)
    return (
        np.where(usable, (at_lower - at_upper) / mass, nearest),
        np.where(usable, 1 + (lower * at_lower - upper * at_upper) / mass, nearest**2),
    )


def _probit(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each condition's mean and spread, from its counts in ordered bins."""
    # Two levels cannot tell a spread from a mean, so spreads leave 1 only if the means fall short.
    means, spreads = _settled(table, np.zeros(len(table)), np.inf)
    return _settled(table, means, _USUAL_ROWS) if table.shape[1] > 2 else (means, spreads)


def _settled(table: np.ndarray, means: np.ndarray, usual: float) -> tuple[np.ndarray, np.ndarray]:
    """EM, with `usual` imaginary rows of the common spread in each condition."""
    sizes = table.sum(axis=1)
    shares, below = sizes / sizes.sum(), np.cumsum(table.sum(axis=0))[:-1] / sizes.sum()
    spreads, own = np.ones(len(table)), sizes / (sizes + usual)
    for _ in range(_MOST_ROUNDS):
        cuts = np.concatenate([[-FAR], _quantiles(below, shares, means, spreads), [FAR]])
        z = (cuts - means[:, None]) / spreads[:, None]
        first, second = (np.vecdot(table, m) / sizes for m in truncated(z[:, :-1], z[:, 1:]))
        moved = (means + spreads * first) * sizes / (sizes + _SHIFT_SD**-2)
        squares = spreads**2 * np.maximum(second - first**2, 0)
        common = (sizes @ squares + len(table)) / sizes.sum()  # each mean uses up a row
        variances = own * squares + (1 - own) * common
        before, unit = np.append(means, spreads), np.sqrt(shares @ variances)
        means, spreads = (moved - shares @ moved) / unit, np.sqrt(variances) / unit
        if np.abs(np.append(means, spreads) - before).max() < _SETTLED:
            break
    return means, spreads


def _quantiles(
    levels: np.ndarray, shares: np.ndarray, means: np.ndarray, spreads: np.ndarray
) -> np.ndarray:
    """Of a mixture of normals. Its normal scores are nearly straight, so a coarse grid serves."""
    grid = np.linspace((means - 6 * spreads).min(), (means + 6 * spreads).max(), _GRID)
    below = shares @ ndtr((grid - means[:, None]) / spreads[:, None])
    return np.asarray(np.interp(ndtri(levels), ndtri(below.clip(1e-15, 1 - 1e-15)), grid))

"""Find rows that are failed measurements, and not the tail or the disturbance of a condition.

Each cell is measured from its own environment's median, in that environment's spread or the usual
one, whichever is wider. So shifts, cuts and added variance make no outliers. The limit is where a
Student t with the tails of the other cells would hardly ever reach.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

_CHANCE = 1e-3  # of losing any row of clean data
_FALSE_SHARE = 0.1  # of the rows set aside, once the data have shown that they hold failures
_WILD_CELL, _WILD_ROW = 8.0, 4.0  # the least limits, in standard deviations
_RELAXED = 0.7  # of those limits, likewise
_BULK, _TAIL = 0.8, 0.99  # whatever a fifth of an environment's rows share is no failure
_FEWEST_ROWS = 5
_SAMPLE_ROWS, _SAMPLE_CELLS = 20_000, 1_000_000  # for an environment's spread; for the tails
_FREEDOMS = np.geomspace(200, 1, 60)


@np.errstate(all="ignore")
def find_outliers(blocks: Sequence[np.ndarray]) -> list[np.ndarray]:
    """A mask of the gross outliers among each environment's rows. NaN is a missing cell."""
    total, p = sum(map(len, blocks)), blocks[0].shape[1]
    some = [rows[:: 1 + len(rows) // _SAMPLE_ROWS] for rows in blocks]
    centres = [_median(rows) for rows in some]
    own = np.array([_spread(rows, centre) for rows, centre in zip(some, centres, strict=True)])
    spreads = np.fmax(own, -_median(-own))  # rounding up
    dropouts = _has_dropouts(blocks)

    suspects, scores, slacks, sample = [], [], [], []
    stride = 1 + total * p // _SAMPLE_CELLS
    for rows, centre, spread in zip(blocks, centres, spreads, strict=True):
        z = np.abs(rows - centre) / spread
        if dropouts.any():
            z[(rows == 0) & dropouts & rows.any(axis=1, keepdims=True)] = 0
        slack = 1 + 6 / len(rows) if len(rows) >= _FEWEST_ROWS else np.inf  # of the spread
        suspects.append(_beyond(z, _RELAXED * _WILD_CELL * slack, _RELAXED * _WILD_ROW * slack))
        scores.append(z[suspects[-1]])
        slacks.append(np.full(len(scores[-1]), slack))
        sample.append(z[::stride].copy() if len(rows) >= _FEWEST_ROWS else z[:0])
    if not any(mask.any() for mask in suspects):
        return suspects

    z, least = np.concatenate(scores), np.concatenate(slacks)
    limits = _limits(np.concatenate(sample), total)

    def wild(chance: float, least: np.ndarray) -> np.ndarray:
        cell, row = limits(chance)
        return _beyond(
            z, np.fmax(cell, _WILD_CELL * least[:, None]), np.fmax(row, _WILD_ROW * least)
        )

    # Where several rows have failed, milder failures lie among the rest (Benjamini and Hochberg).
    found, count = wild(_CHANCE, least), 2
    while found.sum() > count:
        count = int(found.sum())
        found |= wild(_FALSE_SHARE * count, _RELAXED * least)
    for mask, verdicts in zip(
        suspects, np.split(found, np.cumsum([len(s) for s in scores])), strict=False
    ):
        mask[mask] = verdicts & (verdicts.sum() <= len(mask) / 2)
    return suspects


def _beyond(z: np.ndarray, cell: np.ndarray | float, row: np.ndarray | float) -> np.ndarray:
    # One long-tailed column must not carry a whole row over its limit.
    radius = _radius(np.minimum(z, 2 * np.reshape(row, (-1, 1))))
    return (z > cell).any(axis=1) | (radius > row)


def _limits(z: np.ndarray, total: int) -> Callable[[float], tuple[np.ndarray, float]]:
    """How far a cell of each column, and a whole row, may lie, by the number that chance passes."""
    p = z.shape[1]
    z = z[_radius(np.minimum(z, _WILD_ROW + 1)) < _WILD_ROW - 1]
    z = np.where(z < _WILD_CELL, z, np.nan)
    squares = _radius(z) ** 2
    z[z == 0] = np.nan  # ties with the median say nothing of the tail
    if np.isnan(z).all():
        return lambda _: (np.full(p, np.inf), np.inf)
    shared = float(_tails(z.reshape(-1, 1), margin=4)[1][0])
    bulk, freedom = _tails(z, margin=1)
    freedom = np.fmin(freedom, shared)
    scale = bulk / _t_quantile(freedom, _BULK)
    # Correlated columns act as fewer (Satterthwaite), and the square radius is then about F.
    squares = squares[squares > 0]
    columns = np.clip(2 * squares.mean() ** 2 / squares.var(), 1, p)

    def limits(chance: float) -> tuple[np.ndarray, float]:
        extreme = 1 / special.fdtri(shared, columns, chance / total)
        cells = -scale * special.stdtrit(freedom, chance / (2 * total * p))
        return cells, float(1.15 * np.sqrt(extreme * squares.mean()))

    return limits


def _tails(z: np.ndarray, margin: float) -> tuple[np.ndarray, np.ndarray]:
    """Each column's bulk, and its degrees of freedom, erring low by `margin` standard errors."""
    bulk, tail = _quantiles(z, _BULK, _TAIL)
    ratio = np.log(tail / bulk) + margin * 1.5 / np.sqrt(np.isfinite(z).sum(axis=0))
    known = np.log(_t_quantile(_FREEDOMS, _TAIL) / _t_quantile(_FREEDOMS, _BULK))
    return bulk, np.interp(ratio, known, _FREEDOMS)


def _t_quantile(freedom: np.ndarray, share: float) -> np.ndarray:
    return special.stdtrit(freedom, (1 + share) / 2)


def _spread(rows: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """The standard deviation if Gaussian. Ties with the median, as in sparse counts, stay out."""
    distances = np.abs(rows - centre)
    distances[distances == 0] = np.nan
    spread = _quantiles(distances, _BULK)[0] / special.ndtri((1 + _BULK) / 2)
    return np.where(np.isfinite(distances).sum(axis=0) >= 3, spread, np.nan)


def _has_dropouts(blocks: Sequence[np.ndarray]) -> np.ndarray:
    """The columns of amounts in which zero is a common reading, however far from the rest."""
    zeros = sum((rows == 0).sum(axis=0) for rows in blocks)
    if not np.any(zeros):
        return np.zeros(blocks[0].shape[1], dtype=bool)
    signed = np.any([(rows < 0).any(axis=0) for rows in blocks], axis=0)
    return (zeros >= max(3, sum(map(len, blocks)) / 200)) & ~signed


def _radius(z: np.ndarray) -> np.ndarray:
    """The root mean square of each row's known cells."""
    known = ~np.isnan(z)
    if known.all():
        return np.sqrt(np.einsum("ij,ij->i", z, z) / z.shape[1])
    z = np.where(known, z, 0)
    return np.sqrt(np.einsum("ij,ij->i", z, z) / np.maximum(known.sum(axis=1), 1))


def _median(values: np.ndarray) -> np.ndarray:
    return _quantiles(values, 0.5)[0]


def _quantiles(values: np.ndarray, *shares: float) -> np.ndarray:
    """Of each column's known values, rounding down. `numpy.nanquantile` loops in Python."""
    values = np.asfortranarray(values)
    places = np.outer(shares, np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)).astype(int)
    if (place := places.max()) == places.min():
        return np.partition(values, place, axis=0)[[place] * len(shares)]
    return np.take_along_axis(np.sort(values, axis=0), places, axis=0)

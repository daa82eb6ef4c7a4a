"""Fill in the continuous values behind binary, ordinal and other tied readings.

A tied reading says only that its score lies in an interval. Scores put at the middle would be noisy
copies, which make false edges around them. So they are drawn given the rest of their row, by
stochastic EM on the extended rank likelihood (Hoff, Annals of Applied Statistics 2007). The
covariances are then polychoric and polyserial ones.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from utlvce_pm._data.design.ranks import FAR, truncated

_WARM_SWEEPS, _KEPT_SWEEPS = 30, 50
_ROWS_A_VARIABLE = 5.0  # imaginary ones with the pooled covariance, which steer only the filling


def filled(
    scores: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    blocks: Sequence[slice],
    effects: Callable[[np.ndarray], np.ndarray] | None,
    usual: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows, what each (condition, variable) is worth, and the pooled covariance.

    `effects` gives the part of the rows that covariates explain. New rows bring the fitted data's
    covariance as `usual`.
    """
    (n, p), rng = scores.shape, np.random.default_rng(0)
    gaps, is_open = np.isnan(scores), upper > lower
    z, imaginary = np.where(gaps, 0.0, scores), _ROWS_A_VARIABLE * p
    lower, upper = np.where(gaps, -np.inf, lower), np.where(gaps, np.inf, upper)
    drawn = np.flatnonzero((is_open | gaps).any(axis=0))
    means, scatters = np.zeros((len(blocks), p)), np.zeros((len(blocks), len(drawn), p))
    worth, pooled = np.ones((len(blocks), p)), np.eye(p) if usual is None else usual
    binary, cuts = _binary(lower, upper)
    for sweep in range(_WARM_SWEEPS + _KEPT_SWEEPS):
        explained = np.zeros_like(z) if effects is None else effects(z)
        total = imaginary / _ROWS_A_VARIABLE * np.eye(p)
        # Two levels cannot show a spread, which would wander and take the mean along. So given the
        # rest of its row, a binary variable is as unsure in every condition, and its unit is 1.
        wanted = (np.linalg.inv(pooled).diagonal() * pooled.diagonal())[binary]
        for e, rows in enumerate(blocks):
            if len(binary):
                have = _precision(z[rows] - explained[rows], pooled, imaginary).diagonal()[binary]
                z[rows, binary] = cuts + (z[rows, binary] - cuts) * np.sqrt(have / wanted)
            own = z[rows] - explained[rows]
            size, mean = len(own), own.mean(axis=0)
            own -= mean
            total += own.T @ own
            precision, centres = _precision(own, pooled, imaginary), mean + explained[rows]
            for j in drawn:
                spread = precision[j, j] ** -0.5
                expected = own[:, j] - own @ precision[j] * spread**2 + centres[:, j]
                cells = is_open[rows, j] | gaps[rows, j]
                a, b = ((end[rows, j] - expected)[cells] / spread for end in (lower, upper))
                z[rows, j][cells] = expected[cells] + spread * _draw(a, b, rng)
                own[:, j] = z[rows, j] - centres[:, j]
                if sweep == _WARM_SWEEPS:  # the share of the information that ties leave
                    tied = is_open[rows, j][cells]
                    first, second = truncated(a[tied], b[tied])
                    worth[e, j] = 1 - (second - first**2).sum() / size
            if sweep >= _WARM_SWEEPS:
                centred = z[rows] - z[rows].mean(axis=0)
                means[e] += z[rows].mean(axis=0) / _KEPT_SWEEPS
                scatters[e] += centred[:, drawn].T @ centred / _KEPT_SWEEPS
        if usual is None:
            pooled = total / (n - len(blocks) + p)
    for e, rows in enumerate(blocks):
        z[rows] = means[e] + _recoloured(z[rows] - z[rows].mean(axis=0), scatters[e], drawn)
    return np.where(gaps, np.nan, z), worth.clip(0, 1), pooled


def _binary(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variables whose intervals have just one finite end between them, and those ends."""
    low, high = (
        extreme.reduce(
            [extreme.reduce(np.where(np.abs(end) < FAR, end, np.nan)) for end in (lower, upper)]
        )
        for extreme in (np.fmin, np.fmax)
    )
    binary = np.flatnonzero((high - low < 1e-9) & (upper > lower).all(axis=0))
    return binary, low[binary]


def _precision(rows: np.ndarray, pooled: np.ndarray, imaginary: float) -> np.ndarray:
    centred = rows - rows.mean(axis=0)
    return np.linalg.inv((centred.T @ centred + imaginary * pooled) / (len(rows) - 1 + imaginary))


def _draw(lower: np.ndarray, upper: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Truncated normals by inversion, in the lower tail, where logarithms keep the digits.

    `scipy.stats.truncnorm` does the same, some twenty times more slowly.
    """
    sign = np.where(lower > 0, -1.0, 1.0)
    ends = log_ndtr(sign * lower), log_ndtr(sign * upper)
    share = rng.uniform(1e-12, 1, len(lower))
    return sign * ndtri_exp(np.logaddexp(ends[0] + np.log(share), ends[1] + np.log1p(-share)))


def _recoloured(centred: np.ndarray, averaged: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """The last draw, moved to the scatter of all draws, which has less of their noise."""
    have = centred.T @ centred
    want = have.copy()
    want[drawn], want[:, drawn] = averaged, averaged.T
    if np.linalg.matrix_rank(have, hermitian=True) < len(have):  # too few rows to carry it
        return centred
    return centred @ _power(have, -0.5) @ _power(want, 0.5)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * values.clip(min=1e-12) ** exponent @ vectors.T)

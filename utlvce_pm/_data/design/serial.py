"""Make rows in time order as good as independent, and say how many of them each mean is worth.

One filter, x[t] - phi x[t - 1], serves every variable, because only a common filter leaves a
linear system's weights as they were. Each variable then has a spectrum of its own, a first-order
autoregression plus white noise, which gives the error of its mean and the dependence that the
filter leaves. The filtered rows are put back around their condition's mean, at the spread that
independent rows with equally uncertain means would have.
"""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft, optimize

from utlvce_pm._data.design.columns import numbers
from utlvce_pm._data.provenance import restored, stored
from utlvce_pm._errors import InputError

_SLOW_SHARES = 1 / (1 + np.geomspace(100, 0.01, 24))  # even in the ratio of the two variances
_MEMORIES, _BANDS = 40, 60  # the grids of autocorrelations and of frequencies
_SHORTEST_GAP = 1e-3  # of the usual step

Series = tuple[np.ndarray, np.ndarray]  # (row, variable) values, and each row's time


def as_times(cells: np.ndarray, column: Hashable, condition: Hashable) -> np.ndarray:
    """Numbers as they are, and dates as seconds."""
    times = numbers(cells)
    if times is None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # that no format was inferred
            texts = pd.Series(cells).astype(str)
            dates = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
        if dates.isna().any():
            raise InputError(
                f"The column of times {column!r} holds {cells[dates.isna().argmax()]!r}. Give "
                "numbers, or dates written as 2024-03-31 14:05:00; or sort the rows and pass "
                "serial=True (--serial) with the column left out."
            )
        times = (dates - dates.min()).dt.total_seconds().to_numpy()
    if len(np.unique(times)) < len(times):
        raise InputError(
            f"The column of times {column!r} repeats a time within environment {condition!r}. If "
            "that holds several series, add the column that tells them apart to environment= "
            "(--environment); or put them end to end, leave the times out and pass serial=True."
        )
    return times


def learn(series: Sequence[Series], variables: Sequence[Hashable]) -> dict[str, Any]:
    steps = np.concatenate([np.diff(times) for _, times in series])
    step = float(np.median(steps)) if len(steps) else 1.0
    longest = max(len(times) for _, times in series)
    # A memory as long as the series cannot be told from a change of its mean.
    slowest = max(1 - 2 / longest, 0.0)
    parts = [part for values, times in series for part in _unbroken(values, times / step)]

    def deviance(log_rate: float) -> float:
        return sum(_deviance(x, times, 1 - np.exp(log_rate)) for _, _, x, times in parts)

    phi = 0.0
    if parts and slowest:
        bounds = np.log1p(-slowest), 0.0
        best = optimize.minimize_scalar(deviance, bounds=bounds, options={"xatol": 0.005})
        phi = float(1 - np.exp(best.x))
    memory, share = _spectra(parts, len(variables), slowest, longest)

    # Bartlett's formula for the error of a covariance, averaged over the pairs of variables.
    angles = np.pi * np.arange(1, min(longest, 2_000) + 1) / min(longest, 2_000)
    left = _spectrum(memory, share, angles) / _spectrum(np.array([phi]), np.ones(1), angles)
    efficiency = 1 / np.mean((left / left.mean(axis=1, keepdims=True)).mean(axis=0) ** 2)
    renewal = _renewal(parts, len(variables), phi)
    efficiency *= renewal
    # Covariances count for the square of the mean worth, as they do where cells are missing.
    spread = np.sqrt(efficiency**0.5 / _worth(memory, share, phi, longest).mean())
    triples = zip(variables, memory.tolist(), share.tolist(), strict=True)
    return {
        "step": step,
        "phi": phi,
        "spread": float(spread),
        "efficiency": float(efficiency),
        "renewal": renewal,
        "memories": [[stored(name), *rest] for name, *rest in triples],
    }


def filtered(series: Series, record: Mapping[str, Any]) -> np.ndarray:
    values, times = series
    made = values.copy()
    for rows, columns, x, when in _unbroken(values, times / record["step"]):
        residuals, ones, _ = _whitened(x, when, record["phi"])
        # A reflection makes the residuals sum to zero and keeps their products.
        mirror = ones / np.linalg.norm(ones) + len(ones) ** -0.5
        residuals -= np.outer(mirror, 2 * mirror @ residuals / (mirror @ mirror))
        made[np.ix_(rows, columns)] = x.mean(axis=0) + record["spread"] * residuals
    return made


def worth(record: Mapping[str, Any], variables: Sequence[Hashable], rows: int) -> np.ndarray:
    """By variable, how many independent rows one of these is worth to the mean."""
    by_name = {str(restored(name)): rest for name, *rest in record["memories"]}
    memory, share = np.array([by_name[str(name)] for name in variables]).T
    each = record["spread"] ** 2 * _worth(memory, share, record["phi"], rows)
    # A short series would otherwise count for more rows than it has.
    return np.asarray(each * min(1, record["efficiency"] ** 0.5 / each.mean()))


def kurtosis_of_renewals(kurtosis: np.ndarray, record: Mapping[str, Any] | None) -> np.ndarray:
    """Without the part that comes of repeated readings, for which the sizes allow already."""
    return kurtosis if record is None else np.maximum(record["renewal"] * (kurtosis + 3) - 3, 0)


def _renewal(parts: Sequence[tuple[np.ndarray, ...]], p: int, phi: float) -> float:
    """The share of rows that bring a new measurement, averaged over the variables.

    A monitor that is read faster than it updates repeats itself. If a share q of the rows renew,
    the filter leaves a kurtosis of 3 / q. Repeats without that are a coarse scale's chance ties.
    """
    steps, changes, fourths = np.zeros((3, p))
    for _, columns, x, times in parts:
        squares = _whitened(x, times, phi)[0] ** 2
        steps[columns] += len(x) - 1
        changes[columns] += np.count_nonzero(np.diff(x, axis=0), axis=0)
        fourths[columns] += (len(x) - 1) * np.mean((squares / squares.mean(axis=0)) ** 2, axis=0)
    seen = steps > 0
    shares = np.maximum(changes[seen] / steps[seen], 3 * steps[seen] / fourths[seen])
    return float(shares.clip(max=1).mean()) if seen.any() else 1.0


def _worth(memory: np.ndarray, share: np.ndarray, phi: float, n: int) -> np.ndarray:
    """The variance of a filtered row, over n times that of the mean of n rows."""
    slow = (1 + memory) / (1 - memory) - 2 * memory * (1 - memory**n) / (n * (1 - memory) ** 2)
    of_row = (1 + phi**2 - 2 * phi * memory * share) / (1 - phi**2)
    return np.asarray(of_row / (share * slow + 1 - share))


def _unbroken(values: np.ndarray, times: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """The rows, columns, values and times of the columns that vary and have the same gaps."""
    known, alike = ~np.isnan(values), dict[bytes, list[int]]()
    for j in np.flatnonzero(np.fmax.reduce(values) > np.fmin.reduce(values)).tolist():
        alike.setdefault(known[:, j].tobytes(), []).append(j)
    for columns in alike.values():
        rows = np.flatnonzero(known[:, columns[0]])
        yield rows, np.array(columns), values[np.ix_(rows, columns)], times[rows]


def _whitened(x: np.ndarray, times: np.ndarray, phi: float) -> tuple[np.ndarray, ...]:
    """Prais and Winsten's residuals about the mean, the filtered constant, and each row's scale."""
    kept = np.append(0.0, phi ** np.maximum(np.diff(times), _SHORTEST_GAP))
    scales, centred = np.sqrt(1 - kept**2), x - x.mean(axis=0)
    white = (centred - kept[:, None] * np.roll(centred, 1, axis=0)) / scales[:, None]
    ones = (1 - kept) / scales
    return white - np.outer(ones, ones @ white / (ones @ ones)), ones, scales


def _deviance(x: np.ndarray, times: np.ndarray, phi: float) -> float:
    """Restricted, so that short series do not understate the memory."""
    residuals, ones, scales = _whitened(x, times, phi)
    fits = (len(x) - 1) * np.log(np.vecdot(residuals.T, residuals.T)).sum()
    return float(fits + x.shape[1] * (2 * np.log(scales).sum() + np.log(ones @ ones)))


def _spectrum(memory: np.ndarray, share: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """(model, frequency), for a variance of 1."""
    memory, share = memory[:, None], share[:, None]
    return share * (1 - memory**2) / (1 + memory**2 - 2 * memory * np.cos(angles)) + 1 - share


def _spectra(
    parts: Sequence[tuple[np.ndarray, ...]], p: int, slowest: float, longest: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each variable's most probable memory and slow share of variance, by Whittle's likelihood.

    White noise, an autoregression and their sum are equally probable beforehand.
    """
    grid = 1 - np.geomspace(1, 1 - slowest, _MEMORIES + 1)[1:]
    memory = np.concatenate([[0.0], grid, np.tile(grid, len(_SLOW_SHARES))])
    share = np.concatenate([[0.0], np.ones(_MEMORIES), np.repeat(_SLOW_SHARES, _MEMORIES)])
    counts = [1, _MEMORIES, _MEMORIES * len(_SLOW_SHARES)]
    deviances = np.tile(2 * np.log(np.repeat(counts, counts)), (p, 1))
    edges = np.geomspace(np.pi / longest, np.pi, _BANDS)
    for _, columns, x, _ in parts:
        angles = np.pi * np.arange(1, len(x)) / len(x)
        starts = np.unique(np.searchsorted(edges, angles), return_index=True)[1]
        sizes = np.diff(starts, append=len(angles))
        power = np.add.reduceat(fft.dct(x - x.mean(axis=0), axis=0)[1:] ** 2, starts)
        spectra = _spectrum(memory, share, np.add.reduceat(angles, starts) / sizes)
        # Each condition has a variance of its own.
        deviances[columns] += len(angles) * np.log(power.T @ (1 / spectra.T))
        deviances[columns] += np.log(spectra) @ sizes
    best = deviances.argmin(axis=1)
    return memory[best], share[best]

"""Notice environments that were each brought to a standard: they agree better than chance can."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import Protocol

import numpy as np

from utlvce_pm._data.names import marked
from utlvce_pm._data.reduction import Rows

_TOO_CLOSE = 0.02  # standard errors; chance comes so near about once in fifty times
_CHANCE = 0.03
_Ranges = tuple[np.ndarray, np.ndarray] | None
_Rows = Mapping[Hashable, Rows] | None


class Statistics(Protocol):
    variables: tuple[Hashable, ...]
    names: tuple[Hashable, ...]
    sizes: np.ndarray
    means: np.ndarray

    @property
    def _variances(self) -> np.ndarray: ...


def scaled_alike(
    data: Statistics, ranges: _Ranges = None, rows: _Rows = None, measured: np.ndarray | bool = True
) -> Iterator[str]:
    """At most one warning. `ranges` are the least and the greatest values."""
    replicated = np.flatnonzero(data.sizes > 1)
    names, m, p = [data.names[e] for e in replicated], len(replicated), len(data.variables)
    for treatment, agree in _agreements(data, replicated, ranges, rows) if m > 1 else ():
        agree = agree & measured  # counters are alike everywhere
        some = agree.mean(axis=1) >= 0.8
        some = some if some.sum() > 1 else np.ones(m, dtype=bool)
        columns = agree[some].all(axis=0)
        # A few of many columns, or of many environments, will agree by luck.
        luck = np.log(p) * columns.sum() * (not columns.all()) + np.log(m) * some.sum() * (
            not some.all()
        )
        if (some.sum() - 1) * columns.sum() * -np.log(_CHANCE) > luck + np.log(1e4):
            where = "" if columns.all() else f" in column {marked(data.variables, columns)}"
            yield (
                f"Each of the environments {marked(names, some)} seems to have been "
                f"{treatment} on its own{where}. That destroys the differences between them, which "
                "are the evidence for targets and directions. Use the values as measured, or "
                "scale all environments together."
            )
            return


def _agreements(
    data: Statistics, which: np.ndarray, ranges: _Ranges, rows: _Rows
) -> Iterator[tuple[str, np.ndarray]]:
    """Each usual treatment, and the (environment, variable) pairs that bear its mark."""
    n, spread = data.sizes[which, None], np.sqrt(data._variances[which])
    error = _TOO_CLOSE * spread / np.sqrt(n)

    def alike(values: np.ndarray, standard: float) -> np.ndarray:
        typical = np.sort(values, axis=0)[(len(values) - 1) // 2]
        at_standard = np.abs(values - standard) < error
        # Given covariances may be a model's own, in which much is equal by design.
        if ranges is None or at_standard.mean() > 0.25:
            return at_standard
        return np.abs(values - typical) < error

    for scaled in (spread, spread * np.sqrt(n / (n - 1))):
        yield "standardised or scaled", alike(scaled, 1)
    if ranges is None:
        return
    centred = "centred, or divided by its average,"
    yield centred, alike(data.means[which], 0)
    low, high = ranges[0][which], ranges[1][which]
    extent = np.maximum(high, -low)
    marks = [("scaled to a fixed range", np.isclose(extent, 1) | np.isclose(extent, 100))]
    if rows is not None:
        medians, untied = np.empty(low.shape), np.empty(low.shape, dtype=bool)
        for k, e in enumerate(which):
            x = np.sort(rows[data.names[e]].values, axis=0)
            medians[k] = x[(len(x) - 1) // 2] / 2 + x[len(x) // 2] / 2
            # Counts, scores and clipped readings share their ends and middles anyway.
            distinct = (x[1:] > x[:-1]).mean(axis=0) > 0.5
            untied[k] = distinct & (x[-2] < x[-1]) & (x != np.floor(x)).any(axis=0)
        marks.append((centred, alike(medians, 0)))
        yield from ((treatment, mark & untied) for treatment, mark in marks)
    else:
        yield marks[0][0], marks[0][1] & (low == 0) & (spread < 0.25 * extent)

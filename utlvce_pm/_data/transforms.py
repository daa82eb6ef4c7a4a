"""Logarithms and arcsinh, column by column, and the choice that `log="auto"` makes."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from utlvce_pm._data.names import marked
from utlvce_pm._data.options import Options
from utlvce_pm._data.provenance import restored, stored
from utlvce_pm._errors import InputError

# In log likelihood. Chance gives a Gaussian column this much less than once in e^8 times.
_LEAST_GAIN, _LEAST_GAIN_A_ROW = 8.0, 0.002
_GAIN_OF_A_FLOOR = 0.2


@dataclass(frozen=True)
class Transforms:
    """By position: the offsets of log(x + offset), and the cofactors of arcsinh(x / cofactor)."""

    offsets: Mapping[int, float]
    cofactors: Mapping[int, float]

    @classmethod
    def asked(cls, options: Options, p: int) -> Transforms:
        return cls(
            dict.fromkeys(range(p), 0.0) if options.log is True else {},
            dict.fromkeys(range(p), options.arcsinh) if options.arcsinh else {},
        )

    @classmethod
    def recorded(cls, record: Mapping[str, Any], variables: Sequence[Hashable]) -> Transforms:
        def by_place(key: str) -> dict[int, float]:
            values = {str(restored(name)): value for name, value in record.get(key, ())}
            return {j: values[str(v)] for j, v in enumerate(variables) if str(v) in values}

        return cls(by_place("logged"), by_place("arcsinh"))

    def record(self, variables: Sequence[Hashable]) -> dict[str, Any]:
        return {
            "logged": [[stored(variables[j]), value] for j, value in self.offsets.items()],
            "arcsinh": [[stored(variables[j]), value] for j, value in self.cofactors.items()],
        }

    def apply(self, rows: np.ndarray, variables: Sequence[Hashable], name: Hashable) -> None:
        """Transform the rows of environment `name` in place."""
        if columns := list(self.offsets):
            shifted = rows[:, columns] + list(self.offsets.values())
            if (bad := shifted <= 0).any():
                faulty = marked([variables[j] for j in columns], bad.any(axis=0))
                raise InputError(
                    f"Cannot take logs: column {faulty} has zero or negative values in environment "
                    f"{name!r} (down to "
                    f"{rows[:, columns][bad].min():g}). When the data are first read, log='auto' "
                    "(--log auto) copes with zeros and leaves other columns as they are, and "
                    "arcsinh= (--arcsinh) takes any value."
                )
            rows[:, columns] = np.log(shifted)
        if columns := list(self.cofactors):
            rows[:, columns] = np.arcsinh(rows[:, columns] / list(self.cofactors.values()))

    def original(self, j: int, value: float) -> float:
        """The reading of column j that became this value."""
        if j in self.offsets:
            value = np.exp(value) - self.offsets[j]
        elif j in self.cofactors:
            value = np.sinh(value) * self.cofactors[j]
        else:
            return value
        return float(f"{round(value, 10):.12g}")


@np.errstate(all="ignore")
def choose_logs(blocks: Sequence[np.ndarray], lowest: np.ndarray) -> Transforms:
    """Log the columns that are more nearly Gaussian that way, within environments (Box and Cox).

    `blocks` are some rows of each environment, and `lowest` each column's least value in all.
    """
    tiny = [rows for rows in blocks if len(rows) < 3]
    if 2 * sum(map(len, tiny)) > sum(map(len, blocks)):  # most conditions leave a variable alone
        blocks = [np.concatenate(tiny), *(rows for rows in blocks if len(rows) >= 3)]
    sizes = np.array([len(rows) for rows in blocks])
    groups = np.repeat(np.arange(len(blocks)), sizes)
    offsets = {}
    for j in np.flatnonzero(lowest >= 0).tolist():
        column = np.concatenate([rows[:, j] for rows in blocks])
        # A pile of zeros is likelier the more a transform stretches it, so it has no vote.
        positive = column > 0
        values = column[positive]
        if len(values) < 10:
            continue
        offset = 0.0 if lowest[j] > 0 else _offset(values)
        gain = _gain(values, np.log(values + offset), groups[positive])
        # What is left of a Gaussian above a floor is a little skewed too.
        least = _LEAST_GAIN_A_ROW + _GAIN_OF_A_FLOOR * np.mean(column[column >= 0] == 0)
        if gain > max(_LEAST_GAIN, least * len(values)):
            offsets[j] = offset
    return Transforms(offsets, {})


def _offset(positive: np.ndarray) -> float:
    """One for counts. Otherwise about the least that the instrument tells from zero."""
    if (positive % 1 == 0).all():
        return 1.0
    return float(f"{np.quantile(positive, 0.01, method='lower'):.1g}")


def _gain(raw: np.ndarray, logged: np.ndarray, groups: np.ndarray) -> float:
    """The log likelihood of Gaussian logs less that of Gaussian values."""
    # A value that is wild on both scales is an outlier, and would decide the matter alone.
    usual = _is_usual(raw, groups) | _is_usual(logged, groups)
    raw, logged, groups = raw[usual], logged[usual], groups[usual]
    counts = np.bincount(groups)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(groups, values) / counts

    raw_variance, log_variance = (mean((x - mean(x)[groups]) ** 2) for x in (raw, logged))
    gains = (counts - 1) * (np.log(raw_variance / log_variance) / 2 - mean(logged))
    return float(gains[(counts > 2) & (log_variance > 1e-20) & np.isfinite(gains)].sum())


def _is_usual(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Within four robust standard deviations of its group's median. Groups are contiguous."""
    counts = np.bincount(groups)
    middles = np.minimum(np.cumsum(counts) - (counts + 1) // 2, len(values) - 1)

    def median(x: np.ndarray) -> np.ndarray:
        return x[np.lexsort((x, groups))][middles][groups]

    distances = np.abs(values - median(values))
    spread = 1.4826 * median(distances)
    return (distances <= 4 * spread) | (spread == 0)

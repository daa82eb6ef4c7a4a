"""Prepare all rows for the model: ranks, then covariates, then time order."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from utlvce_pm._data.design import covariates, ranks, serial, ties
from utlvce_pm._data.options import Options
from utlvce_pm._data.outliers import find_outliers
from utlvce_pm._data.provenance import restored, stored
from utlvce_pm._data.rows import Rows


class Stage:
    """One batch of every row. What `fitted` records is applied, and the rest is learnt."""

    def __init__(
        self,
        batch: Mapping[Hashable, Rows],
        variables: Sequence[Hashable],
        options: Options,
        fitted: Mapping[str, Any],
    ) -> None:
        self.record: dict[str, Any] = {}
        self.notices: list[str] = []
        self.outliers: dict[Hashable, list[Hashable]] = {}
        self.worth = np.ones((len(batch), len(variables)))  # of a row, in independent exact ones
        self._names, self._variables = list(batch), variables
        self._options, self._fitted = options, fitted
        timed = [self._in_order(name, rows) for name, rows in batch.items()]
        self._rows = Rows.joined([rows for rows, _ in timed])
        self._times = np.concatenate([times for _, times in timed])
        self._groups = np.repeat(np.arange(len(batch)), [len(rows) for rows, _ in timed])

    def prepared(self) -> dict[Hashable, Rows]:
        if self._options.ranks:
            self._score()
        if self._options.outliers == "drop":
            self._set_outliers_aside()
        if self._options.covariates:
            self._adjust()
        if self._options.serial is not False:
            self._filter()
        pairs = zip(self._names, self._blocks, strict=True)
        return {name: self._rows.take(np.arange(rows.start, rows.stop)) for name, rows in pairs}

    @property
    def _blocks(self) -> list[slice]:
        ends = np.append(0, np.cumsum(np.bincount(self._groups))).tolist()
        return [slice(*pair) for pair in pairwise(ends)]

    @property
    def _covariates(self) -> np.ndarray:
        assert self._rows.described is not None
        return self._rows.described[:, : len(self._options.covariates)]

    def _regression(self) -> covariates.Regression:
        return covariates.Regression(self._options.covariates, self._covariates, self._groups)

    def _effects(self) -> Any:
        """A function from the rows to the part that covariates explain, if there are any."""
        if not self._options.covariates:
            return None
        if (record := self._fitted.get("covariates")) is None:
            return self._regression().effects
        effects = covariates.recorded_effects(record, self._covariates, self._variables)
        return lambda _: effects

    def _in_order(self, name: Hashable, rows: Rows) -> tuple[Rows, np.ndarray]:
        if isinstance(self._options.serial, bool) or rows.described is None:
            return rows, np.arange(len(rows), dtype=float)
        times = serial.as_times(rows.described[:, -1], self._options.serial, name)
        return rows.take(np.argsort(times)), np.sort(times)

    def _score(self) -> None:
        fitted, values = self._fitted.get("ranks", {}), self._rows.values
        known = {str(restored(name)): scale for name, scale in fitted.get("scales", ())}
        scales = [
            known.get(str(name)) or ranks.learn(column, self._groups)
            for name, column in zip(self._variables, values.T, strict=True)
        ]
        scores, lower, upper = np.stack(list(map(ranks.scored, values.T, scales)), axis=-1)
        pairs = zip(self._variables, scales, strict=True)
        record = {"scales": [[stored(name), scale] for name, scale in pairs]}
        if (upper > lower).any():
            usual = np.array(fitted["covariance"]) if "covariance" in fitted else None
            scores, self.worth, pooled = ties.filled(
                scores, lower, upper, self._blocks, self._effects(), usual
            )
            record["covariance"] = pooled.tolist()
        self.record["ranks"] = fitted if "covariance" in fitted else record
        self._rows = replace(self._rows, values=scores)

    def _set_outliers_aside(self) -> None:
        """Before the slopes and the memory are learnt; and a rare donor is no outlier."""
        values, effects = self._rows.values, self._effects()
        values = values if effects is None else values - effects(values)
        wild = np.concatenate(find_outliers([values[rows] for rows in self._blocks]))
        if self._options.serial is not False:  # a run of them is an episode, such as a fault
            paired = wild[1:] & wild[:-1] & (np.diff(self._groups) == 0)
            wild &= ~(np.append(paired, False) | np.append(False, paired))
        for e in np.unique(self._groups[wild]):
            self.outliers[self._names[e]] = self._rows.take(wild & (self._groups == e)).names()
        self._rows = self._rows.take(~wild)
        self._times, self._groups = self._times[~wild], self._groups[~wild]

    def _adjust(self) -> None:
        values, inflation = self._rows.values, 1.0
        if (record := self._fitted.get("covariates")) is None:
            regression = self._regression()
            record, inflation = regression.record(values, self._variables), regression.inflation
            self.notices += regression.doubts(self._names)
        else:
            self.notices += covariates.about_new_levels(record, self._covariates)
        values = values - covariates.recorded_effects(record, self._covariates, self._variables)
        for rows in self._blocks:
            counts = np.maximum((~np.isnan(values[rows])).sum(axis=0), 1)
            means = np.nansum(values[rows], axis=0) / counts
            values[rows] += (inflation - 1) * (values[rows] - means)
        self.record["covariates"], self._rows = record, replace(self._rows, values=values)

    def _filter(self) -> None:
        series = [(self._rows.values[rows], self._times[rows]) for rows in self._blocks]
        record = self._fitted.get("serial") or serial.learn(series, self._variables)
        self.worth *= [serial.worth(record, self._variables, len(times)) for _, times in series]
        values = np.concatenate([serial.filtered(each, record) for each in series])
        self.record["serial"] = record | {"times": stored(self._options.serial)}
        self._rows = replace(self._rows, values=values)

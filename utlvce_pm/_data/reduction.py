"""Turn batches of rows into one tally for each environment, and note what they showed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from utlvce_pm._data import incomplete
from utlvce_pm._data.design.stage import Stage
from utlvce_pm._data.limits import out_of_range
from utlvce_pm._data.missing_codes import find_codes
from utlvce_pm._data.options import Options
from utlvce_pm._data.outliers import find_outliers
from utlvce_pm._data.rows import Rows
from utlvce_pm._data.tally import Tally, tally
from utlvce_pm._data.transforms import Transforms

_MOST_LEVELS = 20
_LARGEST = 1e100  # beyond it, sums of squares may overflow


class Reduction:
    """The tallies so far."""

    def __init__(
        self, options: Options, pool: incomplete.Pool | None, fitted: Mapping[str, Any]
    ) -> None:
        self.options, self._fitted = options, fitted
        self.design: dict[str, Any] = {}  # what the study design did, for the record
        self.worth: np.ndarray | float = 1.0  # of a row, by environment and variable
        self.notices: list[str] = []
        self.tallies: dict[Hashable, Tally] = {}
        self.outliers: dict[Hashable, list[Hashable]] = {}
        self.codes: Counter[tuple[int, float]] = Counter()  # by column and reading
        self.levels: dict[int, set[float] | None] = {}  # a column's values, or None if many
        self.unmeasured: dict[Hashable, np.ndarray] = {}  # the columns that cost whole blocks
        self.together: Any = False  # whether any row has both of two variables
        self._pool, self._pool_is_given = pool, pool is not None

    def can_take(self, parts: Iterable[Rows]) -> bool:
        """Whether every gap can be filled, from these rows or from earlier ones."""
        if self.options.missing != "model" or self._pool is not None:
            return True
        measured = [rows.measured() for rows in parts]
        return not measured or bool(np.any(measured, axis=0).all())

    def take(
        self,
        batch: dict[Hashable, Rows],
        variables: Sequence[Hashable],
        transforms: Transforms,
        keep: bool = False,
    ) -> dict[Hashable, Rows] | None:
        """Empty the batch into the tallies. With `keep`, return its rows if they are complete."""
        if not batch:
            return None
        for j, reading, count in find_codes([rows.values for rows in batch.values()], transforms):
            self.codes[j, reading] += count
        if self.options.has_design:
            batch = self._prepared(batch, variables)
        elif self.options.outliers == "drop":
            self._set_outliers_aside(batch)
        has_gaps = self.options.missing == "model" and self._prepare_for_gaps(batch, variables)
        kept = dict(batch) if keep and not has_gaps else None
        for name in list(batch):
            values = batch.pop(name).values
            if not self.options.has_design:
                self._note_levels(values)
            if has_gaps and self._pool is not None and np.isnan(values).any():
                self._include(name, incomplete.expected_tally(values, self._pool))
            else:
                self._include(name, tally(values))
        return kept

    def absorb(self, other: Reduction) -> None:
        for name, part in other.tallies.items():
            self._include(name, part)
        for name, rows in other.outliers.items():
            self.outliers.setdefault(name, []).extend(rows)
        for j, seen in other.levels.items():
            self._add_levels(j, seen)
        self.codes.update(other.codes)
        self.unmeasured |= other.unmeasured
        self.together = self.together | other.together
        self._pool = self._pool or other._pool

    def _prepared(
        self, batch: dict[Hashable, Rows], variables: Sequence[Hashable]
    ) -> dict[Hashable, Rows]:
        """The batch is every row, since a collector folds none of a study design."""
        for rows in () if self.options.ranks else batch.values():
            self._note_levels(rows.values)
        stage = Stage(batch, variables, self.options, self._fitted)
        batch.clear()
        batch = stage.prepared()
        self.design, self.worth = stage.record, stage.worth
        self.outliers, self.notices = stage.outliers, stage.notices
        return batch

    def _set_outliers_aside(self, batch: dict[Hashable, Rows]) -> None:
        masks = find_outliers([rows.values for rows in batch.values()])
        for name, mask in zip(list(batch), masks, strict=True):
            if mask.any():
                self.outliers.setdefault(name, []).extend(batch[name].take(mask).names())
                batch[name] = batch[name].take(~mask)

    def _prepare_for_gaps(self, batch: dict[Hashable, Rows], variables: Sequence[Hashable]) -> bool:
        """Bring the pool up to date, and say whether the batch has gaps."""
        for name, rows in batch.items():
            if (huge := (np.abs(rows.values) > _LARGEST).any(axis=0)).any():
                raise out_of_range(variables[int(huge.argmax())], name)
        known = [~np.isnan(rows.values) for rows in batch.values()]
        for mask in known:
            flags = mask.astype(np.float32)
            self.together = self.together | (mask.all() or flags.T @ flags > 0)
        has_gaps = not all(mask.all() for mask in known)
        is_whole = np.any([mask.any(axis=0) for mask in known], axis=0).all()
        if is_whole and not self._pool_is_given and (has_gaps or self._pool is None):
            self._pool = incomplete.pool([rows.values for rows in batch.values()])
        return has_gaps

    def _include(self, name: Hashable, part: Tally) -> None:
        self.tallies[name] = self.tallies[name] + part if name in self.tallies else part

    def _note_levels(self, values: np.ndarray) -> None:
        first = np.sort(values[: 2 * _MOST_LEVELS], axis=0)  # they settle a measurement
        for j, has_many in enumerate((first[1:] > first[:-1]).sum(axis=0) >= _MOST_LEVELS):
            if has_many:
                self.levels[j] = None
            elif self.levels.get(j, ()) is not None:
                distinct = np.unique(values[:, j][~np.isnan(values[:, j])])
                self._add_levels(j, set(distinct[: _MOST_LEVELS + 1].tolist()))

    def _add_levels(self, j: int, more: set[float] | None) -> None:
        seen = self.levels.get(j, set())
        joint = None if seen is None or more is None else seen | more
        self.levels[j] = joint if joint is not None and len(joint) <= _MOST_LEVELS else None

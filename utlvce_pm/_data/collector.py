"""Gather rows of any number of environments, from any source, in bounded memory."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from utlvce_pm._data import limits
from utlvce_pm._data.incomplete import Pool
from utlvce_pm._data.names import alignment, marked, positions
from utlvce_pm._data.options import Options
from utlvce_pm._data.reduction import Reduction
from utlvce_pm._data.refusals import CurableError
from utlvce_pm._data.rows import Rows
from utlvce_pm._data.sample import Sample
from utlvce_pm._data.transforms import Transforms
from utlvce_pm._errors import InputError

MISSING_REMEDY = (
    "pass missing='model' (--missing model) to use incomplete rows, or drop_missing=True "
    "(--drop-missing) to leave them out"
)
UNLABELLED_REMEDY = "pass drop_missing=True (--drop-missing) to leave such rows out"
_FEWEST_ROWS_TO_REDUCE = 200  # outliers and gaps are judged among the rows reduced together


@dataclass(frozen=True)
class Plan:
    """What is settled before the rows are read: by an earlier pass, or by the fitted data."""

    variables: tuple[Hashable, ...] = ()
    origin: str = "the other tables"  # of the variables, for messages
    is_final: bool = False  # no table may add a variable
    transforms: Transforms | None = None
    pool: Pool | None = None
    record: Mapping[str, Any] | None = None  # of the fitted data, whose transforms apply
    is_new: bool = False  # the options are a fit's, and not all may suit this source
    design: Mapping[str, Any] = field(default_factory=dict)  # what a fit learnt, to be applied
    is_partial: bool = False  # of the columns asked for, those that are there will do
    resting: frozenset[str] = frozenset()  # variables that may be constant, as in the fit
    ignored: frozenset[str] = frozenset()  # columns that are no variables, whatever was asked
    left_out: frozenset[str] = frozenset()  # environments whose rows are passed over


class NewVariablesError(Exception):
    """A table has variables that earlier ones did not measure, so reading must start again."""

    def __init__(self, variables: tuple[Hashable, ...]) -> None:
        self.variables = variables


class Collector:
    """Checks and transforms rows, holds them until they are many, and then has them reduced."""

    def __init__(self, options: Options, plan: Plan) -> None:
        self.options, self.plan = options, plan
        self.sizes: dict[Hashable, int] = {}  # in order of first appearance, outliers included
        self.dropped: Counter[Hashable] = Counter()  # None stands for rows without a label
        self.notices: list[str] = []  # to be given as warnings
        self.notes: dict[str, list[str]] = {}  # a notice with {} for the files that it is true of
        self.source: str | None = None  # the file being read, where a row's label must name it
        self.reduction = Reduction(options, plan.pool, plan.design)
        self.sample = Sample()
        self.set_aside: list[list[Any]] = []  # as `spare` found them in an earlier reading
        self._held: dict[Hashable, list[Rows]] = {}
        self._fresh_cells = 0
        self._places: list[int] = []  # of the current table's columns among the variables

    @property
    def variables(self) -> tuple[Hashable, ...]:
        return self.plan.variables

    @cached_property
    def transforms(self) -> Transforms:
        if self.plan.record is not None:
            return Transforms.recorded(self.plan.record, self.variables)
        return self.plan.transforms or Transforms.asked(self.options, len(self.variables))

    def note(self, notice: str, file: str) -> None:
        self.notes.setdefault(notice, []).append(file)

    def align(self, variables: Sequence[Hashable], where: str, rows: int | None) -> list[int]:
        """The order in which to pass this table's variables. The first table sets it."""
        if not variables:
            raise InputError(f"There are no variables in {where}. Give numeric columns.")
        if not self.variables:
            limits.check_variable_count(len(variables), rows)
            self.plan = replace(self.plan, variables=tuple(variables), origin=where)
        expected = self.variables
        if self.options.missing == "model":
            known, present = set(map(str, expected)), set(map(str, variables))
            if (new := [v for v in variables if str(v) not in known]) and not self.plan.is_final:
                raise NewVariablesError((*expected, *new))
            expected = tuple(name for name in expected if str(name) in present)
        order = alignment(variables, expected, where, self.plan.origin, not self.plan.is_final)
        self._places = positions(expected, self.variables, where)
        return order

    def expect(self, names: Iterable[Hashable]) -> None:
        """Make room for these environments, or refuse them before any is reduced."""
        for name in names:
            if str(name) not in self.plan.left_out:
                self.sizes.setdefault(name, 0)
        limits.check_environment_count(len(self.sizes), self.options.environment)

    def drop_unlabelled(self, count: int, where: str) -> None:
        if self.options.missing == "refuse":
            remedy = "leave them out" if self.plan.is_final else UNLABELLED_REMEDY
            raise InputError(
                f"The environment column {self.options.environment!r} is missing in {count:,} "
                f"row(s) of {where}. Label them, or {remedy}."
            )
        self.dropped[None] += count

    def add(
        self, name: Hashable, values: np.ndarray, labels: Any, described: np.ndarray | None = None
    ) -> None:
        """Take rows of one environment, and their labels. They are copied, never changed."""
        if str(name) in self.plan.left_out:
            return
        if self.options.describing and described is None:
            raise InputError(
                f"An array has no column {self.options.describing[0]!r}. Pass a DataFrame that "
                "holds the covariates and times, or an AnnData with them in .obs."
            )
        self.expect([name])
        step = max(limits.MOST_KEPT_CELLS // len(self.variables), 1)
        for start in range(0, len(values), step):
            rows = Rows.of(
                self._widened(values[start : start + step]),
                labels[start : start + step],
                self.source,
                None if described is None else described[start : start + step],
            )
            rows = self._without_faults(name, self._fully_described(name, rows))
            if len(rows):
                self.sample.add(name, rows.values)
                self.transforms.apply(rows.values, self.variables, name)
                self.sizes[name] += len(rows)
                self._hold(name, [rows])

    def held(self, *names: Hashable) -> list[np.ndarray]:
        """The rows that are not reduced yet, in blocks: of these environments, or of all."""
        parts = (rows for name in names or self._held for rows in self._held.get(name, ()))
        return [rows.values for rows in parts if len(rows)]

    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """Each variable's least and greatest value so far: inf and -inf if it has none."""
        low, high = np.full(len(self.variables), np.inf), np.full(len(self.variables), -np.inf)
        for part in self.reduction.tallies.values():
            low, high = np.fmin(low, part.low), np.fmax(high, part.high)
        for rows in self.held():
            low, high = np.fmin(low, np.fmin.reduce(rows)), np.fmax(high, np.fmax.reduce(rows))
        return low, high

    def fold(self) -> None:
        """Reduce the environments that hold many rows. Each keeps some, so no rest is tiny."""
        limits.check_storage(self.sizes.values(), len(self.variables))
        self._fresh_cells = 0
        if self.options.has_design:
            self._check_design_size()
            return
        fewest = max(_FEWEST_ROWS_TO_REDUCE, len(self.variables))
        ripe = [name for name, parts in self._held.items() if sum(map(len, parts)) >= 2 * fewest]
        if not self.reduction.can_take(rows for name in ripe for rows in self._held[name]):
            return
        batch = {}
        for name in ripe:
            rows = Rows.joined(self._held[name])
            early = np.arange(len(rows)) < len(rows) - fewest
            batch[name], self._held[name] = rows.take(early), [rows.take(~early)]
        self.reduction.take(batch, self.variables, self.transforms)

    def finish(self) -> dict[Hashable, Rows] | None:
        """Reduce all rows. Return those that were used, if they are few and complete."""
        limits.check_storage(self.sizes.values(), len(self.variables))
        if self.options.has_design:
            self._check_design_size()
        if not self.reduction.can_take(rows for parts in self._held.values() for rows in parts):
            seen = np.any([rows.measured() for p in self._held.values() for rows in p], axis=0)
            raise InputError(
                f"Column {marked(self.variables, ~seen)} has no values at all. Leave it out with "
                "columns= (--columns)."
            )
        cells = sum(self.sizes.values()) * len(self.variables)
        keep = cells <= limits.MOST_KEPT_CELLS and not self.reduction.tallies
        batch = {
            name: Rows.joined(self._held.pop(name)) for name in self.sizes if name in self._held
        }
        return self.reduction.take(batch, self.variables, self.transforms, keep)

    def absorb(self, other: Collector) -> None:
        """Merge in a collector of later rows of the same variables."""
        self.expect(other.sizes)
        for name, size in other.sizes.items():
            self.sizes[name] += size
        self.dropped.update(other.dropped)
        self.notices += other.notices
        self.reduction.absorb(other.reduction)
        for name, rows in other.sample.blocks().items():
            self.sample.add(name, rows)
        for name, parts in other._held.items():
            self._hold(name, parts)

    def fold_if_over(self, cells: int) -> None:
        if self._fresh_cells > cells:
            self.fold()

    def _hold(self, name: Hashable, parts: list[Rows]) -> None:
        self._held.setdefault(name, []).extend(parts)
        self._fresh_cells += sum(rows.values.size for rows in parts)
        self.fold_if_over(limits.MOST_KEPT_CELLS)

    def _check_design_size(self) -> None:
        width = len(self.variables) + len(self.options.describing)
        limits.check_design_size(sum(self.sizes.values()), width)

    def _fully_described(self, name: Hashable, rows: Rows) -> Rows:
        """Without the rows that lack a covariate or a time, which are never modelled."""
        if rows.described is None:
            return rows
        gaps = pd.isna(rows.described)
        for column, code in self.options.missing_values:
            applies = [column is None or str(column) == str(c) for c in self.options.describing]
            gaps |= (rows.described == code) & applies
        if not gaps.any():
            return rows
        if self.options.missing == "refuse":
            remedy = "leave those rows out" if self.plan.is_final else UNLABELLED_REMEDY
            raise InputError(
                f"Column {marked(self.options.describing, gaps.any(axis=0))} has missing values "
                f"in environment {name!r}. Fill them in, or {remedy}."
            )
        self.dropped[name] += int(gaps.any(axis=1).sum())
        return rows.take(~gaps.any(axis=1))

    def _widened(self, values: np.ndarray) -> np.ndarray:
        if values.shape[1] == len(self.variables):
            return np.array(values, dtype=float, order="F")
        wide = np.full((len(values), len(self.variables)), np.nan, order="F")
        wide[:, self._places] = values
        return wide

    def _without_faults(self, name: Hashable, rows: Rows) -> Rows:
        values, policy = rows.values, self.options.missing
        for column, code in self.options.missing_values:
            if isinstance(code, str):  # the readers have dealt with text
                continue
            others = {*self.plan.ignored, *map(str, self.options.describing)}
            is_absent = self.plan.is_partial and str(column) not in map(str, self.variables)
            if column is not None and (is_absent or str(column) in others):
                continue
            cells = values
            if column is not None:
                cells = values[:, positions([column], self.variables, "missing_values=")[0]]
            with np.errstate(over="ignore"):  # single precision holds -99.9 only nearly
                cells[(cells == code) | (cells == float(np.float32(code)))] = np.nan
        finite = np.isfinite(values)
        if finite.all():
            return rows
        if policy == "refuse":
            raise self._not_finite(name, values, finite)
        values[~finite] = np.nan
        usable = finite.any(axis=1) if policy == "model" else finite.all(axis=1)
        if usable.all():
            return rows
        self.dropped[name] += int((~usable).sum())
        if policy == "drop" and len(values) > 1 and not finite.any(axis=0).all():
            self.reduction.unmeasured.setdefault(name, ~finite.any(axis=0))
        return rows.take(usable)

    def _not_finite(self, name: Hashable, rows: np.ndarray, finite: np.ndarray) -> InputError:
        missing = np.isnan(rows)
        kind, bad = ("missing", missing) if missing.any() else ("infinite", ~finite)
        remedy = f"Fill them in, or {MISSING_REMEDY}."
        if len(rows) > 1 and bad.all(axis=0).any():
            remedy = unmeasured_remedy(marked(self.variables, bad.all(axis=0)))
        if self.plan.is_final:
            remedy = (
                "Fill them in or leave those rows out. New rows are treated as the fitted data "
                "were, so missing= applies only if it was given for the fit."
            )
        columns = marked(self.variables, bad.any(axis=0))
        return CurableError(f"Column {columns} has {kind} values in environment {name!r}. {remedy}")


def unmeasured_remedy(columns: str) -> str:
    return (
        f"No row there has {columns}: pass missing='model' (--missing model) to use the rest of "
        "those rows, or leave it out with columns= (--columns)."
    )

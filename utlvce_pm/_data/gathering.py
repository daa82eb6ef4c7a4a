"""Read a source as often as the options need: once, unless something must be learnt first."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from utlvce_pm._data import limits
from utlvce_pm._data.collector import Collector, NewVariablesError, Plan
from utlvce_pm._data.names import find_columns
from utlvce_pm._data.options import Options
from utlvce_pm._data.rows import Rows
from utlvce_pm._data.transforms import Transforms, choose_logs
from utlvce_pm._errors import InputError, listing

Feed = Callable[[Collector], None]
_Kind = TypeVar("_Kind", bound=Collector)


def gather(feed: Feed, options: Options, plan: Plan | None = None) -> Collector:
    """A collector that `feed` has given every row."""
    plan = plan or Plan()
    if options.log == "auto":
        survey = _filled(_Survey, feed, options, plan)
        plan = replace(survey.plan, transforms=survey.logs())
    return _filled(Collector, feed, options, plan)


class _Survey(Collector):
    """Keeps an even sample of each environment's rows, and each column's least value."""

    _lowest: np.ndarray | float = np.inf

    def fold(self) -> None:
        self._fresh_cells = 0
        share = limits.MOST_KEPT_CELLS // max(len(self.variables) * len(self._held), 1)
        for name, parts in self._held.items():
            rows = Rows.joined(parts)
            self._lowest = np.fmin(self._lowest, np.fmin.reduce(rows.values))
            stride = -(-len(rows) // max(share, 20))
            self._held[name] = [rows.take(np.arange(0, len(rows), stride))]

    def absorb(self, other: Collector) -> None:
        super().absorb(other)
        if isinstance(other, _Survey):
            self._lowest = np.fmin(self._lowest, other._lowest)

    def logs(self) -> Transforms | None:
        self.fold()
        blocks = [rows.values for (rows,) in self._held.values()]
        return choose_logs(blocks, np.asarray(self._lowest)) if blocks else None


def _filled(kind: type[_Kind], feed: Feed, options: Options, plan: Plan) -> _Kind:
    while True:
        collector = kind(options, plan)
        try:
            feed(collector)
        except NewVariablesError as new:
            plan = replace(plan, variables=_joint(new.variables, options))
            continue
        if options.columns is not None and options.missing == "model" and not plan.is_partial:
            # Any one table may lack a column, but not all of them.
            labels = {
                str(label).casefold()
                for label in (*options.labels, *options.describing, *plan.ignored)
            }
            wanted = [name for name in options.columns if str(name).casefold() not in labels]
            find_columns(wanted, collector.variables, "the columns of the data")
        return collector


def _joint(variables: tuple[Hashable, ...], options: Options) -> tuple[Hashable, ...]:
    """The variables of all tables so far, in the order asked for."""
    limits.check_variable_count(len(variables))
    spellings = [str(name).strip().casefold() for name in variables]
    if twins := [v for v, s in zip(variables, spellings, strict=True) if spellings.count(s) > 1]:
        raise InputError(
            f"The tables have different columns, and {listing(twins)} differ only in how they are "
            "written. Spell each variable alike everywhere, and different ones differently."
        )
    asked = {str(name).casefold(): k for k, name in enumerate(options.columns or ())}
    return tuple(sorted(variables, key=lambda name: asked.get(str(name).casefold(), 0)))

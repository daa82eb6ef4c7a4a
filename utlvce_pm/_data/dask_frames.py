"""Reduce a Dask DataFrame where it lies: tallies leave the workers, and few rows."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import pandas as pd

from utlvce_pm._data.collector import Collector
from utlvce_pm._data.frames import add_frame, choose_columns, with_label_columns
from utlvce_pm._errors import InputError

_FAN_IN = 8
_MOST_SENT_CELLS = 250_000  # fewer travel as rows, to be judged together with others


def add_dask_frame(collector: Collector, frame: Any, name: Hashable, where: str) -> None:
    """Tally each partition on the current scheduler, and merge the tallies in a fixed tree."""
    import dask

    head = with_label_columns(frame._meta, collector.options)
    labels, chosen = choose_columns(collector, head, where)
    needed = [head.columns[j] for j in dict.fromkeys([*chosen, *labels])]
    frame = frame[[column for column in needed if column in frame.columns]]

    empty = type(collector)(replace(collector.options, columns=collector.variables), collector.plan)
    empty.source, empty.sample.room = collector.source, _MOST_SENT_CELLS // 10
    shared = dask.delayed(empty, traverse=False)
    parts = [dask.delayed(_reduce)(part, shared, name, where) for part in frame.to_delayed()]
    while len(parts) > 1:
        starts = range(0, len(parts), _FAN_IN)
        parts = [dask.delayed(_merge)(*parts[start : start + _FAN_IN]) for start in starts]
    whole = parts[0].compute()
    if isinstance(whole, InputError):
        raise whole
    collector.absorb(whole)


# Bad input travels as a value: the first fault in row order is the one reported, however the
# tasks were scheduled, and no worker logs a traceback for it.
def _reduce(
    partition: pd.DataFrame, empty: Collector, name: Hashable, where: str
) -> Collector | InputError:
    collector = copy.deepcopy(empty)
    try:
        add_frame(collector, partition, name, where)
        collector.fold_if_over(_MOST_SENT_CELLS)
    except InputError as error:
        return error
    return collector


def _merge(*parts: Collector | InputError) -> Collector | InputError:
    if isinstance(parts[0], InputError):
        return parts[0]
    merged = copy.deepcopy(parts[0])  # a task that is run again must find its inputs unchanged
    try:
        for part in parts[1:]:
            if isinstance(part, InputError):
                return part
            merged.absorb(part)
        merged.fold_if_over(_MOST_SENT_CELLS)
    except InputError as error:
        return error
    return merged

"""Watch the columns that a fit set aside, since new rows may move them after all."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from utlvce_pm._data.admission import Gather
from utlvce_pm._data.collector import Collector, Plan
from utlvce_pm._data.options import Options
from utlvce_pm._data.provenance import Record, restored, stored
from utlvce_pm._errors import InputError, listing

_ROUNDING, _OF_RANGE = 1e-12, 1e-3  # what a constant, and a duplicate, may stray by


class _Relation(NamedTuple):
    """In the fitted data, these columns times their weights added up to `level`."""

    columns: tuple[Hashable, ...]  # the one that was set aside comes first
    weights: tuple[float, ...]
    level: float
    tolerance: float


def departures(gather: Gather, options: Options, record: Record) -> list[list[Any]]:
    """[environment, column, shift, spread] wherever one has left its value or its duplicate."""
    if not (relations := list(_relations(record))):
        return []
    columns = tuple(dict.fromkeys(name for each in relations for name in each.columns))
    plain = replace(
        options, columns=columns, missing="model", outliers="keep", covariates=(), serial=False
    )
    try:
        watched = gather(
            replace(plain, ranks=False), Plan(record=record, is_new=True, is_partial=True)
        )
    except InputError:  # the new rows need not have these columns
        return []
    present, found = set(map(str, watched.variables)), []
    for relation in (each for each in relations if present >= set(map(str, each.columns))):
        for name in watched.sizes:
            shift, spread = _residual(watched, name, relation)
            if np.hypot(shift, spread) > relation.tolerance:
                found.append([stored(name), stored(relation.columns[0]), shift, spread])
    return found


def about_departures(found: Sequence[Sequence[Any]]) -> Iterator[str]:
    if found:
        yield (
            f"Column {listing(dict.fromkeys(restored(column) for _, column, *_ in found))} was "
            "constant or a duplicate in the fitted data, and has moved in these rows. The model "
            "has no edges for it, so it may be a cause or may follow one. To learn them, run "
            "discover on the fitted rows and these together."
        )


def _relations(record: Record) -> Iterator[_Relation]:
    for name, why, detail in record.get("set_aside", ()):
        if why == "constant":
            yield _Relation((restored(name),), (1.0,), detail, _ROUNDING * abs(detail))
        elif why == "duplicate":
            first, slope, offset, span = detail
            columns = restored(name), restored(first)
            yield _Relation(columns, (1.0, -slope), offset, _OF_RANGE * span)


def _residual(watched: Collector, name: Hashable, relation: _Relation) -> tuple[float, float]:
    """The mean and the standard deviation of what the relation leaves in this environment."""
    places = [list(map(str, watched.variables)).index(str(column)) for column in relation.columns]
    blocks = [rows[:, places] @ relation.weights - relation.level for rows in watched.held(name)]
    left = np.concatenate([np.zeros(0), *blocks])
    left = left[~np.isnan(left)]
    count, total, squares = len(left), left.sum(), left @ left
    if (part := watched.reduction.tallies.get(name)) is not None:
        # Gaps were filled in with some noise, so a constant is judged by its range.
        is_level = (
            len(places) == 1 and part.low[places[0]] == part.high[places[0]] == relation.level
        )
        mean = 0.0 if is_level else part.mean[places] @ relation.weights - relation.level
        scatter = 0.0 if is_level else np.sum((part.root[:, places] @ relation.weights) ** 2)
        count, total = count + part.size, total + part.size * mean
        squares += scatter + part.size * mean**2
    shift = float(total / max(count, 1))
    return shift, float(np.sqrt(np.maximum(squares / max(count, 1) - shift**2, 0)))

"""Columns that say nothing of their own: empty ones, constant ones and duplicates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from utlvce_pm._data.checks import FEWEST_ROWS, is_constant
from utlvce_pm._data.collector import Collector
from utlvce_pm._data.provenance import restored, stored
from utlvce_pm._data.resting import SAME
from utlvce_pm._errors import listing

_SKETCH_ROWS = 24

# A column, why it is set aside, and a constant's value or a duplicate's [column that it repeats,
# slope, offset, range].
Entry = list[Any]


@np.errstate(all="ignore")
def spare_columns(collector: Collector) -> list[Entry]:
    """Of a collector that has every row. With nothing left to analyse, the checks refuse."""
    variables = collector.variables
    if sum(collector.sizes.values()) < FEWEST_ROWS:
        return []
    low, high = collector.ranges()
    empty, constant = low > high, is_constant(low, high)
    found: dict[int, list[Any]] = {
        int(j): ["empty", None] if empty[j] else ["constant", float(low[j])]
        for j in np.flatnonzero(empty | constant)
    }
    varying = np.flatnonzero(~(empty | constant))
    mean, sketch = _sketch(collector)
    units = sketch[:, varying] / np.linalg.norm(sketch[:, varying], axis=0)
    same = np.tril(np.abs(units.T @ units) > 1 - SAME, -1)
    for k in np.flatnonzero(same.any(axis=1)):
        # One wild row can make any columns agree, so the first rows' order must agree too.
        j, firsts = int(varying[k]), varying[same[k]].tolist()
        if (i := next((i for i in firsts if _in_one_order(collector, i, j)), None)) is not None:
            slope = sketch[:, j] @ sketch[:, i] / (sketch[:, i] @ sketch[:, i])
            line = slope, mean[j] - slope * mean[i], high[j] - low[j]
            found[j] = ["duplicate", [stored(variables[i]), *map(float, line)]]
    if len(variables) - len(found) < 2:
        return []
    return [[stored(variables[j]), *found[j]] for j in sorted(found)]


def notice(entries: Sequence[Entry]) -> str:
    parts = []
    for reason in ("empty", "constant"):
        if names := [restored(name) for name, why, _ in entries if why == reason]:
            parts.append(f"{listing(names, 20)} ({reason})")
    parts += [
        f"{restored(name)!r} (a duplicate of {restored(detail[0])!r})"
        for name, why, detail in entries
        if why == "duplicate"
    ][:20]
    text = f"Set aside {len(entries)} column(s) that say nothing of their own: {'; '.join(parts)}."
    if any(why == "duplicate" for _, why, _ in entries):
        text += " What is found of a column holds for its duplicates, up to unit and offset."
    return text


def _in_one_order(collector: Collector, i: int, j: int) -> bool:
    a, b = collector.sample.columns([i, j]).T
    if (np.isnan(a) != np.isnan(b)).any():
        return False
    steps = np.diff(b[np.argsort(a)][: np.count_nonzero(~np.isnan(a))])
    slack = 1e-4 * np.median(np.abs(b[~np.isnan(b)] - np.nanmedian(b))) if len(steps) else 0.0
    return bool((steps >= -slack).all() or (steps <= slack).all())


def _sketch(collector: Collector) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and a few random combinations of the centred rows: duplicates stay proportional."""
    tallies, blocks = collector.reduction.tallies.values(), collector.held()
    sums = sum(t.size * t.mean for t in tallies) + sum(np.nansum(b, axis=0) for b in blocks)
    counts = sum(t.size for t in tallies) + sum((~np.isnan(b)).sum(axis=0) for b in blocks)
    mean, rng = np.asarray(sums / counts), np.random.default_rng(0)

    def parts() -> Iterator[np.ndarray]:
        yield from (np.vstack([t.root, np.sqrt(t.size) * (t.mean - mean)]) for t in tallies)
        yield from (np.where(np.isnan(rows), 0, rows - mean) for rows in blocks)

    return mean, np.asarray(sum((rng.random((_SKETCH_ROWS, len(x))) - 0.5) @ x for x in parts()))

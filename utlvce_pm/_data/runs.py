"""How long a variable's readings may stay equal by chance.

A variable that an environment holds constant is taken to be cut there, whatever the score says.
That is no certainty for one that often repeats itself, as an availability of 100 or a count of 0
does. Its short runs are left to the score.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from utlvce_pm._data.provenance import Record, restored, stored
from utlvce_pm._data.sample import Sample

_UNLIKELY = 1e-3  # of a run that proves a cut


def by_chance(
    sample: Sample, variables: Sequence[Hashable], sizes: np.ndarray, flat: np.ndarray
) -> list[list[Any]]:
    """[variable, its longest run by chance], where that could explain a flat environment."""
    blocks, found = sample.blocks().values() if flat.any() else (), []
    for j in np.flatnonzero(flat.any(axis=0)).tolist():
        steps = [np.diff(rows[~np.isnan(rows[:, j]), j]) for rows in blocks]
        repeats = np.concatenate([np.zeros(0), *(each == 0 for each in steps if each.any())])
        if repeats.any():
            rows = 1 + int(np.log(_UNLIKELY) / np.log(repeats.mean()))
            if rows >= sizes[flat[:, j]].min():
                found.append([stored(variables[j]), rows])
    return found


def longest(record: Record, variables: Sequence[Hashable]) -> np.ndarray:
    runs = {str(restored(name)): rows for name, rows in record.get("runs", ())}
    return np.array([runs.get(str(name), 0) for name in variables])

"""The first rows of each environment as they were read, for the checks that need rows."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

_MOST_CELLS, _MOST_CELLS_EACH = 1_000_000, 250_000


class Sample:
    """Rows stay in their order, since that is what shows a counter."""

    def __init__(self) -> None:
        self.room = _MOST_CELLS
        self._parts: dict[Hashable, list[np.ndarray]] = {}
        self._counts: dict[Hashable, int] = {}

    def add(self, name: Hashable, rows: np.ndarray) -> None:
        p, held = rows.shape[1], self._counts.get(name, 0)
        wanted = max(min(self.room // p, _MOST_CELLS_EACH // p - held), 0)
        if len(kept := rows[:wanted]):
            self._parts.setdefault(name, []).append(kept.copy(order="F"))
            self._counts[name], self.room = held + len(kept), self.room - kept.size

    def columns(self, places: list[int]) -> np.ndarray:
        return np.concatenate([rows[:, places] for parts in self._parts.values() for rows in parts])

    def blocks(self) -> dict[Hashable, np.ndarray]:
        return {name: np.concatenate(parts) for name, parts in self._parts.items()}

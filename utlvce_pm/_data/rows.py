"""Rows on their way to being reduced."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from utlvce_pm._data.names import plain


@dataclass(frozen=True)
class Rows:
    """Rows of one environment, and what the user calls each: a label, perhaps within a file."""

    values: np.ndarray
    labels: np.ndarray
    sources: np.ndarray | None
    described: np.ndarray | None = None  # (row, column): the covariates, and then the time

    @classmethod
    def of(
        cls, values: np.ndarray, labels: Any, source: str | None, described: np.ndarray | None
    ) -> Rows:
        index = pd.Index(labels, tupleize_cols=False)
        names = index.to_numpy(dtype=None if index.dtype.kind in "iu" else object, copy=True)
        sources = None if source is None else np.array([source], dtype=object).repeat(len(values))
        return cls(values, names, sources, described)

    @classmethod
    def joined(cls, parts: Sequence[Rows]) -> Rows:
        if len(parts) == 1:
            return parts[0]
        sources = [rows.sources for rows in parts if rows.sources is not None]
        described = [rows.described for rows in parts if rows.described is not None]
        return cls(
            np.concatenate([rows.values for rows in parts]),
            np.concatenate([rows.labels for rows in parts]),
            np.concatenate(sources) if sources else None,
            np.concatenate(described) if described else None,
        )

    def __len__(self) -> int:
        return len(self.values)

    def take(self, which: np.ndarray) -> Rows:
        sources = None if self.sources is None else self.sources[which]
        described = None if self.described is None else self.described[which]
        return Rows(np.asfortranarray(self.values[which]), self.labels[which], sources, described)

    def measured(self) -> np.ndarray:
        return ~np.isnan(self.values).all(axis=0)

    def names(self) -> list[Hashable]:
        if self.sources is None:
            return [plain(label) for label in self.labels]
        return [f"{file}:{label}" for file, label in zip(self.sources, self.labels, strict=True)]

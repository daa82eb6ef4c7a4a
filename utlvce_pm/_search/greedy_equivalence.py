"""Starting graphs from the `ges` library, which is given a covariance in place of rows."""

from __future__ import annotations

from collections.abc import Collection

import ges
import numpy as np
from ges.scores.decomposable_score import DecomposableScore


def ges_pattern(covariance: np.ndarray, rows: float) -> np.ndarray:
    """The CPDAG that greedy equivalence search finds, with no allowance for hidden causes."""
    return np.asarray(ges.fit(_Bic(covariance, rows))[0]) != 0


class _Bic(DecomposableScore):
    def __init__(self, covariance: np.ndarray, rows: float) -> None:
        super().__init__(None)
        self.covariance, self.rows, self.p = covariance, rows, len(covariance)

    def full_score(self, dag: np.ndarray) -> float:
        return sum(self.local_score(j, set(np.flatnonzero(dag[:, j]))) for j in range(self.p))

    def _compute_local_score(self, x: int, pa: Collection[int]) -> float:
        family = [*pa, x]
        variance = np.linalg.cholesky(self.covariance[np.ix_(family, family)])[-1, -1] ** 2
        return float(-(self.rows * np.log(variance) + len(pa) * np.log(self.rows)) / 2)

"""Starting graphs from the `ges` library, which is given a covariance in place of rows."""

from __future__ import annotations

from collections.abc import Collection

import ges
import numpy as np
from ges.scores.decomposable_score import DecomposableScore


def ges_pattern(sample: tuple[np.ndarray, float]) -> np.ndarray:
    """The CPDAG that GES finds from a covariance and its rows, ignoring hidden causes."""
    return np.asarray(ges.fit(_ExtendedBic(*sample))[0]) != 0


class _ExtendedBic(DecomposableScore):
    """Plain BIC admits so many confounded edges that they turn the true ones round."""

    def __init__(self, covariance: np.ndarray, rows: float) -> None:
        super().__init__(None)
        self.covariance, self.rows, self.p = covariance, rows, len(covariance)
        self.edge_cost = np.log(rows) + 4 * np.log(self.p)

    def full_score(self, dag: np.ndarray) -> float:
        return sum(self.local_score(j, set(np.flatnonzero(dag[:, j]))) for j in range(self.p))

    def _compute_local_score(self, x: int, pa: Collection[int]) -> float:
        family = [*pa, x]
        variance = np.linalg.cholesky(self.covariance[np.ix_(family, family)])[-1, -1] ** 2
        return float(-(self.rows * np.log(variance) + len(pa) * self.edge_cost) / 2)

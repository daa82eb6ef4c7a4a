"""The Cholesky factor of the information, with each environment's own block eliminated first.

That order makes the cost linear in the number of environments.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas, lapack

from utlvce_pm._fit.information import Information
from utlvce_pm._kernels import kernel

_EXTRA_RIDGES = (0.0, *(10.0**power for power in range(-8, 13)))


class Curvature:
    """H = information + diag(`ridge`), factored.

    The information alone is singular, because the latents' scale and rotation are free. Where
    rounding leaves H short of positive definite, the ridge grows until it is.
    """

    def __init__(self, information: Information, ridge: np.ndarray) -> None:
        self.information = information
        self._n_shared = n = information.layout.n_shared
        self._starts = information.layout.own_starts - n
        for extra, own in _own_factors(information.own, self._starts, ridge[n:]):
            cross = _solve_own(own, self._starts, information.cross)
            schur = information.shared.T.copy(order="F")
            schur.T.ravel()[:: n + 1] += ridge[:n] + extra
            if len(cross):
                schur = blas.dsyrk(-1.0, cross.T, 1.0, schur, overwrite_c=True)
            upper, failure = lapack.dpotrf(schur, overwrite_a=True)
            if not failure:
                self._own, self._cross, self._shared = own, cross, upper.T
                return

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """H^-1 vector."""
        return self.colour(_forward(self._own, self._starts, self._cross, self._shared, vector))

    def colour(self, white: np.ndarray) -> np.ndarray:
        """Turn a standard normal vector into one with covariance H^-1."""
        return _backward(self._own, self._starts, self._cross, self._shared, white)

    def quadratic_forms(self, columns: np.ndarray) -> np.ndarray:
        """c' H^-1 c for each column c."""
        own = _solve_own(self._own, self._starts, np.ascontiguousarray(columns[self._n_shared :]))
        rest = columns[: self._n_shared] - self._cross.T @ own[: len(self._cross)]
        shared = blas.dtrsm(1.0, self._shared.T, rest.T, side=1, overwrite_b=True)
        return np.einsum("ij,ij->j", own, own) + np.einsum("ij,ij->i", shared, shared)

    def explained(self, causes: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """Of the information on each new weight, what the model's own parameters account for."""
        return self.quadratic_forms(self.information.with_edges(causes, effects))

    def covariances(self, places: np.ndarray) -> np.ndarray:
        """For each row of `places`, its block of H^-1."""
        half = self._half_of_inverse(places.ravel()).reshape(*places.shape, self._n_shared)
        return half @ half.mT

    def covariance(self, places: np.ndarray) -> np.ndarray:
        """The block of H^-1 that belongs to these shared parameters."""
        half = self._half_of_inverse(places)
        return half @ half.T

    def log_det(self) -> float:
        sizes = np.diff(self._starts)
        rows = np.arange(len(self._own))
        pivots = self._own[rows, rows - np.repeat(self._starts[:-1], sizes)]
        return 2 * float(np.log(np.append(pivots, self._shared.diagonal())).sum())

    def _half_of_inverse(self, places: np.ndarray) -> np.ndarray:
        units = np.zeros((len(places), self._n_shared), order="F")
        units[np.arange(len(places)), places] = 1
        return blas.dtrsm(1.0, self._shared.T, units, side=1, overwrite_b=True)


class OwnBlocks:
    """The environments' own blocks of H alone, factored."""

    def __init__(self, information: Information, ridge: np.ndarray) -> None:
        layout, rows = information.layout, np.arange(len(ridge))
        self._starts = starts = layout.own_starts - layout.n_shared
        self.information = information.own[rows, rows - starts[:-1].repeat(np.diff(starts))]
        self._lower = next(_own_factors(information.own, starts, ridge))[1]

    def solve(self, vector: np.ndarray) -> np.ndarray:
        blocks = self._lower, self._starts, np.empty((0, 0)), np.empty((0, 0))
        return _backward(*blocks, _forward(*blocks, vector))


def _own_factors(
    own: np.ndarray, starts: np.ndarray, ridge: np.ndarray
) -> Iterator[tuple[float, np.ndarray]]:
    """Each extra ridge that makes the own blocks positive definite, and their factor with it."""
    for extra in _EXTRA_RIDGES:
        lower, positive = _factor_own(own, starts, ridge + extra)
        if positive:
            yield extra, lower
    raise FloatingPointError("The curvature of the loss is not finite.")


@kernel
def _factor_own(own: np.ndarray, starts: np.ndarray, ridge: np.ndarray) -> tuple[np.ndarray, bool]:
    """Factor each environment's block as L L'."""
    lower = np.zeros(own.shape)
    for e in range(len(starts) - 1):
        first = starts[e]
        for i in range(starts[e + 1] - first):
            for k in range(i + 1):
                entry = own[first + i, k] + (ridge[first + i] if k == i else 0.0)
                for j in range(k):
                    entry -= lower[first + i, j] * lower[first + k, j]
                if k == i and not entry > 0:
                    return lower, False
                lower[first + i, k] = entry / lower[first + k, k] if k < i else np.sqrt(entry)
    return lower, True


@kernel
def _solve_own(lower: np.ndarray, starts: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """L^-1 matrix."""
    result = matrix.copy()
    for e in range((len(starts) - 1) * (len(matrix) > 0)):
        first = starts[e]
        for i in range(starts[e + 1] - first):
            row = result[first + i]
            for k in range(i):
                entry, earlier = lower[first + i, k], result[first + k]
                for j in range(len(row)):
                    row[j] -= entry * earlier[j]
            inverse = 1 / lower[first + i, i]
            for j in range(len(row)):
                row[j] *= inverse
    return result


@kernel
def _forward(
    own: np.ndarray, starts: np.ndarray, cross: np.ndarray, shared: np.ndarray, vector: np.ndarray
) -> np.ndarray:
    result, n = vector.copy(), len(shared)
    for e in range(len(starts) - 1):
        for row in range(starts[e], starts[e + 1]):
            value = result[n + row]
            for k in range(row - starts[e]):
                value -= own[row, k] * result[n + starts[e] + k]
            value /= own[row, row - starts[e]]
            result[n + row] = value
            for j in range(n * (len(cross) > 0)):
                result[j] -= value * cross[row, j]
    for i in range(n):
        value = result[i]
        for j in range(i):
            value -= shared[i, j] * result[j]
        result[i] = value / shared[i, i]
    return result


@kernel
def _backward(
    own: np.ndarray, starts: np.ndarray, cross: np.ndarray, shared: np.ndarray, vector: np.ndarray
) -> np.ndarray:
    result, n = vector.copy(), len(shared)
    for i in range(n - 1, -1, -1):
        value = result[i] / shared[i, i]
        result[i] = value
        for j in range(i):
            result[j] -= value * shared[i, j]
    for e in range(len(starts) - 1):
        for row in range(starts[e + 1] - 1, starts[e] - 1, -1):
            value = result[n + row]
            for j in range(n * (len(cross) > 0)):
                value -= cross[row, j] * result[j]
            value /= own[row, row - starts[e]]
            result[n + row] = value
            for k in range(row - starts[e]):
                result[n + starts[e] + k] -= value * own[row, k]
    return result

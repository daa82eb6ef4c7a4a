"""The Cholesky factor of the information, with each environment's own block eliminated first.

That order makes the cost linear in the number of environments.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from utlvce_pm._fit.information import Information
from utlvce_pm._model.likelihood import kernel


class Curvature:
    """H = information + diag(`ridge`), factored.

    The information alone is singular, because the latents' scale and rotation are free. Where
    rounding leaves H short of positive definite, the ridge grows until it is.
    """

    def __init__(self, information: Information, ridge: np.ndarray) -> None:
        self.information = information
        self._n_shared = n = information.layout.n_shared
        for extra in (0.0, *(10.0**power for power in range(-8, 13))):
            diagonal = ridge + extra
            self._own, cross, positive = _eliminate(information.own, diagonal[n:])
            schur = information.shared.T.copy(order="F")
            schur.T.ravel()[:: n + 1] += diagonal[:n]
            if len(cross):
                schur = blas.dsyrk(-1.0, cross.T, 1.0, schur, overwrite_c=True)
            upper, failure = lapack.dpotrf(schur, overwrite_a=True)
            if positive and not failure:
                self._cross, self._shared = cross, upper.T
                return
        raise FloatingPointError("The curvature of the loss is not finite.")

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """H^-1 vector."""
        half = _forward(self._own, self._cross, self._shared, vector)
        return self.colour(half)

    def colour(self, white: np.ndarray) -> np.ndarray:
        """Turn a standard normal vector into one with covariance H^-1."""
        return _backward(self._own, self._cross, self._shared, white)

    def quadratic_forms(self, columns: np.ndarray) -> np.ndarray:
        """c' H^-1 c for each column c."""
        m, n_own, _ = self._own.shape
        own = np.linalg.inv(self._own) @ columns[self._n_shared :].reshape(
            m, n_own, columns.shape[1]
        )
        own = own.reshape(m * n_own, columns.shape[1])
        rest = columns[: self._n_shared] - self._cross.T @ own
        shared = blas.dtrsm(1.0, self._shared.T, rest.T, side=1, overwrite_b=True)
        return np.einsum("ij,ij->j", own, own) + np.einsum("ij,ij->i", shared, shared)

    def shared_inverse(self) -> np.ndarray:
        """The block of H^-1 that belongs to the shared parameters."""
        upper = lapack.dpotri(self._shared.T)[0]
        return upper + np.triu(upper, 1).T

    def log_det(self) -> float:
        pivots = np.append(self._own.diagonal(0, 1, 2), self._shared.diagonal())
        return 2 * float(np.log(pivots).sum())


@kernel
def _eliminate(own: np.ndarray, ridge: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """Factor each own block as L L', and give L^-1 times its block against the shared ones."""
    m, size, width = own.shape
    n_shared = width - size
    lower, cross = np.zeros((m, size, size)), np.empty((m * size, n_shared))
    for e in range(m):
        for i in range(size):
            row = cross[e * size + i]
            for j in range(n_shared):
                row[j] = own[e, i, j]
            pivot = own[e, i, n_shared + i] + ridge[e * size + i]
            for k in range(i):
                entry = own[e, i, n_shared + k]
                for j in range(k):
                    entry -= lower[e, i, j] * lower[e, k, j]
                entry /= lower[e, k, k]
                lower[e, i, k] = entry
                pivot -= entry * entry
                earlier = cross[e * size + k]
                for j in range(n_shared):
                    row[j] -= entry * earlier[j]
            if not pivot > 0:
                return lower, cross, False
            lower[e, i, i] = np.sqrt(pivot)
            inverse = 1 / lower[e, i, i]
            for j in range(n_shared):
                row[j] *= inverse
    return lower, cross, True


@kernel
def _forward(
    own: np.ndarray, cross: np.ndarray, shared: np.ndarray, vector: np.ndarray
) -> np.ndarray:
    result, n, size = vector.copy(), len(shared), own.shape[1]
    for row in range(len(cross)):
        e, i = row // size, row % size
        value = result[n + row]
        for k in range(i):
            value -= own[e, i, k] * result[n + e * size + k]
        value /= own[e, i, i]
        result[n + row] = value
        for j in range(n):
            result[j] -= value * cross[row, j]
    for i in range(n):
        value = result[i]
        for j in range(i):
            value -= shared[i, j] * result[j]
        result[i] = value / shared[i, i]
    return result


@kernel
def _backward(
    own: np.ndarray, cross: np.ndarray, shared: np.ndarray, vector: np.ndarray
) -> np.ndarray:
    result, n, size = vector.copy(), len(shared), own.shape[1]
    for i in range(n - 1, -1, -1):
        value = result[i] / shared[i, i]
        result[i] = value
        for j in range(i):
            result[j] -= value * shared[i, j]
    for row in range(len(cross) - 1, -1, -1):
        e, i = row // size, row % size
        value = result[n + row]
        for j in range(n):
            value -= cross[row, j] * result[j]
        value /= own[e, i, i]
        result[n + row] = value
        for k in range(i):
            result[n + e * size + k] -= value * own[e, i, k]
    return result

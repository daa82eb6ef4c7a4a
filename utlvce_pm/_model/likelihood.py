"""The one definition of the likelihood, with its gradient, compiled by Numba.

With A = I - weights', environment e has residuals A X of covariance S = Omega + Gamma Psi Gamma'
and contributes -n/2 [log det S + tr(S^-1 A C A')]. S^-1 is only ever applied through Woodbury's
identity and A through the list of edges, so nothing costs the cube of the number of variables.

The kernels are plain loops because those compile several times faster than array expressions.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit

# On standardised variables. It keeps the likelihood bounded and Woodbury's identity accurate.
NOISE_FLOOR = 1e-7

_Compiler = Callable[[Callable[..., Any]], Any]
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}
_INNER: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
_LEAN: dict[str, Any] = {**_INNER, "_nrt": False}

kernel: _Compiler = njit(cache=True, nogil=True, **_OPTIONS)
# For code that only kernels call. Python must not: there is no wrapper, to shorten the first run.
subroutine: _Compiler = njit(**_INNER)
# Likewise, for code that makes no array and so need not count references.
lean_subroutine: _Compiler = njit(**_LEAN)


@kernel
def noise_variances(
    log_noise: np.ndarray, log_shift: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """Omega as (environment, variable)."""
    noise = np.empty((len(log_shift), len(log_noise)))
    for e in range(len(log_shift)):
        for i in range(len(log_noise)):
            noise[e, i] = NOISE_FLOOR + np.exp(log_noise[i])
        for t in range(len(targets)):
            noise[e, targets[t]] = NOISE_FLOOR + np.exp(log_noise[targets[t]] + log_shift[e, t])
    return noise


@kernel
def latent_factors(
    latent: np.ndarray, slots: np.ndarray, bounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each environment's Cholesky factor of Psi, and each entry's slope in its parameter."""
    m, h = len(latent), len(slots)
    factors, slopes = np.zeros((m, h, h)), np.zeros((m, h, h))
    for e in range(m):
        low, high = bounds[e, 0], bounds[e, 1]
        for k in range(h):
            for j in range(k):
                if slots[k, j] >= 0:
                    factors[e, k, j], slopes[e, k, j] = latent[e, slots[k, j]], 1.0
            if high == np.inf:
                factors[e, k, k] = np.exp(latent[e, slots[k, k]] / 2)
                slopes[e, k, k] = factors[e, k, k] / 2
            else:
                share = 1 / (1 + np.exp(-latent[e, slots[k, k]]))
                factors[e, k, k] = np.sqrt(low + (high - low) * share)
                slopes[e, k, k] = (high - low) * share * (1 - share) / (2 * factors[e, k, k])
    return factors, slopes


@subroutine
def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left @ right` for thin matrices, where a call to BLAS costs more than the work."""
    result = np.zeros((left.shape[0], right.shape[1]))
    for i in range(left.shape[0]):
        for k in range(left.shape[1]):
            for j in range(right.shape[1]):
                result[i, j] += left[i, k] * right[k, j]
    return result


@subroutine
def woodbury(noise: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, float]:
    """U with S^-1 = diag(1 / noise) - U' U, and log det S, for S = diag(noise) + spread spread'.

    The columns of `spread` enter one at a time, each by the Sherman-Morrison formula.
    """
    p, h = spread.shape
    correction = np.empty((h, p))
    log_det = 0.0
    for i in range(p):
        log_det += np.log(noise[i])
    for k in range(h):
        for i in range(p):
            correction[k, i] = spread[i, k] / noise[i]
        for j in range(k):
            overlap = 0.0
            for i in range(p):
                overlap += correction[j, i] * spread[i, k]
            for i in range(p):
                correction[k, i] -= overlap * correction[j, i]
        growth = 1.0
        for i in range(p):
            growth += correction[k, i] * spread[i, k]
        log_det += np.log(growth)
        for i in range(p):
            correction[k, i] /= np.sqrt(growth)
    return correction, log_det


@subroutine
def apply_precision(noise: np.ndarray, correction: np.ndarray, matrix: np.ndarray) -> None:
    """Replace `matrix` by S^-1 matrix."""
    projected = product(correction, matrix)
    for i in range(len(noise)):
        precision = 1 / noise[i]
        for j in range(matrix.shape[1]):
            matrix[i, j] *= precision
        for k in range(len(correction)):
            entry = correction[k, i]
            for j in range(matrix.shape[1]):
                matrix[i, j] -= entry * projected[k, j]


@subroutine
def _subtract_parents(
    weights: np.ndarray, causes: np.ndarray, effects: np.ndarray, matrix: np.ndarray
) -> np.ndarray:
    """A matrix'."""
    p = len(matrix)
    result = np.empty((p, p))
    for i in range(p):
        for j in range(p):
            result[i, j] = matrix[j, i]
    for edge in range(len(weights)):
        cause, effect, weight = causes[edge], effects[edge], weights[edge]
        for j in range(p):
            result[effect, j] -= weight * matrix[j, cause]
    return result


@kernel
def log_likelihood(
    weights: np.ndarray,
    loadings: np.ndarray,
    log_noise: np.ndarray,
    log_shift: np.ndarray,
    latent: np.ndarray,
    covariances: np.ndarray,
    sizes: np.ndarray,
    causes: np.ndarray,
    effects: np.ndarray,
    targets: np.ndarray,
    slots: np.ndarray,
    bounds: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The log likelihood without its 2 pi term, then its gradients in the first five arguments."""
    p, h = loadings.shape
    noise = noise_variances(log_noise, log_shift, targets)
    factors, slopes = latent_factors(latent, slots, bounds)
    value = 0.0
    d_weights, d_loadings, d_noise = np.zeros(len(weights)), np.zeros((p, h)), np.zeros(p)
    d_shift, d_latent = np.zeros(log_shift.shape), np.zeros(latent.shape)
    for e in range(len(sizes)):
        n = sizes[e]
        spread = product(loadings, factors[e])
        correction, log_det = woodbury(noise[e], spread)

        work = _subtract_parents(weights, causes, effects, covariances[e])
        apply_precision(noise[e], correction, work)  # S^-1 A C
        for edge in range(len(weights)):
            d_weights[edge] += n * work[effects[edge], causes[edge]]

        work = _subtract_parents(weights, causes, effects, work)  # A C A' S^-1
        value -= n / 2 * log_det
        for i in range(p):
            value -= n / 2 * work[i, i]
            work[i, i] -= 1.0
        apply_precision(noise[e], correction, work)  # 2 / n times the gradient in S

        for i in range(p):
            d_noise[i] += n / 2 * work[i, i] * (noise[e, i] - NOISE_FLOOR)
        for t in range(len(targets)):
            i = targets[t]
            d_shift[e, t] = n / 2 * work[i, i] * (noise[e, i] - NOISE_FLOOR)
        d_spread = product(work, spread)
        for k in range(h):
            for j in range(k + 1):
                if slots[k, j] >= 0:
                    for i in range(p):
                        pull = n * d_spread[i, j]
                        d_loadings[i, k] += pull * factors[e, k, j]
                        d_latent[e, slots[k, j]] += pull * loadings[i, k] * slopes[e, k, j]
    return value, d_weights, d_loadings, d_noise, d_shift, d_latent

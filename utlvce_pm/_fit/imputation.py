"""Treat the latents as if observed, so that each variable is a regression of its own."""

from __future__ import annotations

import numpy as np

from utlvce_pm._model.likelihood import NOISE_FLOOR, kernel, lean_subroutine
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.parameters import Parameters, Structure


def joint_covariances(moments: Moments, parameters: Parameters) -> np.ndarray:
    """The expected covariance of (variables, latents) given the data, as (p + h, p + h, m + 1).

    The environments lie along the last axis, followed by their pooled covariance.
    """
    p, h = parameters.loadings.shape
    joint = np.empty((moments.n_environments, p + h, p + h))
    joint[:, :p, :p] = moments.covariances
    if h:
        spread = parameters.loadings @ parameters.factors
        weighted = spread.mT / parameters.noise[:, None, :]
        gain = parameters.factors @ np.linalg.inv(np.eye(h) + weighted @ spread)
        from_variables = gain @ (weighted - weighted @ parameters.weights.T)
        joint[:, p:, :p] = with_variables = from_variables @ moments.covariances
        joint[:, :p, p:] = with_variables.mT
        joint[:, p:, p:] = with_variables @ from_variables.mT + gain @ parameters.factors.mT
    by_entry = joint.transpose(1, 2, 0)
    result = np.empty((p + h, p + h, moments.n_environments + 1))
    result[:, :, :-1], result[:, :, -1] = by_entry, by_entry @ moments.shares
    return result


def regressions(
    joint: np.ndarray, moments: Moments, structure: Structure, factors: np.ndarray
) -> Parameters:
    """The parameters of `structure` that fit the imputed covariances best: one EM step."""
    p = moments.n_variables
    coefficients, noise = _regress_all(
        joint, moments.shares, structure.dag, structure.targets, scratch(joint)
    )
    return Parameters(coefficients[:p], coefficients[p:].T, noise, factors)


@lean_subroutine
def regress(
    joint: np.ndarray,
    shares: np.ndarray,
    columns: np.ndarray,
    k: int,
    per_environment: bool,
    work: np.ndarray,
) -> float:
    """Regress `columns[k]` on `columns[:k]`, and return the weighted log residual variance.

    With a variance `per_environment` this is one round of reweighted least squares, starting from
    the variances that the last call left. `work` is a square scratch array with room for k + 3
    rows and m + 1 columns; row -1 returns the variances and row -2 the coefficients.
    """
    m, last = len(shares), len(work) - 1
    if per_environment:
        for e in range(m):
            work[last, e] = shares[e] / work[last, e]
    for a in range(k + 1):  # Cholesky's factor, with the response as its last row
        for b in range(a + 1):
            if per_environment:
                entry = 0.0
                for e in range(m):
                    entry += work[last, e] * joint[columns[a], columns[b], e]
            else:
                entry = joint[columns[a], columns[b], m]
            for c in range(b):
                entry -= work[a, c] * work[b, c]
            work[a, b] = entry * work[b, b] if b < a else 1 / np.sqrt(max(entry, 1e-14))
    for a in range(k - 1, -1, -1):
        entry = work[k, a]
        for b in range(a + 1, k):
            entry -= work[b, a] * work[last - 1, b]
        work[last - 1, a] = entry * work[a, a]

    for e in range(m):
        work[last, e] = joint[columns[k], columns[k], e]
    for a in range(k):
        for b in range(a, k + 1):
            factor = work[last - 1, a] * (-2.0 if b == k else (1 + (b > a)) * work[last - 1, b])
            for e in range(m):
                work[last, e] += factor * joint[columns[a], columns[b], e]
    value = 0.0
    for e in range(m):
        work[last, e] = max(work[last, e], NOISE_FLOOR)
        value += shares[e] * (np.log(work[last, e]) if per_environment else work[last, e])
    return value if per_environment else np.log(value)


def scratch(joint: np.ndarray) -> np.ndarray:
    return np.empty((len(joint) + 2, max(len(joint), joint.shape[2])))


@kernel
def _regress_all(
    joint: np.ndarray, shares: np.ndarray, dag: np.ndarray, targets: np.ndarray, work: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    p = len(dag)
    coefficients, noise = np.zeros((len(joint), p)), np.empty((len(shares), p))
    columns = np.empty(len(joint), np.uint32)
    for j in range(p):
        k = np.int64(0)
        for i in range(len(joint)):
            if i >= p or dag[i, j]:
                columns[k] = i
                k += 1
        columns[k] = j
        value = 0.0
        for repeat in range(4 if targets[j] else 1):
            value = regress(joint, shares, columns, k, repeat > 0, work)
        for a in range(k):
            coefficients[columns[a], j] = work[-2, a]
        for e in range(len(shares)):
            noise[e, j] = work[-1, e] if targets[j] else np.exp(value)
    return coefficients, noise

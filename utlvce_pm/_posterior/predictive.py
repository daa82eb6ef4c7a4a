"""Replicate each environment's covariance, to see whether the observed one looks like them."""

from __future__ import annotations

import numpy as np


def replicate(covariances: np.ndarray, freedom: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """An unbiased sample covariance for each environment, by Bartlett's decomposition."""
    m, p, _ = covariances.shape
    left = freedom[:, None] - np.arange(p)  # columns beyond the degrees of freedom are zero
    triangle = np.tril(rng.standard_normal((m, p, p)), -1)
    triangle += np.sqrt(rng.chisquare(np.maximum(left, 1)))[:, :, None] * np.eye(p)
    root = np.linalg.cholesky(covariances) @ (triangle * (left > 0)[:, None, :])
    return root @ root.mT / freedom[:, None, None]


def misfit(errors: np.ndarray, covariances: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """The squared size of each environment's error: about p (p + 1) / 2 by chance alone."""
    relative = np.linalg.solve(covariances, errors)
    return freedom / 2 * (relative * relative.mT).sum(axis=(1, 2))

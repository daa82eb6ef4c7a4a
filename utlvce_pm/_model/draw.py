"""Draw observations from the structural model."""

from __future__ import annotations

import numpy as np


def draw_rows(
    weights: np.ndarray,
    loadings: np.ndarray,
    noise_variances: np.ndarray,
    latent_covariance: np.ndarray,
    rows: int,
    rng: np.random.Generator,
    noise_df: float | None = None,
) -> np.ndarray:
    """Rows of one environment, with mean zero. `weights[i, j]` is the effect of i on j.

    With `noise_df` (above 2), noise and latents are Student-t with their variances unchanged.
    """

    def unit_variance(columns: int) -> np.ndarray:
        if noise_df is None:
            return rng.standard_normal((rows, columns))
        return rng.standard_t(noise_df, (rows, columns)) * np.sqrt(1 - 2 / noise_df)

    p, n_latents = loadings.shape
    # The symmetric root, unlike Cholesky's, exists for a singular covariance too.
    values, vectors = np.linalg.eigh(latent_covariance)
    root = (vectors * np.sqrt(values.clip(min=0))) @ vectors.T
    inputs = unit_variance(p) * np.sqrt(noise_variances)
    inputs += unit_variance(n_latents) @ root @ loadings.T
    return inputs @ np.linalg.inv(np.eye(p) - weights)
